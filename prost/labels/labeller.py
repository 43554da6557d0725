"""Keeps the best crop of each confirmed track, and has it named."""

import math
from collections import Counter, OrderedDict
from collections.abc import Iterable
from concurrent import futures
from typing import Any

import numpy as np

from prost.labels.crops import Crop, cut, merit
from prost.labels.options import Labelling
from prost.labels.queues import Answer, Asker
from prost.labels.track import Label, LabelledTrack
from prost.objects import TrackedObject
from prost.tracking.identities import HORIZON
from prost.video.draw import Display

UNNAMED = "unnamed"  # in reports, for a track without a label
_REMEMBERED = 20_000  # tracks that have ended; an event or a count may still ask for their labels


class Labeller:
    """Without ``labelling`` and ``asker`` it only keeps crops. Tracks are given by number."""

    def __init__(
        self, labelling: Labelling | None, asker: Asker | None, pixel_aspect: float = 1
    ) -> None:
        self.tracks: dict[int, LabelledTrack] = {}  # those that are not over
        self.set_aside: Counter[str] = Counter()  # tracks that are over, by label
        self.changes = 0  # grows whenever a label may have changed
        self.overdue = 0  # answers that an event could not wait for
        self._labelling, self._asker, self._pixel_aspect = labelling, asker, pixel_aspect
        self._awaited: dict[int, tuple[Crop, Answer]] = {}
        self._past: OrderedDict[int, tuple[Label | None, bool]] = OrderedDict()
        self._named: Counter[str] = Counter()
        self._answers = self._unanswered = 0
        self._display = Display()

    def label(self, number: int | None) -> Label | None:
        track = self.tracks.get(number or 0)
        return track.label if track else self._past.get(number or 0, (None, True))[0]

    def counts(self, number: int | None) -> bool:
        """Whether the track makes events and counts, as far as is known."""
        track = self.tracks.get(number or 0)
        return track.kept if track else self._past.get(number or 0, (None, True))[1]

    def awaits(self, number: int) -> bool:
        return number in self._awaited

    def record(self) -> dict[str, Any]:
        """Of the tracks that are over, for a summary."""
        return {
            "tracks": dict(self._named.most_common()),
            "looks": self._answers,
            "unanswered": self._unanswered,
        }

    def update(
        self, image: np.ndarray, time: float, confirmed: list[TrackedObject], ended: Iterable[int]
    ) -> None:
        """Take a frame, its tracks, and the numbers of those that have ended before it."""
        for seen in confirmed:
            self._offer(image, time, seen, confirmed)
        for number in ended:
            if number in self.tracks:
                self.tracks[number].ended = True
        for number in self.tracks:
            self._advance(number, time)

    def retire(self) -> dict[int, LabelledTrack]:
        """The tracks that have ended and have their last answers."""
        over = {n: t for n, t in self.tracks.items() if t.ended and n not in self._awaited}
        for number, track in over.items():
            name = track.label.name if track.label else UNNAMED
            self._named[name] += 1
            if not track.kept:
                self.set_aside[name] += 1
            self._unanswered += not track.answers
            self._past[number] = track.label, track.kept
            del self.tracks[number]
        while len(self._past) > _REMEMBERED:
            self._past.popitem(last=False)
        return over

    def flush(self, time: float, *, ending: bool) -> None:
        """No frame follows for now, or with ``ending`` at all. Decide all that waits."""
        for number, track in self.tracks.items():
            track.ended = track.ended or ending
            track.seen = -math.inf
            self._advance(number, time)
        if ending and self._labelling is not None:
            futures.wait([answer for _, answer in self._awaited.values()], self._labelling.wait)
        for number in list(self._awaited):
            self._collect(number, math.inf)
            self._awaited.pop(number, None)
            self.tracks[number].decide(time)

    def close(self) -> None:
        if self._asker is not None:
            self._asker.close()

    def _offer(
        self, image: np.ndarray, time: float, seen: TrackedObject, others: list[TrackedObject]
    ) -> None:
        assert seen.track is not None
        if (track := self.tracks.get(seen.track)) is None:
            track = self.tracks[seen.track] = LabelledTrack(time, self._labelling)
        track.seen = time
        if not track.takes(seen.area, time):  # the merit is no more than that, and costs more
            return
        if track.takes(worth := merit(seen, others, image.shape), time):
            track.offer(Crop(*cut(image, seen.box, self._display, self._pixel_aspect), worth, time))

    def _advance(self, number: int, time: float) -> None:
        track = self.tracks[number]
        self._collect(number, time)
        if number in self._awaited or self._asker is None:
            return
        track.decide(time)
        if crop := track.next_crop(time):
            self._awaited[number] = crop, self._asker.ask(crop.image, urgent=not track.kept)
            self._collect(number, time)
        if number not in self._awaited:
            track.decide(time)

    def _collect(self, number: int, time: float) -> None:
        """Take the track's answer if it has come, or do without if it is overdue."""
        if number not in self._awaited or self._labelling is None:
            return
        track, (crop, answer) = self.tracks[number], self._awaited[number]
        waited = time - track.asked_at
        if waited >= self._labelling.wait:
            answer.cancel()
        self.overdue += not track.kept and (
            answer.cancelled() or (waited >= self._labelling.wait and not answer.done())
        )
        if answer.done():
            detections = None if answer.cancelled() else answer.result()
            track.take(crop, detections)
            self._answers += detections is not None
            self.changes += 1
            del self._awaited[number]
        elif waited >= self._labelling.wait:
            # The event goes out. The detector is at work on this crop, so a label may yet follow.
            track.take(crop, None)
            if track.ended and waited >= HORIZON:
                del self._awaited[number]
