"""Each confirmed track's place in each frame, with the gaps between its sightings filled in."""

import math
from collections.abc import Callable

from prost.objects import Position, TrackedObject
from prost.tracking.identities import FrameObjects

_LONGEST_GAP = 10.0  # seconds that are filled in, and so the longest that a frame's rows wait


class PositionLog:
    """``sides`` are a pixel's width and height, in the unit of the results.

    ``is_uncertain`` takes a frame's index and a track.
    """

    def __init__(
        self, sides: tuple[float, float] | None, is_uncertain: Callable[[int, int], bool]
    ) -> None:
        self._sides, self._is_uncertain = sides, is_uncertain
        self._frames: dict[int, tuple[float, dict[int, Position]]] = {}  # times and rows, by number
        self._last: dict[int, Position] = {}  # by track
        self._new: set[int] = set()  # tracks whose first row waits for the speed of the second

    def begin(self, frame: FrameObjects) -> None:
        """Call it for every frame, before the sightings in it."""
        self._frames[frame.index + 1] = frame.time, {}

    def add(self, frame: FrameObjects, seen: TrackedObject) -> None:
        assert seen.track is not None
        track, number, (x, y) = seen.track, frame.index + 1, seen.centroid
        last, speeds = self._last.get(track), (0.0, 0.0 if self._sides else None)
        if last is None:
            self._new.add(track)
        else:
            elapsed = max(frame.time - last.time, 1e-6)
            speeds = self._speeds((x - last.x) / elapsed, (y - last.y) / elapsed)
        self._last[track] = now = Position(
            *(number, frame.time, track, x, y, seen.area, speeds[0], seen.confidence > 0),
            *(self._is_uncertain(frame.index, track), speeds[1]),
        )
        self._put(now)
        if last is None:
            return
        if track in self._new:
            self._new.remove(track)
            self._put(last._replace(speed=now.speed, scaled_speed=now.scaled_speed))
        if number - last.frame > 1 and frame.time - last.time <= _longest_gap(frame):
            self._fill(last, now)

    def end(self, track: int) -> None:
        self._last.pop(track, None)
        self._new.discard(track)

    def take(self, frame: FrameObjects | None, undecided: float) -> tuple[Position, ...]:
        """The rows that are final at ``frame``, by frame and track. With None, all the rest."""
        before = undecided
        if frame is not None:
            awaited = (
                last.time
                for track, last in self._last.items()
                if last.frame <= frame.index or track in self._new
            )
            since = frame.time - _longest_gap(frame)
            before = min([undecided, *(time for time in awaited if time >= since)])
        final: list[Position] = []
        while self._frames and self._frames[first := next(iter(self._frames))][0] < before:
            final += sorted(self._frames.pop(first)[1].values())
        return tuple(final)

    def _speeds(self, across: float, down: float) -> tuple[float, float | None]:
        scaled = self._sides and math.hypot(across * self._sides[0], down * self._sides[1])
        return math.hypot(across, down), scaled

    def _put(self, position: Position) -> None:
        if position.frame in self._frames:
            self._frames[position.frame][1][position.track] = position

    def _fill(self, last: Position, now: Position) -> None:
        for number in range(last.frame + 1, now.frame):
            if number in self._frames:
                time = self._frames[number][0]
                share = (time - last.time) / max(now.time - last.time, 1e-6)
                x, y = last.x + share * (now.x - last.x), last.y + share * (now.y - last.y)
                area = round(last.area + share * (now.area - last.area))
                self._put(now._replace(frame=number, time=time, x=x, y=y, area=area, seen=False))


def _longest_gap(frame: FrameObjects) -> float:
    return _LONGEST_GAP * max(frame.duration, 1)
