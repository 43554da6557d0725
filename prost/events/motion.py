"""Motion events: the stretches of time in which there are objects."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from prost.events.boxes import Box
from prost.events.watcher import Sight

LONGEST_EVENT = 3600.0  # seconds; endless motion must not make an endless clip
_LATE_SECONDS = 2.0
_LONGEST_WAIT = 2.0  # seconds beyond the gap, for the verdict on a track that began within it
_ROUNDING = 1e-6  # sums of frame durations are not exact


@dataclass
class Event:
    start: float
    start_frame: int  # from 1, like the names of masks
    end: float = 0.0  # when the last frame with an object stops being shown
    end_frame: int = 0
    number: int = 0  # from 1; 0 for as long as it is too short to count
    moving_seconds: float = 0.0
    max_objects: int = 0
    max_area: int = 0
    bounds: tuple[float, float, float, float] = (math.inf, math.inf, 0, 0)  # left top right bottom
    tracks: set[int] = field(default_factory=set)

    def extend(self, sight: Sight, boxes: Sequence[Box]) -> None:
        """Take a frame with objects. It may lie before those taken so far, or among them."""
        frame = sight.index + 1
        if not self.end_frame or not self.start_frame <= frame <= self.end_frame:
            self.moving_seconds += sight.duration
        self.start, self.start_frame = min(self.start, sight.time), min(self.start_frame, frame)
        if frame > self.end_frame:
            self.end, self.end_frame = sight.time + sight.duration, frame
        self.max_objects = max(self.max_objects, len(boxes))
        self.max_area = max(self.max_area, *(box.area for box in boxes))
        left, top, right, bottom = self.bounds
        self.bounds = (
            min(left, *(box.x for box in boxes)),
            min(top, *(box.y for box in boxes)),
            max(right, *(box.right for box in boxes)),
            max(bottom, *(box.bottom for box in boxes)),
        )


class EventDetector:
    """Joins motion across pauses up to ``max_gap``; it counts once it has lasted ``min_length``."""

    def __init__(self, min_length: float, max_gap: float, first_number: int = 1) -> None:
        self.current: Event | None = None
        self.count = 0
        self._first_number = first_number
        self._min_length = min_length
        self._max_gap = max_gap
        self._held_until = -math.inf  # a pause counts from here, if the scene has changed in it
        self._last_told = 0  # the last frame of the last event; events do not overlap

    def hold(self, sight: Sight) -> None:
        """Do not count this frame as a pause."""
        if self.current is not None and self._held_until < self.current.end + 2 * _LONGEST_WAIT:
            self._held_until = sight.time + sight.duration

    def is_over(self, sight: Sight, moving_since: float | None, newcomers: Iterable[float]) -> bool:
        """Whether the current event has ended before this frame.

        ``newcomers`` are the starts of tracks that may yet turn out to continue it.
        """
        if (event := self.current) is None:
            return False
        end = max(event.end, self._held_until)
        if moving_since is None:
            waits = any(event.start < start <= end + self._max_gap for start in newcomers)
            return sight.time - end >= self._max_gap + waits * _LONGEST_WAIT - _ROUNDING
        # Live frames come unevenly. A short wait between two with objects is not a pause.
        allowed = max(self._max_gap, _LATE_SECONDS * (event.end_frame == sight.index))
        return moving_since - end > allowed + _ROUNDING or sight.time - event.start >= LONGEST_EVENT

    def add(self, frames: Iterable[tuple[Sight, Sequence[Box]]]) -> Event | None:
        """Take frames with objects. Returns the event if they make it count."""
        for sight, boxes in frames:
            if sight.index >= self._last_told:
                self.current = self.current or Event(sight.time, sight.index + 1)
                self.current.extend(sight, boxes)
        event = self.current
        if event is None or event.number or event.moving_seconds < self._min_length - _ROUNDING:
            return None
        event.number = self._first_number + self.count
        self.count += 1
        return event

    def finish(self) -> Event | None:
        """End the current event. Returns it if it counts."""
        event, self.current = self.current, None
        if event is None or not event.number:
            return None
        self._last_told = event.end_frame
        return event
