"""Line files that outlast restarts and a full disk."""

import csv
import io
import json
import logging
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from prost.errors import OutputError
from prost.events.lines import LineFile
from prost.live.edited import last_lines, make_continuable, read_header
from prost.safe_files import atomic_write, csv_line, writing

MAX_HELD_BYTES = 4 * 2**20

_logger = logging.getLogger("prost")


class GrowingFile(LineFile):
    """JSON Lines, or with ``columns`` CSV, added to what is there, and readable meanwhile.

    What the disk does not take waits in memory for ``flush``. ``report`` gets the outcome of each
    attempt. The file is opened anew each time, so it may be edited, moved or deleted meanwhile.
    ``warn`` is called if it had to be moved aside. Lines wait unless ``may_write()``.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str] | None,
        report: Callable[[OutputError | None], None],
        warn: Callable[[str], object] = _logger.warning,
        may_write: Callable[[], bool] = lambda: True,
    ) -> None:
        self.path = path
        self._refused = 0  # lines for which there was no room in memory
        self._report, self._warn, self._may_write = report, warn, may_write
        self._held = bytearray()
        self._lock = threading.Lock()
        self._given = self._columns = list(columns or ())
        self._as_left: tuple[int, ...] | None = None  # the file's stamp after the last write
        self._warnings: list[str] = []
        self.flush(even_if_empty=True)

    def write_named(self, record: Mapping[str, Any]) -> None:
        self.write_rows([record.get(column) for column in self._given])

    def flush(self, *, even_if_empty: bool = False) -> None:
        # Outside the lock, as asking may add to the log.
        if not ((self._held or even_if_empty) and self._may_write()):
            return
        failure = None
        with self._lock:
            try:
                with writing(self.path):
                    self._follow_edits()
                    self._write_held()
            except OutputError as error:
                failure = OutputError(str(error))  # without the traceback and all that it holds
            warnings, self._warnings = self._warnings, []
        for warning in warnings:
            self._warn(warning)
        self._report(failure)

    @property
    def lost(self) -> int:
        """The lines that are not in the file."""
        return self._refused + self._held.count(b"\n")

    def close(self) -> None:
        """It can still be written to, as when a camera is armed again."""
        self.flush()

    def _add(self, lines: bytes) -> None:
        with self._lock:
            failing = bool(self._held)
            if len(self._held) < MAX_HELD_BYTES:
                self._held += lines
            else:
                self._refused += lines.count(b"\n")
        if not failing:
            self.flush()

    def _follow_edits(self) -> None:
        with suppress(FileNotFoundError):
            if _stamp(self.path.stat()) != self._as_left:
                if warning := make_continuable(self.path, self._given):
                    self._warnings.append(warning)
                    self._columns = self._given
                elif self._given:
                    self._columns = _widen(self.path, self._given)

    def _write_held(self) -> None:
        with self.path.open("ab", buffering=0) as file:
            size = file.tell()
            header = csv_line(self._columns).encode() if self._columns and not size else b""
            data = header + self._in_files_order(self._held)
            try:
                self._append(file, data)
            finally:
                written = data.count(b"\n", len(header), file.tell() - size)
                self._held = self._held.split(b"\n", written)[-1]
                self._as_left = _stamp(os.fstat(file.fileno()))

    def _in_files_order(self, lines: bytearray) -> bytes:
        if self._columns == self._given:
            return bytes(lines)
        rows = csv.DictReader(io.StringIO(lines.decode(), newline=""), self._given)
        text = io.StringIO()
        csv.DictWriter(text, self._columns).writerows(rows)
        return text.getvalue().encode()


def last_records(path: Path) -> list[dict[str, Any]]:
    """Those near the end of a JSON Lines file. A missing file has none."""
    records = []
    for line in last_lines(path)[0]:
        with suppress(ValueError):
            if isinstance(record := json.loads(line), dict):
                records.append(record)
    return records


def last_rows(path: Path, columns: Sequence[str] = ()) -> list[dict[str, str]]:
    """The same for a CSV file. ``columns`` name the first of one that has no header."""
    if not (lines := last_lines(path)[0]):
        return []
    header = columns or read_header(path)
    rows = (row for row in csv.reader(lines) if any(row) and row != header)
    return [dict(zip(header, row, strict=False)) for row in rows]


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _widen(path: Path, columns: list[str]) -> list[str]:
    """The file's columns. Those that an earlier run did not have are added at the end."""
    if not (header := read_header(path)):
        return columns
    if added := [column for column in columns if column not in header]:
        # Latin-1 keeps every byte, whatever the encoding of a user's own notes.
        with (
            atomic_write(path, durable=True) as file,
            path.open(encoding="latin-1", newline="") as old,
        ):
            file.write(f"{old.readline().rstrip()},{csv_line(added)}".encode("latin-1"))
            new = io.TextIOWrapper(file, "latin-1", newline="")
            csv.writer(new).writerows([*row, *[""] * len(added)] for row in csv.reader(old))
            new.detach()
    return [*header, *added]
