"""The numbers behind the charts on a run's page."""

import csv
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from prost.safe_files import csv_line

_BAR_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200)
_MOST_BARS = 30
_MOST_CHARTS = 24


class Chart(NamedTuple):
    """Counts over time. ``series`` has the bars of each direction of a line, or a zone's visits."""

    name: str
    series: dict[str, list[int]]

    @property
    def highest(self) -> int:
        return max(1, *map(sum, zip(*self.series.values(), strict=True)))


class Charts(NamedTuple):
    start: float  # of the first bar
    step: float
    charts: list[Chart]
    left_out: int


def charts_of(folder: Path, counts: Mapping[str, Any], start: float, end: float) -> Charts:
    """From a folder's crossings and visits, in bars that suit the recording's length."""
    least = (end - start) / _MOST_BARS
    step = next((s for s in _BAR_SECONDS if s >= least), 86400 * math.ceil(least / 86400))
    first = step * math.floor(start / step)
    bars = max(math.ceil((end - first) / step - 1e-6), 1)
    charts = [Chart(name, {w: [0] * bars for w in ways}) for name, ways in counts["lines"].items()]
    charts += [Chart(name, {"visits": [0] * bars}) for name in counts["zones"]]
    by_cell = {next(csv.reader([csv_line([chart.name])]))[0]: chart for chart in charts}
    for file, name, time in ("crossings.csv", "line", "time"), ("visits.csv", "zone", "start"):
        for row in _rows(folder / file):
            with suppress(KeyError, TypeError, ValueError):  # edited since
                bar = min(max(int((float(row[time]) - first) // step), 0), bars - 1)
                by_cell[row[name]].series[row.get("direction", "visits")][bar] += 1
    return Charts(first, step, charts[:_MOST_CHARTS], len(charts[_MOST_CHARTS:]))


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with suppress(OSError, ValueError, csv.Error), path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)
