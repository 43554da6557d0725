"""Motion events: the stretches of time in which confirmed tracks stir."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

from prost.objects import BoundingBox, Event, TrackedObject
from prost.tracking.identities import FrameObjects

LONGEST_EVENT = 3600.0  # seconds; endless motion must not make an endless clip
_LATE_SECONDS = 2.0  # between two frames of a live source, that are no pause
_LONGEST_WAIT = 2.0  # seconds beyond the gap, for the verdict on a track that began within it
_ROUNDING = 1e-6  # sums of frame durations are not exact

Sighting = tuple[FrameObjects, TrackedObject]


@dataclass(slots=True)
class _Stretch:
    start: float
    start_frame: int
    end: float = 0.0  # when the last frame with an object stops being shown
    end_frame: int = 0
    number: int = 0  # 0 for as long as it is too short to count
    moving_seconds: float = 0.0
    max_objects: int = 0
    max_area: int = 0
    bounds: tuple[int, int, int, int] = (2**31, 2**31, 0, 0)  # left, top, right, bottom
    tracks: set[int] = field(default_factory=set)
    sorted_tracks: tuple[int, ...] = ()
    zones: dict[str, None] = field(default_factory=dict)  # in the order of entering

    def extend(self, frame: FrameObjects, seen: TrackedObject) -> None:
        """The frame may lie before those taken so far, or among them."""
        frame.moving += 1
        if frame.moving == 1:
            self.moving_seconds += frame.duration
            if frame.index < self.start_frame:
                self.start, self.start_frame = frame.time, frame.index + 1
            if frame.index >= self.end_frame:
                self.end, self.end_frame = frame.time + frame.duration, frame.index + 1
        if frame.moving > self.max_objects:
            self.max_objects = frame.moving
        if seen.area > self.max_area:
            self.max_area = seen.area
        (left, top, right, bottom), (x, y, width, height) = self.bounds, seen.box
        if x < left or y < top or x + width > right or y + height > bottom:
            self.bounds = min(left, x), min(top, y), max(right, x + width), max(bottom, y + height)
        self.tracks.add(seen.track or 0)

    def as_event(self, kind: Literal["start", "end"]) -> Event:
        if len(self.sorted_tracks) < len(self.tracks):
            self.sorted_tracks = tuple(sorted(self.tracks))
        left, top, right, bottom = self.bounds
        return Event(
            *(kind, self.number, self.start, self.end, self.start_frame, self.end_frame),
            BoundingBox(left, top, right - left, bottom - top),
            *(self.max_objects, self.max_area, self.sorted_tracks, tuple(self.zones)),
        )


class EventDetector:
    """Joins motion across pauses up to ``max_gap``; it counts once it has lasted ``min_length``."""

    def __init__(
        self,
        min_length: float,
        max_gap: float,
        first_number: int = 1,
        zones_of: Callable[[TrackedObject], list[str]] = lambda seen: [],
    ) -> None:
        self._zones_of = zones_of
        self.count = 0
        self.too_short = 0  # stretches of motion that made no event
        self._current: _Stretch | None = None
        self._first_number = first_number
        self._min_length = min_length
        self._max_gap = max_gap
        self._held_until = -math.inf  # a pause counts from here, if the scene has changed in it
        self._last_told = 0  # the last frame of the last event; events do not overlap

    @property
    def since(self) -> float:
        """The start of the present motion, whether or not it counts yet."""
        return self._current.start if self._current else math.inf

    def ongoing(self) -> Event | None:
        """The present event, as if it ended now."""
        current = self._current
        return current.as_event("end") if current and current.number else None

    def hold(self, frame: FrameObjects) -> None:
        """Do not count this frame as a pause."""
        if self._current is not None and self._held_until < self._current.end + 2 * _LONGEST_WAIT:
            self._held_until = frame.time + frame.duration

    def update(
        self, frame: FrameObjects, moving: list[Sighting], newcomers: Iterable[float]
    ) -> tuple[Event, ...]:
        """Take a frame, and what is now known to move in it or before it.

        ``newcomers`` are the starts of tracks that may yet turn out to continue the event.
        """
        since = min([each.time for each, _ in moving], default=None)
        told = self.finish() if self._is_over(frame, since, newcomers) else ()
        for each, seen in moving:
            if each.index >= self._last_told:
                self._current = self._current or _Stretch(each.time, each.index + 1)
                self._current.extend(each, seen)
                for zone in self._zones_of(seen):
                    self._current.zones[zone] = None
        current = self._current
        if not current or current.number or current.moving_seconds < self._min_length - _ROUNDING:
            return told
        current.number = self._first_number + self.count
        self.count += 1
        return (*told, current.as_event("start"))

    def finish(self) -> tuple[Event, ...]:
        """End the present motion. Returns its event, if it counts."""
        current, self._current = self._current, None
        if current is None:
            return ()
        self._last_told = current.end_frame
        self.too_short += not current.number
        return (current.as_event("end"),) if current.number else ()

    def _is_over(
        self, frame: FrameObjects, since: float | None, newcomers: Iterable[float]
    ) -> bool:
        if (current := self._current) is None:
            return False
        end = max(current.end, self._held_until)
        if since is None:
            if (beyond := frame.time - end - self._max_gap + _ROUNDING) < 0:
                return False
            awaited = (current.start < start <= end + self._max_gap for start in newcomers)
            return beyond >= _LONGEST_WAIT or not any(awaited)
        allowed = max(self._max_gap, _LATE_SECONDS * (current.end_frame == frame.index))
        return since - end > allowed + _ROUNDING or frame.time - current.start >= LONGEST_EVENT
