"""Splitting a CSV file into rows of text, whatever its encoding and separator."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from prost.errors import InputError
from prost.safe_files import unicode_encoding

MAX_BYTES = 64 * 2**20
MAX_ROWS = 2_000_000

_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # xlsx and ods, xls, gzip
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a]")
# Spaces, or a comment. Neither #N/A nor a header such as "#,value" is one.
_BLANK = re.compile(r" *$|# |#(?![A-Z]+[/!?0]|NV)[^,;\t]*$")
_SAMPLE_ROWS = 500


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped; none at all for a blank line

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    separator: str
    encoding_guessed: bool


def read_table(path: Path, encoding: str | None = None) -> Table:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}. Give the path of a CSV file.") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"larger than {MAX_BYTES >> 20} MB. Remove other columns or old rows.")
    text, guessed = _decode(data, encoding)
    text = _INVISIBLE.sub("", text)
    if declared := re.match(r'"?sep=([^\r\n])"?(?=[\r\n])', text):  # Excel's hint
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    rows = list(islice(_rows(text, separator, strict=True), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS:,} rows. Remove old rows.")
    return Table(rows, separator, guessed)


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    not_text = InputError("not a text file. In a spreadsheet, use 'Save as' and choose CSV.")
    if data.startswith(_NOT_TEXT):
        raise not_text
    encoding = encoding or unicode_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding:
            raise InputError(f"not valid {encoding}. Name its encoding with --encoding.") from error
        # Digits are the same in every code page, so a wrong guess can only garble names.
        valid = data.decode("utf-8", "ignore")
        stray_bytes = len(data) - len(valid.encode())
        guessed = len(valid.encode()) - len(valid) <= stray_bytes
        text = data.decode("cp1252" if guessed else "utf-8", "replace")
    if len(re.findall("[\0-\x08\x0e-\x19]", text[:2000].rstrip("\0"))) > 10:
        raise not_text
    return text.rstrip("\0"), guessed  # a power cut can leave zeros at the end of a log


def _find_separator(text: str) -> str:
    def splits_most_rows(separator: str) -> bool:
        rows = islice(_rows(text[:200_000], separator, strict=False), _SAMPLE_ROWS)
        widths = [len(row.cells) for row in rows if any(row.cells)]
        return sum(width > 1 for width in widths) > len(widths) / 2

    # The comma comes last, because the others share their files with decimal commas.
    return next(filter(splits_most_rows, "\t;|"), ",")


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """``strict`` reports broken quoting, which else ends the rows."""
    lines = ("\n" if _BLANK.match(line) else line for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line + 10:
                raise csv.Error
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"line {line}: a cell runs on and on. Look for a quotation mark that is not closed."
            ) from error
