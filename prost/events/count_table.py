"""``counts.csv``: crossings, visits and time in zones, summed for each interval."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from prost.events.dates import Dates
from prost.events.layout import Layout
from prost.events.lines import LineFile

COUNT_COLUMNS = ("start", "end", "kind", "name", "direction", "count", "seconds")
_LONGEST_GAP = 100_000  # intervals without frames; a wild timestamp must not fill the disk
_ROUNDING = 1e-6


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
