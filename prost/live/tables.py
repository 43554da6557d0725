"""Line files that outlast restarts and a full disk."""

import csv
import json
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from prost.errors import OutputError
from prost.safe_files import atomic_write, csv_line, writing

MAX_HELD_BYTES = 4 * 2**20
_TAIL_BYTES = 2**18


class GrowingFile:
    """JSON Lines, or with ``columns`` CSV, added to what is there. It never ends in half a line.

    What the disk does not take waits in memory for ``flush``. ``report`` gets the outcome of each
    attempt. The file is opened anew each time, so it may be moved away or deleted meanwhile.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str] | None,
        report: Callable[[OutputError | None], None],
    ) -> None:
        self.path = path
        self.lost = 0  # lines
        self._report = report
        self._held = bytearray()
        self._lock = threading.Lock()
        self._given = columns or ()
        with writing(path):
            _cut_half_line(path)
            self._columns = _widen(path, columns) if columns else ()
        self.flush(even_if_empty=True)

    def write_json(self, record: Mapping[str, Any]) -> None:
        self._add(json.dumps(record) + "\n")

    def write_rows(self, *rows: Iterable[object]) -> None:
        if self._columns != self._given:
            named = [dict(zip(self._given, row, strict=True)) for row in rows]
            rows = tuple([cells.get(column) for column in self._columns] for cells in named)
        self._add("".join(map(csv_line, rows)))

    def write_named(self, record: Mapping[str, Any]) -> None:
        self.write_rows([record.get(column) for column in self._given])

    def flush(self, *, even_if_empty: bool = False) -> None:
        failure = None
        with self._lock:
            if not (self._held or even_if_empty):
                return
            try:
                with writing(self.path):
                    self._append()
            except OutputError as error:
                failure = OutputError(str(error))  # without the traceback and all that it holds
        self._report(failure)

    def close(self) -> None:
        self.flush()
        with self._lock:
            self.lost += self._held.count(b"\n")
            self._held.clear()

    def _add(self, text: str) -> None:
        with self._lock:
            failing = bool(self._held)
            if len(self._held) < MAX_HELD_BYTES:
                self._held += text.encode("utf-8", "backslashreplace")
            else:
                self.lost += text.count("\n")
        if not failing:
            self.flush()

    def _append(self) -> None:
        with self.path.open("ab", buffering=0) as file:
            size = file.tell()
            header = csv_line(self._columns).encode() if self._columns and not size else b""
            data, written = header + self._held, 0
            try:
                while written < len(data):
                    written += file.write(data[written:])
            except OSError:
                written = data.rfind(b"\n", 0, written) + 1
                with suppress(OSError):
                    file.truncate(size + written)
                raise
            finally:
                del self._held[: max(0, written - len(header))]


def last_records(path: Path) -> list[dict[str, Any]]:
    """Those near the end of a JSON Lines file. A missing file has none."""
    records = []
    for line in _last_lines(path):
        with suppress(ValueError):
            if isinstance(record := json.loads(line), dict):
                records.append(record)
    return records


def last_rows(path: Path, columns: Sequence[str] = ()) -> list[dict[str, str]]:
    """The same for a CSV file. ``columns`` name the first of one that has no header."""
    if not (lines := _last_lines(path)):
        return []
    header = columns or _header(path)
    return [dict(zip(header, row, strict=False)) for row in csv.reader(lines) if row != header]


def _last_lines(path: Path) -> list[str]:
    """Whole lines only."""
    try:
        with path.open("rb") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = file.read().decode("utf-8-sig", "replace").split("\n")
    except FileNotFoundError:
        return []
    return lines[bool(start) : -1]


def _header(path: Path) -> list[str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            return next(csv.reader(file), [])
    except FileNotFoundError:
        return []


def _cut_half_line(path: Path) -> None:
    """A power cut can leave one, or a run of zeros, and the next line would be joined to it."""
    with suppress(FileNotFoundError), path.open("r+b") as file:
        size = end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _TAIL_BYTES))
            whole = file.read(end - start).rfind(b"\n") + 1
            end = start + whole
            if whole:
                break
        if end < size:
            file.truncate(end)


def _widen(path: Path, columns: Sequence[str]) -> Sequence[str]:
    """The file's columns. Those that an earlier run did not have are added at the end."""
    if not (header := _header(path)) or header == list(columns):
        return columns
    if added := [column for column in columns if column not in header]:
        with atomic_write(path, durable=True) as new, path.open("rb") as old:
            old.readline()
            new.write(csv_line([*header, *added]).encode())
            new.writelines(line.rstrip(b"\r\n") + b"," * len(added) + b"\r\n" for line in old)
    return [*header, *added]
