"""Deleting the oldest clips and pictures."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from prost.output_folder import is_further_part, stem_of
from prost.safe_files import PARTIAL_SUFFIX

_NUMBER = "(?:[0-9]{6}|[1-9][0-9]{6,})"
# Each subfolder, and the exact names that a live run gives there.
_NAMES = {
    "clips": re.compile(rf"event(?P<event>{_NUMBER})(?P<part>-[1-9][0-9]*)?\.(?:mp4|mkv)"),
    "pictures": re.compile(rf"event(?P<event>{_NUMBER})\.jpg"),
    "snapshots": re.compile(r"snapshot-[0-9]{8}-[0-9]{9}\.png"),
    "masks": re.compile(rf"bin{_NUMBER}\.png"),
    "probability": re.compile(rf"bin{_NUMBER}\.png"),
}


class _File(NamedTuple):
    """The parts of a clip count as one: without the first, the others could not be recognised."""

    modified: float
    paths: list[str]
    size: int
    growing: bool


@dataclass(frozen=True)
class Retention:
    days: float | None = None
    size: int | None = None  # bytes

    def __bool__(self) -> bool:
        return self.days is not None or self.size is not None

    def sweep(self, folder: Path, last_event: int) -> tuple[int, int]:
        """Returns how many files and bytes went. A file being written counts, but stays."""
        files = sorted(_own_files(folder, last_event))
        excess = 0 if self.size is None else sum(file.size for file in files) - self.size
        oldest = -float("inf") if self.days is None else time.time() - self.days * 86400
        count = freed = 0
        for file in files:
            if freed >= excess and file.modified >= oldest:
                break
            if not file.growing:
                for path in file.paths:
                    Path(path).unlink(missing_ok=True)
                count, freed = count + len(file.paths), freed + file.size
        return count, freed


def _own_files(folder: Path, last_event: int) -> Iterator[_File]:
    for subfolder, pattern in _NAMES.items():
        if not (folder / subfolder).is_dir():
            continue
        with os.scandir(folder / subfolder) as scan:
            entries = list(scan)
        stems = {stem_of(entry.name) for entry in entries}
        parts: dict[str, list[os.DirEntry[str]]] = defaultdict(list)
        for entry in entries:
            match = pattern.fullmatch(entry.name.removesuffix(PARTIAL_SUFFIX))
            # prost makes no links, and has written nothing for an event that is yet to come.
            if not match or not entry.is_file(follow_symlinks=False):
                continue
            event, part = map(match.groupdict().get, ("event", "part"))
            if event and not 0 < int(event) <= last_event:
                continue
            if not part or is_further_part(stem_of(entry.name), stems):
                parts[event or entry.name].append(entry)
        for group in parts.values():
            with suppress(FileNotFoundError):
                yield _File(
                    max(entry.stat().st_mtime for entry in group),
                    [entry.path for entry in group],
                    sum(entry.stat().st_size for entry in group),
                    any(entry.name.endswith(PARTIAL_SUFFIX) for entry in group),
                )
