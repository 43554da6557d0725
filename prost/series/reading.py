"""One evenly spaced series from a CSV file."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prost.errors import InputError
from prost.series.dates import ORDERS, parse_clock, parse_date
from prost.series.layout import Layout, find_layout
from prost.series.numbers import is_missing, parse_number, read_numbers
from prost.series.table import Row, read_table
from prost.series.timeline import Timeline, numbered, place

_TIME_NAME = re.compile(
    r"(time|timestamp|date|datetime|year|month|week|day|period|t|frame|index|step"
    r"|zeit|datum|jahr|monat)( ?[(\[].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Series:
    name: str
    values: NDArray[np.float64]  # NaN in gaps
    time_name: str
    timeline: Timeline
    warnings: list[str]


def read_series(
    path: Path,
    column: str | None = None,
    *,
    time: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Series:
    """Read ``column`` against ``time``: names or numbers from 1, and "none" for the row order.

    ``decimal`` ("." or ",") and ``date_order`` ("dmy", "mdy", "ymd") settle what the file leaves
    open. Errors name the line but not the file.
    """
    table = read_table(path, encoding)
    layout = find_layout(table, decimal)
    warnings = []
    if table.encoding_guessed and not "".join(layout.names).isascii():
        warnings.append("not UTF-8, so read as Windows-1252. If names look wrong, give --encoding.")
    if layout.footer:
        row = layout.footer[0]
        text = " ".join(row.cells).strip()[:40]
        warnings.append(f"line {row.line} ({text!r}) and any below it are left out: not data.")

    value_column = None if column is None else _find_column(layout, column)
    if time is None:
        time_column = _guess_time_column(layout, value_column)
    else:
        time_column = None if time.lower() == "none" else _find_column(layout, time)
    if value_column is None:
        value_column = _guess_value_column(layout, time_column)

    if time_column is None:
        # With no times to go by, a row of empty cells holds a place, and a blank line does not.
        rows = [row for row in layout.rows if row.cells]
        if len(rows) < len(layout.rows):
            warnings.append("blank lines are skipped. Write NA where a value is missing.")
        timeline, steps = numbered(len(rows)), np.arange(len(rows))
    else:
        rows = [row for row in layout.rows if any(row.cells)]
        timeline, steps = _read_times(rows, time_column, layout, date_order)
    values = np.full(len(timeline.ticks), np.nan)
    values[steps] = read_numbers(rows, value_column, table.separator, decimal)
    time_name = "row" if time_column is None else layout.names[time_column]
    return Series(layout.names[value_column], values, time_name, timeline, warnings)


def _find_column(layout: Layout, wanted: str) -> int:
    def fold(name: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

    names = layout.names
    found = [i for i, name in enumerate(names) if name == wanted] or [
        i for i, name in enumerate(names) if fold(name) == fold(wanted)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        numbers = " or ".join(str(index + 1) for index in found)
        raise InputError(f"several columns are named {wanted!r}. Give a number: {numbers}.")
    if wanted in map(str, range(1, len(names) + 1)):
        return int(wanted) - 1
    listed = ", ".join(repr(name[:40]) for name in names[:20])
    raise InputError(f"no column {wanted!r}. Choose by name or number from: {listed}.")


def _guess_time_column(layout: Layout, value_column: int | None) -> int | None:
    others = [index for index in range(len(layout.names)) if index != value_column]
    for index in others:
        if layout.kinds[index] == "date":
            return index
    numeric = [index for index, kind in enumerate(layout.kinds) if kind == "number"]
    # A column that is named like a time is used as one, so a cell that is none is an error.
    for index in others:
        is_named = _TIME_NAME.fullmatch(layout.names[index])
        if is_named and layout.kinds[index] != "empty" and numeric != [index]:
            return index
    if len(numeric) > 1 and numeric[0] in others and _counts_evenly(layout.rows, numeric[0]):
        return numeric[0]
    return None


def _counts_evenly(rows: Sequence[Row], column: int) -> bool:
    texts = (row.cell(column) for row in rows[:1000] if any(row.cells))
    spans = np.diff(np.array([parse_number(text.replace(",", "."), ".") for text in texts], float))
    if len(spans) == 0:
        return False
    usual = np.median(spans)
    return bool(
        np.all(spans * np.sign(usual) > 0) and np.isclose(spans, usual, rtol=0.05).mean() > 0.5
    )


def _guess_value_column(layout: Layout, time_column: int | None) -> int:
    numeric = [i for i, kind in enumerate(layout.kinds) if kind == "number" and i != time_column]
    if not numeric:
        raise InputError("no column of numbers beside the times. Choose one with --column.")
    values = (
        index
        for index in numeric
        if not _TIME_NAME.fullmatch(layout.names[index])
        and not (index == 0 and _counts_evenly(layout.rows, index))  # row numbers
    )
    return next(values, numeric[0])


def _read_times(
    rows: Sequence[Row], column: int, layout: Layout, date_order: str | None
) -> tuple[Timeline, NDArray[Any]]:
    if len(rows) < 2:
        raise InputError("only one row of data. A forecast needs a series.")
    texts = [row.cell(column) for row in rows]
    if layout.kinds[column] == "number" and not _spell_dates(texts):
        mark = "," if any("," in text for text in texts) else "."
        readings: list[list[Any]] = [[parse_number(text, mark) for text in texts]]
        if layout.names[column].lower() in ("date", "datetime", "datum"):
            readings = [_from_day_numbers(readings[0])]
    elif parse_clock(texts[0]) is not None:
        readings = [list(map(parse_clock, texts))]
    else:
        texts = _with_clock(texts, rows, column, layout)
        is_iso = all(re.match(r"\d{4}-", text) for text in texts)
        orders = [date_order or "ymd"] if date_order or is_iso else ORDERS
        readings = [[parse_date(text, order) for text in texts] for order in orders]

    complete = [times for times in readings if None not in times]
    if not complete:
        row = rows[max(times.index(None) for times in readings)]
        text = row.cell(column)
        cause = "the time is missing" if is_missing(text) else f"{text[:40]!r} is no date or time"
        raise InputError(
            f"line {row.line}: {cause}. Correct it, or ignore the times with --time none."
        )
    distinct = [times for index, times in enumerate(complete) if times not in complete[:index]]
    return _only_sensible_reading(distinct, rows, column)


def _spell_dates(texts: Sequence[str]) -> bool:
    """Whether these numbers are all dates: 20240131, 202401 or 01.2024."""
    pattern = re.compile(r"(1[89]|20)\d\d\d\d(\d\d)?|\d\d\.(1[89]|20)\d\d|(1[89]|20)\d\d\.\d\d")
    return all(pattern.fullmatch(text) and parse_date(text, "ymd") for text in texts)


def _from_day_numbers(numbers: list[Any]) -> list[Any]:
    """A spreadsheet saves a date that has lost its format as the days since the end of 1899."""
    if not all(number and 10_000 < number < 80_000 for number in numbers):
        return numbers
    return [datetime(1899, 12, 30) + timedelta(seconds=round(days * 86_400)) for days in numbers]


def _with_clock(texts: list[str], rows: Sequence[Row], column: int, layout: Layout) -> list[str]:
    """Join the time of day to the date, where it has the next column to itself."""
    if layout.kinds[column + 1 : column + 2] != ["date"] or ":" in texts[0]:
        return texts
    if parse_clock(rows[0].cell(column + 1)) is None:
        return texts
    return [f"{text} {row.cell(column + 1)}" for text, row in zip(texts, rows, strict=True)]


def _only_sensible_reading(
    readings: list[list[Any]], rows: Sequence[Row], column: int
) -> tuple[Timeline, NDArray[Any]]:
    """Choose the order of day, month and year: a wrong one leaves gaps in the series."""
    placed, faults = [], []
    for times in readings:
        try:
            placed.append(place(times, rows, column))
        except InputError as fault:
            faults.append(fault)
    if not placed:
        raise faults[-1]
    placed.sort(key=lambda reading: len(reading[0].ticks))
    if len(placed) > 1 and len(placed[1][0].ticks) < 2 * len(placed[0][0].ticks):
        row = rows[-1]
        raise InputError(
            f"line {row.line}: {row.cell(column)!r} and the other dates can be read in more than "
            "one order. Give --date-order dmy, mdy or ymd."
        )
    return placed[0]
