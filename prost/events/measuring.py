"""The tracking stage's part that counts at zones and lines, and lists positions."""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from prost.events.counting import Stay, ZoneCounter
from prost.events.layout import Layout
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.places import Places
from prost.events.positions import PositionLog
from prost.labels.labeller import UNNAMED
from prost.objects import Crossing, Position, TrackedObject, Visit
from prost.tracking.identities import FrameObjects

_LATEST = 10.0  # seconds; the longest delay until a confirmed track's crossing is reported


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
    last_stays: list[Stay]  # the same


class Measurer:
    def __init__(
        self,
        options: Recording,
        places: Places | None,
        sides: tuple[float, float] | None,
        is_uncertain: Callable[[int, int], bool],
        naming: Naming | None = None,
    ) -> None:
        self.counter = ZoneCounter(options.anchor)
        self.rest: list[Findings] = []
        self._last_stays: list[Stay] = []
        self._options, self._places = options, places
        self._positions = PositionLog(sides, is_uncertain) if options.positions else None
        self._is_active = bool(places or options.positions)
        self._naming = naming if options.labelling else None
        # By name and direction: of each track that goes on, and of those that are over by label.
        self._by_track: defaultdict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
        self._by_label: Counter[tuple[str, str, str]] = Counter()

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
        if self._positions is not None:
            self._positions.add(frame, seen)

    def count(self, frame: FrameObjects, seen: TrackedObject) -> None:
        """Like ``add``, but only for tracks that count, which a label may show later."""
        if self.counter.layout:
            self.counter.add(frame, seen)

    def totals(self) -> dict[str, Any]:
        totals = self.counter.totals()
        if self._naming is not None:
            split = totals["labels"] = {}
            for (name, way, label), count in (self._by_label + self._named(self._by_track)).items():
                split.setdefault(name, {}).setdefault(way, {})[label] = count
        return totals

    def end(self, tracks: Iterable[int]) -> None:
        for track in tracks:
            self.counter.end(track)
            if self._positions is not None:
                self._positions.end(track)

    def take(self, frame: FrameObjects, undecided: float) -> tuple[Findings, MeasuringState | None]:
        if not self._is_active:
            return Findings(), None
        visits, crossings, stays = self._take_counted()
        positions = self._positions.take(frame, undecided) if self._positions else ()
        settled = min(undecided, frame.time) - _LATEST * max(frame.duration, 1)
        layout, unfinished = self.counter.layout, self.counter.open_visits()
        state = MeasuringState(
            self._options, layout, stays, unfinished, settled, self.rest, self._last_stays
        )
        return Findings(visits, crossings, positions), state

    def finish(self, tracks: Iterable[int]) -> None:
        self.end(tracks)
        positions = self._positions.take(None, math.inf) if self._positions else ()
        visits, crossings, self._last_stays[:] = self._take_counted()
        self.rest[:] = [Findings(visits, crossings, positions)]

    def _take_counted(self) -> tuple[tuple[Visit, ...], tuple[Crossing, ...], tuple[Stay, ...]]:
        visits, crossings, stays = self.counter.take()
        if (naming := self._naming) is None:
            return visits, crossings, stays
        for visit in visits:
            self._by_track[visit.track][visit.zone, "visits"] += visit.kind == "start"
        for crossing in crossings:
            self._by_track[crossing.track][crossing.line, crossing.direction] += 1
        for track in self._by_track.keys() - naming.labeller.tracks.keys():
            self._by_label += self._named([track])
            del self._by_track[track]
        return naming.tagged(visits), naming.tagged(crossings), stays

    def _named(self, tracks: Iterable[int]) -> Counter[tuple[str, str, str]]:
        counts: Counter[tuple[str, str, str]] = Counter()
        for track in tracks:
            label = self._naming.labeller.label(track) if self._naming else None
            for (name, way), count in self._by_track[track].items():
                counts[name, way, label.name if label else UNNAMED] += count
        return counts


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
