"""The tables of visits, crossings, counts and positions."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from operator import attrgetter
from typing import Any

from prost.events.counting import Stay
from prost.events.label_files import LABEL_COLUMNS
from prost.events.layout import Layout
from prost.events.lines import LineFile
from prost.events.measuring import Findings, MeasuringState
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.labels.track import SETTLE_SECONDS
from prost.objects import Crossing, Position, Visit
from prost.video.frames import Result
from prost.video.time_of_day import MOMENT_COLUMNS, SPAN_COLUMNS, TimeOfDay

Record = dict[str, Any]
Open = Callable[[str, Sequence[str]], LineFile]

VISIT_COLUMNS = ("zone", "track", "start", "end", "duration", "seconds_inside")
CROSSING_COLUMNS = ("line", "track", "time", "direction")
COUNT_COLUMNS = ("start", "end", "kind", "name", "direction", "count", "seconds")
POSITION_COLUMNS = ("frame", "time", "track", "x", "y", "area", "speed", "seen")
_LONGEST_GAP = 100_000  # intervals without frames; a wild timestamp must not fill the disk
_ROUNDING = 1e-6


class Dates:
    """A row's dates: by a live run's ``clock``, by a recording's time of day, or none."""

    def __init__(
        self, clock: Callable[[float], datetime] | None, time_of_day: TimeOfDay | None
    ) -> None:
        self.clock, self._time_of_day = clock, time_of_day
        self.span_columns = SPAN_COLUMNS if time_of_day else SPAN_COLUMNS[:2] if clock else ()
        self.moment_columns = MOMENT_COLUMNS if time_of_day else MOMENT_COLUMNS[:1] if clock else ()

    def span(self, start: float, end: float) -> dict[str, str]:
        if self._time_of_day:
            return self._time_of_day.span(start, end)
        return dict(zip(self.span_columns, map(self._utc, (start, end)), strict=False))

    def moment(self, time: float) -> dict[str, str]:
        if self._time_of_day:
            return self._time_of_day.moment(time)
        return {column: self._utc(time) for column in self.moment_columns}

    def _utc(self, time: float) -> str:
        """Rounded, so that an interval does not begin a millisecond before the hour."""
        return self.clock(time + 5e-4).isoformat(timespec="milliseconds") if self.clock else ""


@dataclass
class _Interval:
    """Counts and seconds are by name, direction and label. A zone's direction is empty."""

    layout: Layout | None = None  # at its last frame; None if it has none
    counts: dict[tuple[str, str, str], int] = field(default_factory=lambda: defaultdict(int))
    seconds: dict[tuple[str, str, str], float] = field(default_factory=lambda: defaultdict(float))


class CountTable:
    """For each interval, a row for each zone, and one for each direction of each line.

    If it is ``labelled``, each of those is split into a row for each label that it has counted.
    """

    def __init__(
        self, file: LineFile, length: float, start: float, dates: Dates, *, labelled: bool = False
    ) -> None:
        self._labelled = labelled
        self._file, self._length, self._dates = file, length, dates
        self._start = self._end = start  # of the frames
        # A camera's intervals follow the clock, so that quarters of an hour are the usual ones.
        self._origin = -(dates.clock(0).timestamp() % length) if dates.clock else 0.0
        self._next = self._number(start + _ROUNDING)  # the first that is not written
        self._open: dict[int, _Interval] = defaultdict(_Interval)
        self._names: dict[tuple[str, str], None] = {}  # in the last rows

    def add_frame(self, time: float, duration: float, layout: Layout) -> None:
        self._end = max(self._end, time + duration)
        for number, _ in self._shares(time, time + duration):
            self._open[number].layout = layout

    def count(self, name: str, direction: str, time: float, label: str = "") -> None:
        number = max(self._number(time + _ROUNDING), self._next)
        self._open[number].counts[name, direction, label] += 1

    def add_seconds(self, zone: str, start: float, end: float, label: str = "") -> None:
        for number, seconds in self._shares(start, end):
            self._open[max(number, self._next)].seconds[zone, "", label] += seconds

    def write_before(self, time: float) -> None:
        last = self._number(self._end - _ROUNDING) + 1
        due = last if time == math.inf else min(self._number(time), last)
        while self._next < due:
            if self._next not in self._open:
                following = min(self._open, default=due)
                self._next = max(self._next, following - _LONGEST_GAP)
            self._write(self._next, self._open.pop(self._next, _Interval()))
            self._next += 1

    def _number(self, time: float) -> int:
        return math.floor((time - self._origin) / self._length)

    def _bounds(self, number: int) -> tuple[float, float]:
        start = self._origin + number * self._length
        return start, start + self._length

    def _shares(self, start: float, end: float) -> Iterable[tuple[int, float]]:
        first = self._number(start + _ROUNDING)
        last = min(max(self._number(end - _ROUNDING), first), first + _LONGEST_GAP)
        for number in range(first, last + 1):
            low, high = self._bounds(number)
            yield number, max(min(end, high) - max(start, low), 0)

    def _write(self, number: int, interval: _Interval) -> None:
        if (layout := interval.layout) is not None:
            self._names = dict.fromkeys((zone.name, "") for zone in layout.zones)
            self._names |= {(x.name, way): None for x in layout.lines for way in x.directions}
        # Also of zones and lines that were removed during the interval.
        counted: dict[tuple[str, str], set[str]] = defaultdict(set)
        for name, way, label in (*interval.counts, *interval.seconds):
            counted[name, way].add(label)
        low, high = self._bounds(number)
        start, end = max(low, self._start), min(high, self._end)
        dates, rows = self._dates.span(start, end).values(), []
        for name, way in self._names | dict.fromkeys(counted):
            for label in sorted(counted.get((name, way), {""})):
                key, kind = (name, way, label), "line" if way else "zone"
                sums: tuple[Any, Any] = None, None
                if layout is not None or counted:
                    sums = interval.counts[key], None if way else round(interval.seconds[key], 3)
                row = round(start, 6), round(end, 6), kind, name, way, *sums, *dates
                rows.append((*row, label) if self._labelled else row)
        self._file.write_rows(*rows)


class CountFiles:
    """Writes the findings of results. Without ``open_file`` it only describes them.

    The tables of zones and lines are opened once there is a zone or a line.
    """

    def __init__(
        self, open_file: Open | None, recording: Recording, dates: Dates, pixel_aspect: float
    ) -> None:
        self._open_file, self._recording, self._dates = open_file, recording, dates
        self._sides = recording.scale.sides(pixel_aspect) if recording.scale else None
        self._state: MeasuringState | None = None
        self._counts: CountTable | None = None
        self._positions: LineFile | None = None
        self._unsorted: list[Crossing] = []
        self._naming: Naming | None = None
        self._label_columns = LABEL_COLUMNS if recording.labelling else ()
        # A recording's rows wait until the labels of their tracks have settled.
        self._delay = SETTLE_SECONDS if recording.labelling and not dates.clock else 0.0
        self._delayed: deque[tuple[float, Findings, Sequence[Stay], float]] = deque()
        if open_file is not None and recording.positions:
            columns = [*POSITION_COLUMNS, *["uncertain"] * bool(recording.individuals)]
            if unit := recording.scale and recording.scale.unit:
                columns += [f"x_{unit}", f"y_{unit}", f"area_{unit}2", f"speed_{unit}_s"]
            self._positions = open_file("positions.csv", (*columns, *dates.moment_columns))

    def write(self, result: Result, state: MeasuringState) -> None:
        self._state, self._naming = state, result.scene.naming
        if self._counts is None and state.layout and self._open_file is not None:
            self._open_tables(self._open_file, result.time)
        if self._counts is not None:
            self._counts.add_frame(result.time, result.duration, state.layout)
        findings = Findings(result.visits, result.crossings, result.positions)
        self._delayed.append((result.time, findings, state.stays, state.settled))
        while self._delayed and self._delayed[0][0] <= result.time - self._delay:
            self._write(*self._delayed.popleft()[1:])

    def finish(self) -> Findings:
        """Returns what the stage has found as it ended."""
        state, self._state = self._state, None
        if state is None:
            return Findings()
        rest = state.rest[0] if state.rest else Findings(tuple(state.open_visits))
        while self._delayed:
            self._write(*self._delayed.popleft()[1:])
        self._write(rest, state.last_stays, math.inf)
        return rest

    def ongoing_visits(self) -> list[Record]:
        visits = self._state.open_visits if self._state else ()
        return list(map(self.visit_record, self._naming.tagged(visits) if self._naming else visits))

    def notices(self, findings: Findings) -> Iterator[tuple[str, Record]]:
        """For messages: what has happened, and its record."""
        for visit in findings.visits:
            record = self.visit_record(visit)
            if visit.kind == "start":
                later = ("end", "end_utc", "duration", "seconds_inside")
                record = {key: value for key, value in record.items() if key not in later}
            yield "zone_entered" if visit.kind == "start" else "zone_left", record
        for crossing in findings.crossings:
            yield "line_crossed", self.crossing_record(crossing)

    def visit_record(self, visit: Visit) -> Record:
        times = visit.start, visit.end, visit.duration, visit.seconds_inside
        values = visit.zone, visit.track, *(round(time, 6) for time in times)
        record = dict(zip(VISIT_COLUMNS, values, strict=True))
        return record | self._dates.span(visit.start, visit.end) | self._labels(visit)

    def crossing_record(self, crossing: Crossing) -> Record:
        values = crossing.line, crossing.track, round(crossing.time, 6), crossing.direction
        record = dict(zip(CROSSING_COLUMNS, values, strict=True))
        return record | self._dates.moment(crossing.time) | self._labels(crossing)

    def _labels(self, found: Visit | Crossing) -> Record:
        return {column: getattr(found, column) for column in self._label_columns}

    def _open_tables(self, open_file: Open, time: float) -> None:
        span, moment = self._dates.span_columns, self._dates.moment_columns
        labels = self._label_columns
        self._visits = open_file("visits.csv", VISIT_COLUMNS + span + labels)
        self._crossings = open_file("crossings.csv", CROSSING_COLUMNS + moment + labels)
        file = open_file("counts.csv", COUNT_COLUMNS + span + labels[:1])
        self._counts = CountTable(
            file, self._recording.count_interval, time, self._dates, labelled=bool(labels)
        )

    def _write(self, findings: Findings, stays: Sequence[Stay], settled: float) -> None:
        if self._positions is not None and findings.positions:
            self._positions.write_rows(*map(self._position_row, findings.positions))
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
                self._visits.write_rows(self.visit_record(visit).values())
        for crossing in findings.crossings:
            self._counts.count(
                crossing.line, crossing.direction, crossing.time, crossing.label or ""
            )
        # Those of a recording can wait to be put in order.
        self._unsorted = sorted([*self._unsorted, *findings.crossings], key=attrgetter("time"))
        while self._unsorted and (self._dates.clock or self._unsorted[0].time < settled):
            self._crossings.write_rows(self.crossing_record(self._unsorted.pop(0)).values())
        self._counts.write_before(settled)

    def _position_row(self, position: Position) -> list[Any]:
        frame, time, track, x, y, area, speed, seen, uncertain, scaled_speed = position
        row: list[Any] = [frame, round(time, 6), track, round(x, 2), round(y, 2), area]
        row += [round(speed, 2), int(seen), *[int(uncertain)] * bool(self._recording.individuals)]
        if self._sides:
            across, down = self._sides
            scaled = x * across, y * down, area * across * down, scaled_speed
            row += [float(f"{value:.6g}") for value in scaled]
        return [*row, *self._dates.moment(time).values()]
