"""A track: one blob, or a few close ones, followed through time."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from prost.events.boxes import Box

MEMORY_SECONDS = 10.0  # of a track's past; also the most that an event is dated back
_STEP_SECONDS = 0.1  # between two remembered places


class Place(NamedTuple):
    time: float
    box: Box


class Track:
    """``key`` tells all tracks apart. Only one that behaves like a thing gets a ``number``."""

    def __init__(self, key: int, time: float, box: Box) -> None:
        self.key = key
        self.number = 0
        self.born = self.seen = time
        self.box = self.bounds = box  # the last, and the one around all
        self.largest = box.area
        self.hits = 1
        self.velocity = 0.0, 0.0  # pixels a second
        self.score = 0.0  # log-odds of one moving object against blobs that line up by chance
        self.travelled = False  # it has gone further than anything sways
        self.next_look = time  # at the picture, which costs too much for every frame
        self.looked_at = box
        self.backdrop: np.ndarray | None = None  # the scene before it came; kept for things only
        self.novelty: deque[float] = deque(maxlen=4)  # of the latest looks
        self.doubts = 0  # recent looks that found only light, or nothing
        self.shares_blob = False  # with another thing
        self.covered = -math.inf  # when it was last lost in a blob that is no thing
        self.past = deque([Place(time, box)])

    def expected(self, time: float) -> Box:
        x, y, *rest = self.box
        elapsed = time - self.seen
        return Box(
            round(x + self.velocity[0] * elapsed), round(y + self.velocity[1] * elapsed), *rest
        )

    def move(self, time: float, box: Box, shape: tuple[int, ...]) -> None:
        """Go on to ``box``, in a frame of ``shape``."""
        elapsed = max(time - self.seen, 1e-3)
        weight = max(1 / self.hits, 1 - math.exp(-elapsed / 0.2))
        whole = not (box.is_cut(shape) or self.box.is_cut(shape))
        if whole and self.hits > 2 and not 0.6 < box.extent / self.box.extent < 1.6:
            weight /= 10  # it has lost or gained a piece, which moves its centre
        step_x, step_y = step(self.box, box, shape)
        x, y = self.velocity
        self.velocity = x + weight * (step_x / elapsed - x), y + weight * (step_y / elapsed - y)
        self.hits += 1
        self.bounds = self.bounds.union(box)
        self.largest = max(self.largest, box.area)
        self.box, self.seen, self.shares_blob = box, time, False
        if time - self.past[-1].time >= _STEP_SECONDS - 1e-6:
            self.past.append(Place(time, box))
            while time - self.past[0].time > MEMORY_SECONDS and len(self.past) > 2:
                self.past.popleft()

    def hide_in(self, time: float, blob: Box) -> None:
        """Keep the size and the course within a blob that is shared with another thing."""
        x, y, width, height, area = self.expected(time)
        x = min(max(x, blob.x), max(blob.right - width, blob.x))
        y = min(max(y, blob.y), max(blob.bottom - height, blob.y))
        self.box, self.seen = Box(x, y, width, height, area), time
        self.shares_blob = True

    def has_left(self, time: float, shape: tuple[int, ...]) -> bool:
        """Whether its course has taken it out of a frame of ``shape``."""
        return self.box.is_cut(shape) and not self.expected(time).overlap(
            Box(0, 0, shape[1], shape[0], 0)
        )

    def onset(self) -> float:
        """When it appeared, or if it then stayed put for long, when it stirred."""
        first = last = self.past[0]
        for place in self.past:
            if place.box.overlap(first.box) < 0.6 * place.box.union(first.box).extent:
                break
            last = place
        return last.time if last.time - first.time > 3 else first.time


def step(old: Box, new: Box, shape: tuple[int, ...]) -> tuple[float, float]:
    """How far a box has moved. An edge at the frame's border says nothing about that."""

    def along(low: int, high: int, new_low: int, new_high: int, size: int) -> float:
        low_is_cut, high_is_cut = min(low, new_low) <= 0, max(high, new_high) >= size
        if low_is_cut == high_is_cut:
            return (new_low - low + new_high - high) / 2
        return new_high - high if low_is_cut else new_low - low

    return (
        along(old.x, old.right, new.x, new.right, shape[1]),
        along(old.y, old.bottom, new.y, new.bottom, shape[0]),
    )


def travel(old: Box, new: Box) -> float:
    """How far opposite edges have moved together. A blob that grows or shrinks does not travel."""

    def along(low: int, high: int) -> int:
        return min(abs(low), abs(high)) if low * high > 0 else 0

    return math.hypot(
        along(new.x - old.x, new.right - old.right), along(new.y - old.y, new.bottom - old.bottom)
    )
