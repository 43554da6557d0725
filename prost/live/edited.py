"""Line files that a spreadsheet, an editor or a power cut has changed since prost wrote them."""

import csv
import json
import math
import os
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path

from prost.safe_files import unicode_encoding

TAIL_BYTES = 2**18
# The columns that resuming reads back.
_NUMBERS = {"event", "track", "frame", "start", "end", "duration", "start_frame", "end_frame"}
_MOT_COLUMNS = ("frame", "track")


def make_continuable(path: Path, columns: Sequence[str] = ()) -> str | None:
    """Let the file end in a whole line, or move it aside and return a warning."""
    try:
        with path.open("rb") as file:
            encoding = unicode_encoding(file.read(2000))
    except FileNotFoundError:
        return None
    try:
        cause = "it is not UTF-8" if encoding else _obstacle(path, columns)
        if cause is None:
            _end_last_line(path)
            return None
    except csv.Error:
        cause = "its line ends or quotation marks have changed"
    names = (path.with_stem(f"{path.stem}-old{number}") for number in count(1))
    aside = path.rename(next(name for name in names if not os.path.lexists(name)))
    return f"{path}: cannot be continued, as {cause}. It is kept as {aside.name}, beside a new one."


def last_lines(path: Path) -> tuple[list[str], str]:
    """The lines near the end of the file, and what follows the last line end."""
    try:
        with path.open("rb") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL_BYTES))
            lines = file.read().decode("utf-8-sig", "replace").split("\n")
    except FileNotFoundError:
        return [], ""
    return lines[bool(start) : -1], lines[-1]


def read_header(path: Path) -> list[str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            return next(csv.reader([file.readline(TAIL_BYTES).rstrip("\0")]), [])
    except FileNotFoundError:
        return []


def _obstacle(path: Path, columns: Sequence[str]) -> str | None:
    """Why new lines cannot be appended to the old ones, or None."""
    lines, rest = last_lines(path)
    if "\r" in rest.rstrip("\r\0"):
        return "its line ends have changed"
    if _is_whole(path, rest, lines):
        lines.append(rest)
    if path.suffix == ".jsonl":
        texts = [line for line in lines if line.strip("\0\r\t ")]
        return None if not texts or any(map(_is_record, texts)) else "it is not JSON Lines"
    rows = [row for row in csv.reader(lines) if any(row)]
    if not rows:
        return None
    header: Sequence[str] = _MOT_COLUMNS
    if path.suffix == ".csv":
        header = read_header(path)
        known = {"time"} if path.name == "activity.csv" else {*_NUMBERS, *columns}
        if not known.intersection(header) or any(len(row) > len(header) for row in rows):
            return "its header or separator has changed"
    records = [dict(zip(header, row, strict=False)) for row in rows if row != header]
    for record in records:
        for name, cell in record.items():
            if cell and not _is_as_written(path, name, cell):
                return f"{cell[:40]!r} is not how prost writes the column {name}"
    if path.name == "activity.csv":  # which goes on from the time of its last row
        times = [datetime.fromisoformat(row["time"]) for row in records if row.get("time")]
        if times and times[-1] != max(times):
            return "its rows are in another order"
    return None


def _is_as_written(path: Path, column: str, cell: str) -> bool:
    try:
        if column.endswith("_utc") or (column == "time" and path.name == "activity.csv"):
            return datetime.fromisoformat(cell).tzinfo is not None
        return column not in (*_NUMBERS, "time") or math.isfinite(float(cell))
    except ValueError:
        return False


def _is_record(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _is_whole(path: Path, rest: str, earlier: Sequence[str]) -> bool:
    """Whether ``rest`` lacks only its line end. A power cut leaves half a line, or zeros."""
    if path.suffix == ".jsonl":
        return _is_record(rest.rstrip("\0"))
    if not rest or "\0" in rest:
        return False
    widths = [len(row) for row in csv.reader(earlier) if row]
    return len(next(csv.reader([rest]))) >= min(widths, default=0)


def _end_last_line(path: Path) -> None:
    lines, rest = last_lines(path)
    if not rest:
        return
    whole = _is_whole(path, rest, lines)
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - TAIL_BYTES))
            block = file.read(end - start)
            kept = len(block.rstrip(b"\0\r")) if whole else block.rfind(b"\n") + 1
            end = start + kept
            if kept:
                break
        file.truncate(file.seek(end))
        if whole:
            file.write(b"\n" if path.suffix == ".jsonl" else b"\r\n")
