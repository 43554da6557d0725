"""Files that grow line by line: JSON Lines and CSV."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

from prost.safe_files import PARTIAL_SUFFIX, csv_line, writing


class LineFile(ABC):
    """Never ends in half a line, not even on a full disk."""

    def write_json(self, record: Mapping[str, Any]) -> None:
        self._add(json.dumps(record).encode() + b"\n")

    def write_rows(self, *rows: Iterable[object]) -> None:
        self._add("".join(map(csv_line, rows)).encode("utf-8", "backslashreplace"))

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _add(self, lines: bytes) -> None: ...

    @staticmethod
    def _append(file: FileIO, lines: bytes) -> None:
        """If the disk does not take all, the file is cut back to its last whole line."""
        size, written = file.tell(), 0
        try:
            while written < len(lines):
                written += file.write(lines[written:])
        except OSError:
            with suppress(OSError):
                file.truncate(file.seek(size + lines.rfind(b"\n", 0, written) + 1))
            raise


class AtomicLineFile(LineFile):
    """Gets its name when it is closed, unless a line was lost. A failure to write is raised."""

    def __init__(self, path: Path) -> None:
        self._path, self._partial = path, path.with_name(path.name + PARTIAL_SUFFIX)
        self._failed = False
        with writing(path):
            self._file = self._partial.open("wb", buffering=0)

    def close(self) -> None:
        if self._file.closed:
            return
        with writing(self._path):
            self._file.close()
            if not self._failed:
                self._partial.replace(self._path)

    def _add(self, lines: bytes) -> None:
        with writing(self._path):
            try:
                self._append(self._file, lines)
            except OSError:
                self._failed = True
                raise
