"""The tracking stage's part that counts at zones and lines, and lists positions."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from prost.events.counting import Stay, ZoneCounter
from prost.events.layout import Layout
from prost.events.options import Recording
from prost.events.places import Places
from prost.events.positions import PositionLog
from prost.objects import Crossing, Position, TrackedObject, Visit
from prost.tracking.identities import FrameObjects

_LATEST = 10.0  # seconds after a crossing by which it is known, if its track is confirmed


class Findings(NamedTuple):
    """The fields of a result of these names."""

    visits: tuple[Visit, ...] = ()
    crossings: tuple[Crossing, ...] = ()
    positions: tuple[Position, ...] = ()


class MeasuringState(NamedTuple):
    """What files and pictures need beside a result's findings."""

    options: Recording
    layout: Layout
    stays: Sequence[Stay]
    open_visits: Sequence[Visit]
    settled: float  # nothing more will be counted before this time
    rest: list[Findings]  # filled as the stage ends, with what no result has carried


class Measurer:
    def __init__(
        self,
        options: Recording,
        places: Places | None,
        sides: tuple[float, float] | None,
        is_uncertain: Callable[[int, int], bool],
    ) -> None:
        self.counter = ZoneCounter(options.anchor)
        self.rest: list[Findings] = []
        self._options, self._places = options, places
        self._positions = PositionLog(sides, is_uncertain) if options.positions else None
        self._is_active = bool(places or options.positions)

    def use(self, layout: Layout) -> None:
        self._places, self._is_active = None, True
        self.counter.use(layout)

    def begin(self, frame: FrameObjects, size: tuple[int, ...]) -> None:
        if self._places:
            self.use(self._places.fit(size))
        elif self.counter.layout and self.counter.layout.size != size:
            self.use(self.counter.layout.stretched(size))
        if self._positions is not None:
            self._positions.begin(frame)

    def add(self, frame: FrameObjects, seen: TrackedObject) -> None:
        if self.counter.layout:
            self.counter.add(frame, seen)
        if self._positions is not None:
            self._positions.add(frame, seen)

    def end(self, tracks: Iterable[int]) -> None:
        for track in tracks:
            self.counter.end(track)
            if self._positions is not None:
                self._positions.end(track)

    def take(self, frame: FrameObjects, undecided: float) -> tuple[Findings, MeasuringState | None]:
        if not self._is_active:
            return Findings(), None
        visits, crossings, stays = self.counter.take()
        positions = self._positions.take(frame, undecided) if self._positions else ()
        settled = min(undecided, frame.time) - _LATEST * max(frame.duration, 1)
        layout, unfinished = self.counter.layout, self.counter.open_visits()
        state = MeasuringState(self._options, layout, stays, unfinished, settled, self.rest)
        return Findings(visits, crossings, positions), state

    def finish(self, tracks: Iterable[int]) -> None:
        self.end(tracks)
        positions = self._positions.take(None, math.inf) if self._positions else ()
        self.rest[:] = [Findings(*self.counter.take()[:2], positions)]


class FindingsQueue:
    """Hands each finding to the frame in which it happened, while results wait for verdicts."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, int, Any]] = []
        self._order = itertools.count()

    def add(self, findings: Findings) -> None:
        times = (
            [visit.start if visit.kind == "start" else visit.end for visit in findings.visits],
            [crossing.time for crossing in findings.crossings],
            [position.time for position in findings.positions],
        )
        for field, items in enumerate(findings):
            for time, item in zip(times[field], items, strict=True):
                heapq.heappush(self._heap, (time, next(self._order), field, item))

    def until(self, time: float) -> Findings:
        fields: tuple[list[Any], ...] = [], [], []
        while self._heap and self._heap[0][0] <= time:
            _, _, field, item = heapq.heappop(self._heap)
            fields[field].append(item)
        return Findings(*map(tuple, fields))
