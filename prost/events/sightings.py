"""From the tracker's table to each frame's objects: the region, sizes, and late confirmations."""

import math
from collections.abc import Iterator

import numpy as np

from prost.events.measuring import Measurer
from prost.events.motion import Sighting
from prost.events.options import Recording
from prost.events.tables import TrackSummary
from prost.objects import TrackedObject
from prost.tracking.identities import HORIZON, FrameObjects, Identities, Identity, as_object
from prost.tracking.updating import (
    AREA,
    CENTROID_X,
    CENTROID_Y,
    HEIGHT,
    INSIDE,
    KEY,
    STIRRED,
    WIDTH,
    X,
    Y,
)


class Sightings:
    """``sides`` are a pixel's width and height, in the unit of the results."""

    def __init__(
        self,
        options: Recording,
        identities: Identities,
        measurer: Measurer,
        sides: tuple[float, float],
    ) -> None:
        self.summaries: dict[int, TrackSummary] = {}  # of the tracks that go on, by number
        self._options, self._identities = options, identities
        self._measurer, self._sides = measurer, sides
        self._confirmed: list[Sighting] = []
        self._undecided: dict[int, Identity] = {}

    def add(
        self, frame: FrameObjects, table: np.ndarray, shape: tuple[int, ...], size: tuple[int, ...]
    ) -> tuple[list[Sighting], list[TrackedObject], list[TrackedObject]]:
        """List in ``frame`` the objects within the region, scaled from ``shape`` to ``size``.

        Returns what makes an event, where that is now, and the tracks that have left the region.
        """
        options, moving, shown, outside = self._options, [], [], []
        required = 0 if options.small_things else frame.least_area
        still_since = frame.time - (options.max_still or math.inf) * _slowness(frame)
        enough = max(frame.least_area, 1e-9)
        for row in _scaled(table, shape, size):
            # A few pixels over the region's edge are not enough.
            within = row[INSIDE] >= (
                enough if required or row[AREA] > 2 * enough else row[AREA] / 2
            )
            if not row[KEY]:
                frame.found += [as_object(row, None)] * within
                continue
            key = int(row[KEY])
            identity = self._identities.by_key.get(key) or self._identities.of(key)
            identity.large = identity.large or row[AREA] >= required
            if within:
                identity.entered = True
                frame.found.append(seen := as_object(row, identity.number))
                if identity.number and not identity.waiting:
                    self._summarise(frame, seen)
                    if row[STIRRED] > still_since:
                        moving.append((frame, seen))
                        shown.append(seen)
                    continue
                identity.waiting.append((frame, len(frame.found) - 1))
                self._undecided[key] = identity
            if identity.waiting and identity.reason == "object":
                moving += self._confirm(identity)
                shown.append(as_object(row, identity.number))
            if not within and identity.number in self.summaries:
                outside.append(as_object(row, identity.number))
        return moving, shown, outside

    def take_confirmed(self) -> list[Sighting]:
        """The sightings of confirmed tracks since the last call."""
        taken, self._confirmed = self._confirmed, []
        return taken

    def newcomers(self) -> Iterator[float]:
        """The starts of the tracks that may yet be confirmed."""
        return (each.waiting[0][0].time for each in self._undecided.values() if each.likely)

    def undecided(self, now: FrameObjects) -> float:
        """The time of the earliest frame that a confirmation can still reach back to."""
        time, earliest = now.time - HORIZON * _slowness(now), math.inf
        for key, identity in list(self._undecided.items()):
            waiting = identity.waiting
            while waiting and waiting[0][0].time < time:
                waiting.popleft()
            if waiting:
                earliest = min(earliest, waiting[0][0].time)
            else:
                del self._undecided[key]
        return earliest

    def _confirm(self, identity: Identity) -> list[Sighting]:
        """Fill in its number in the frames so far. Returns those since it began to stir."""
        if identity.number is None:
            self._identities.give_number(identity)
        moving = []
        while identity.waiting:
            frame, place = identity.waiting.popleft()
            frame.found[place] = seen = frame.found[place]._replace(track=identity.number)
            self._summarise(frame, seen)
            if frame.time >= identity.onset:
                moving.append((frame, seen))
        return moving

    def _summarise(self, frame: FrameObjects, seen: TrackedObject) -> None:
        assert seen.track is not None
        if (summary := self.summaries.get(seen.track)) is None:
            self.summaries[seen.track] = TrackSummary(frame, seen, self._sides)
        else:
            summary.add(frame, seen)
        self._measurer.add(frame, seen)
        self._confirmed.append((frame, seen))


def _slowness(frame: FrameObjects) -> float:
    """In a time-lapse, a wait of so many seconds is one of so many frames."""
    return max(frame.duration, 1)


def _scaled(table: np.ndarray, shape: tuple[int, ...], size: tuple[int, ...]) -> list[list[float]]:
    if shape != size:
        across, down, factors = size[1] / shape[1], size[0] / shape[0], np.ones(table.shape[1])
        factors[[X, WIDTH, CENTROID_X]], factors[[Y, HEIGHT, CENTROID_Y]] = across, down
        factors[[AREA, INSIDE]] = across * down
        table = table * factors
    rows: list[list[float]] = table.tolist()
    return rows
