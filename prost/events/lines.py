"""Files that grow line by line: JSON Lines and CSV."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from prost.safe_files import PARTIAL_SUFFIX, csv_line, writing


class LineFile:
    """Never ends in half a line, not even on a full disk.

    With ``follow`` it has its name from the start, so that other programs can read along.
    Otherwise it gets its name when it is closed with nothing lost.
    """

    def __init__(self, path: Path, *, follow: bool) -> None:
        self._path = path
        self._growing = path if follow else path.with_name(path.name + PARTIAL_SUFFIX)
        self._failed = False
        with writing(path):
            self._file = self._growing.open("ab", buffering=0)
            self._file.truncate(0)

    def write_json(self, record: Mapping[str, Any]) -> None:
        self._append(json.dumps(record) + "\n")

    def write_rows(self, *rows: Iterable[object]) -> None:
        self._append("".join(map(csv_line, rows)))

    def close(self) -> None:
        if self._file.closed:
            return
        with writing(self._path):
            self._file.close()
            if self._growing != self._path and not self._failed:
                self._growing.replace(self._path)

    def _append(self, text: str) -> None:
        data = text.encode("utf-8", "backslashreplace")
        written = 0
        with writing(self._path):
            try:
                while written < len(data):
                    written += self._file.write(data[written:])
            except OSError:
                self._failed = True
                with suppress(OSError):
                    self._file.truncate(self._file.tell() - written)
                raise
