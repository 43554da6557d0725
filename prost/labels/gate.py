"""Holding a track's sightings back until its label says that it counts."""

from collections import deque
from collections.abc import Iterable

from prost.labels.labeller import Labeller
from prost.objects import TrackedObject
from prost.tracking.identities import HORIZON, FrameObjects

Sighting = tuple[FrameObjects, TrackedObject]


class Gate:
    """Use it after the labeller's ``update`` and before its ``retire``."""

    def __init__(self, labeller: Labeller) -> None:
        self._labeller = labeller
        self._held: dict[int, deque[Sighting]] = {}

    def admit(self, sightings: Iterable[Sighting], frame: FrameObjects) -> list[Sighting]:
        """Those of the tracks that count, each track's in order, with what it had waiting."""
        labeller = self._labeller
        admitted: list[Sighting] = []
        for sighting in sightings:
            self._held.setdefault(sighting[1].track or 0, deque()).append(sighting)
        oldest = frame.time - HORIZON * max(frame.duration, 1)
        for number, held in list(self._held.items()):
            if labeller.counts(number):
                admitted += held
                held.clear()
            # Keep all sightings while an answer is awaited, however old they are.
            elif not labeller.awaits(number):
                while held and (held[0][0].time < oldest or labeller.tracks[number].ended):
                    held.popleft()
            if not held:
                del self._held[number]
        return admitted

    def since(self, *, likely: bool = False) -> list[float]:
        """The first time that is held of each track, or of each that is ``likely`` to count."""
        return [
            held[0][0].time
            for number, held in self._held.items()
            if not likely or self._labeller.tracks[number].is_likely
        ]
