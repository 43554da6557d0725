"""Files: writing none that is half-done under its final name, and telling a text's encoding."""

import codecs
import csv
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from prost.errors import OutputError

PARTIAL_SUFFIX = ".partial"
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the operating system as an error that names ``path``."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{path}: cannot write: {error.strerror or error}. "
            "Check the path, its permissions and the free space."
        ) from error


@contextmanager
def atomic_write(path: Path, *, durable: bool = False) -> Iterator[IO[bytes]]:
    """Open a file that replaces ``path`` only once it is complete.

    ``durable`` also waits for the disk, so that the file survives a power cut.
    """
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        with writing(path):
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_write(path) as file:
        file.write(data)


def write_text(path: Path, text: str) -> None:
    # A file name that is not valid Unicode must not cost the user the results.
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


class _Echo:
    def write(self, line: str) -> str:
        return line


def csv_line(cells: Iterable[object]) -> str:
    """One CSV row, in which no text can be taken for a formula by a spreadsheet."""
    line: str = csv.writer(_Echo()).writerow(_inert(cell) for cell in cells)
    return line


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    write_text(path, csv_line(header) + "".join(map(csv_line, rows)))


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")):
        return "'" + cell
    return cell


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that ``data`` shows by its mark or its zero bytes, if any."""
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in every ASCII character.
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def decoded(data: bytes) -> str:
    """A text file in any Unicode encoding, or in Windows-1252, as older editors save it."""
    if encoding := unicode_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
