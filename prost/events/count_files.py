"""The sink of visits, crossings and their counts."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from operator import attrgetter
from typing import Any

from prost.events.count_table import COUNT_COLUMNS, CountTable
from prost.events.counting import Stay
from prost.events.dates import Dates
from prost.events.label_files import LABEL_COLUMNS
from prost.events.lines import LineFile
from prost.events.measuring import Findings, MeasuringState
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.store import Store
from prost.labels.track import SETTLE_SECONDS
from prost.objects import Crossing, Visit
from prost.video.frames import Result

Record = dict[str, Any]

VISIT_COLUMNS = ("zone", "track", "start", "end", "duration", "seconds_inside")
CROSSING_COLUMNS = ("line", "track", "time", "direction")


class CountSink:
    """Opens its tables once there is a zone or a line. Without a ``store`` it writes none.

    ``on_count`` gets ``zone_entered``, ``zone_left`` and ``line_crossed``, each with its record.
    """

    def __init__(self, store: Store | None, recording: Recording, dates: Dates) -> None:
        self.on_count: Callable[[str, Record], None] | None = None
        self._store, self._interval, self._dates = store, recording.count_interval, dates
        self._files = ExitStack()
        self._state: MeasuringState | None = None
        self._counts: CountTable | None = None
        self._unsorted: list[Crossing] = []
        self._naming: Naming | None = None
        self._label_columns = LABEL_COLUMNS if recording.labelling else ()
        # A recording's rows wait until the labels of their tracks have settled.
        self._delay = SETTLE_SECONDS if recording.labelling and not dates.clock else 0.0
        self._delayed: deque[tuple[float, Findings, Sequence[Stay], float]] = deque()

    def write(self, result: Result) -> None:
        if (state := result.scene.measuring) is None:
            return
        self._state, self._naming = state, result.scene.naming
        if self._counts is None and state.layout and self._store is not None:
            self._open_tables(self._store, result.time)
        if self._counts is not None:
            self._counts.add_frame(result.time, result.duration, state.layout)
        findings = Findings(result.visits, result.crossings)
        self._delayed.append((result.time, findings, state.stays, state.settled))
        while self._delayed and self._delayed[0][0] <= result.time - self._delay:
            self._write(*self._delayed.popleft()[1:])
        self._report(findings)

    def close(self) -> None:
        state, self._state = self._state, None
        with self._files:
            if state is not None:
                rest = state.rest[0] if state.rest else Findings(tuple(state.open_visits))
                while self._delayed:
                    self._write(*self._delayed.popleft()[1:])
                self._write(rest, state.last_stays, math.inf)
                self._report(rest)

    def ongoing(self) -> list[Record]:
        """The rows that ``visits.csv`` would gain if all tracks ended now."""
        visits = self._state.open_visits if self._state else ()
        return list(map(self._visit, self._naming.tagged(visits) if self._naming else visits))

    def _report(self, findings: Findings) -> None:
        if self.on_count is None:
            return
        for visit in findings.visits:
            record = self._visit(visit)
            if visit.kind == "start":
                later = ("end", "end_utc", "duration", "seconds_inside")
                record = {key: value for key, value in record.items() if key not in later}
            self.on_count("zone_entered" if visit.kind == "start" else "zone_left", record)
        for crossing in findings.crossings:
            self.on_count("line_crossed", self._crossing(crossing))

    def _visit(self, visit: Visit) -> Record:
        times = visit.start, visit.end, visit.duration, visit.seconds_inside
        values = visit.zone, visit.track, *(round(time, 6) for time in times)
        record = dict(zip(VISIT_COLUMNS, values, strict=True))
        return record | self._dates.span(visit.start, visit.end) | self._labels(visit)

    def _crossing(self, crossing: Crossing) -> Record:
        values = crossing.line, crossing.track, round(crossing.time, 6), crossing.direction
        record = dict(zip(CROSSING_COLUMNS, values, strict=True))
        return record | self._dates.moment(crossing.time) | self._labels(crossing)

    def _labels(self, found: Visit | Crossing) -> Record:
        return {column: getattr(found, column) for column in self._label_columns}

    def _open_tables(self, store: Store, time: float) -> None:
        def table(name: str, columns: Sequence[str]) -> LineFile:
            return self._files.enter_context(closing(store.lines(name, columns)))

        span, moment = self._dates.span_columns, self._dates.moment_columns
        labels = self._label_columns
        self._visits = table("visits.csv", VISIT_COLUMNS + span + labels)
        self._crossings = table("crossings.csv", CROSSING_COLUMNS + moment + labels)
        file = table("counts.csv", COUNT_COLUMNS + span + labels[:1])
        self._counts = CountTable(file, self._interval, time, self._dates, labelled=bool(labels))

    def _write(self, findings: Findings, stays: Sequence[Stay], settled: float) -> None:
        if self._counts is None:
            return
        if naming := self._naming:
            findings = Findings(naming.tagged(findings.visits), naming.tagged(findings.crossings))
        for zone, track, start, end in stays:
            label = naming.labeller.label(track) if naming else None
            self._counts.add_seconds(zone, start, end, label.name if label else "")
        for visit in findings.visits:
            if visit.kind == "start":
                self._counts.count(visit.zone, "", visit.start, visit.label or "")
            else:
                self._visits.write_rows(self._visit(visit).values())
        for crossing in findings.crossings:
            self._counts.count(
                crossing.line, crossing.direction, crossing.time, crossing.label or ""
            )
        # A recording's crossings wait to be sorted by time. A camera's are written at once.
        self._unsorted = sorted([*self._unsorted, *findings.crossings], key=attrgetter("time"))
        while self._unsorted and (self._dates.clock or self._unsorted[0].time < settled):
            self._crossings.write_rows(self._crossing(self._unsorted.pop(0)).values())
        self._counts.write_before(settled)
