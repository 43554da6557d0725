"""Reading a recording twice before its run: for the empty arena, and for the animals' paths."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from typing import Any

import numpy as np

from prost.ahead import Reopen
from prost.errors import InputError
from prost.individuals.animal import AREA, BOTTOM, FRAME, LEFT, RIGHT, SEEN, TOP, Animal, X, Y
from prost.individuals.arena import Arena, sample_frames
from prost.individuals.group import Group
from prost.pipeline import Extras, Segmenter, read_ahead_of
from prost.tracking.observer import Observation, Observer
from prost.tracking.records import TRACK
from prost.video.frames import Frame, Result

Progress = Callable[[str], AbstractContextManager[Callable[[int], object]]]

SWAP_COLUMNS = ("track", "other", "start", "end", "duration", "start_frame", "end_frame")
_LEAST_SEEN = 0.9  # of the frames; an animal that is seen in fewer gets a warning
_NO_TRACKS = np.zeros(0, TRACK)


class Study:
    """Up to ``count`` animals, each with a place in every frame. They are numbered from 1.

    ``region`` gives the mask of where they can be, for a frame's shape.
    """

    def __init__(
        self,
        reopen: Reopen,
        count: int,
        region: Callable[[tuple[int, ...]], np.ndarray | None],
        sensitivity: float,
        progress: Progress = lambda label: nullcontext(lambda frames: None),
        stop: threading.Event | None = None,
    ) -> None:
        def frames(label: str) -> Iterator[Frame]:
            with (
                progress(label) as advance,
                reopen() as source,
                closing(read_ahead_of(source)) as read,
                suppress(InputError),  # the run itself reports it, once it gets there
            ):
                for frame in read:
                    yield frame
                    advance(1)
                    if stop is not None and stop.is_set():
                        return

        if not (samples := sample_frames(frame.image for frame in frames("finding the arena"))):
            raise InputError("There are no frames in which to find the individuals.")
        self.count = count
        self.arena = arena = Arena(samples, count, region(samples[0].shape), sensitivity)
        del samples
        group, timing = arena.typical and Group(count, arena.typical), []
        for frame in frames("following the individuals") if group else ():
            assert group is not None
            difference = arena.difference(frame.image)
            group.update(difference, arena.mask(difference), frame.time, frame.duration)
            timing.append((frame.index, frame.time, frame.duration))
        self._indices, self._times, self._durations = np.reshape(timing, (-1, 3)).T
        self._animals = [
            animal
            for animal in (group.animals if group else ())
            if animal.is_proven or animal.sightings()[:, SEEN].sum() >= len(timing) / 2
        ]
        self._paths = np.zeros((len(timing), len(self._animals), SEEN + 1), np.float32)
        for number, animal in enumerate(self._animals):
            self._paths[:, number] = _filled(animal, self._times)
        self._intruded = group.intruded if group else 0
        numbers = {animal: number for number, animal in enumerate(self._animals)}
        self._contacts = sorted(
            (first, last, *sorted(numbers[animal] for animal in pair))
            for pair, stretches in (group.contacts if group else {}).items()
            if all(animal in numbers for animal in pair)
            for first, last in stretches
        )
        self._uncertain = np.zeros(self._paths.shape[:2], bool)
        for first, last, *pair in self._contacts:
            self._uncertain[first : last + 1, pair] = True

    def at(self, index: int) -> np.ndarray:
        """A row for each animal in that frame, with the columns of a sighting."""
        return self._paths[self._place(index)] if self._animals else np.zeros((0, SEEN + 1))

    def is_uncertain(self, index: int, track: int) -> bool:
        return bool(self._uncertain[self._place(index), track - 1])

    def swaps(self) -> list[tuple[float, ...]]:
        """The stretches in which two may have been swapped, with ``SWAP_COLUMNS``."""
        rows = []
        for first, last, one, other in self._contacts:
            start, end = self._times[first], self._times[last] + self._durations[last]
            times = (round(float(time), 6) for time in (start, end, end - start))
            frames = (int(self._indices[place]) + 1 for place in (first, last))
            rows.append((one + 1, other + 1, *times, *frames))
        return rows

    def warnings(self) -> list[str]:
        warnings = []
        if (moved := sum(animal.has_moved for animal in self._animals)) < self.count:
            found = len(self._animals)
            warnings.append(
                f"only {moved} of {self.count} individuals ever moved, and {found} "
                f"{'has a track' if found == 1 else 'have tracks'}. An animal that never moves "
                "cannot be told from the arena. Check the number."
            )
        seen = self._seen()
        if rare := [f"{n} ({share:.0%})" for n, share in enumerate(seen, 1) if share < _LEAST_SEEN]:
            listed = ", ".join(rare[:10]) + ", ..." * (len(rare) > 10)
            warnings.append(
                f"some individuals were seen in only a part of the frames: {listed}. "
                "Their other places are filled in."
            )
        return warnings

    def record(self) -> dict[str, Any]:
        """For ``summary.json``."""
        return {
            "expected": self.count,
            "found": len(self._animals),
            "moved": sum(animal.has_moved for animal in self._animals),
            "seen": [round(share, 4) for share in self._seen()],
            "possible_swaps": len(self._contacts),
            "frames_with_intruder": self._intruded,
        }

    def _seen(self) -> list[float]:
        return list(map(float, self._paths[..., SEEN].mean(axis=0))) if self._animals else []

    def _place(self, index: int) -> int:
        """The row of that frame. Frames that a growing file has gained since take the last."""
        return min(int(np.searchsorted(self._indices, index)), len(self._indices) - 1)


class ArenaSegmenter(Segmenter):
    """The masks in which a study has found its animals."""

    def __init__(self, study: Study) -> None:
        self._arena, self._background = study.arena, study.arena.background()

    def segment(self, frame: Frame, extras: Extras) -> Result:
        mask = self._arena.mask(difference := self._arena.difference(frame.image))
        return Result(
            *(frame.index, frame.time, frame.duration, frame.image, mask),
            background=self._background if extras.background else None,
            probability=self._arena.probability(difference, mask) if extras.probability else None,
            packets=frame.packets,
        )


class StudyObserver(Observer):
    """Gives the tracking stage a study's animals. One that is filled in has a confidence of 0."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self._study = study
        self._rests: dict[int, tuple[float, float, float]] = {}  # x, y, and since when

    def is_uncertain(self, index: int, track: int) -> bool:
        return self._study.is_uncertain(index, track)

    def observe(self, result: Result) -> Observation:
        rows = []
        for key, row in zip(itertools.count(1), self._study.at(result.index).tolist()):
            x, y, area = row[X], row[Y], row[AREA]
            rest = self._rests.get(key)
            if rest is None or math.dist(rest[:2], (x, y)) > max(0.2 * math.sqrt(area), 1.5):
                rest = self._rests[key] = x, y, result.time
            box = row[LEFT], row[TOP], row[RIGHT] - row[LEFT], row[BOTTOM] - row[TOP]
            rows.append((key, *box, x, y, area, row[SEEN], area, rest[2]))
        share, nothing = np.count_nonzero(result.mask) / result.mask.size, np.zeros(0)
        return Observation(
            np.array(rows), _NO_TRACKS, _NO_TRACKS, nothing, nothing, share, 0, False
        )


def _filled(animal: Animal, times: np.ndarray) -> np.ndarray:
    """A row for every frame: on a straight line between sightings, and at rest beyond them."""
    sightings = animal.sightings()
    frames = sightings[:, FRAME].astype(int)
    path = np.column_stack([np.interp(times, times[frames], column) for column in sightings.T])
    path[:, SEEN] = 0
    path[frames] = sightings
    return path
