"""Deleting the oldest clips and pictures."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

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
    "crops": re.compile(rf"track{_NUMBER}\.jpg"),
}
_LONGEST_SHARE = 0.02  # of the time, for scanning folders with very many files


class _File(NamedTuple):
    """A clip's parts are deleted together, as a later one is recognised only beside the first."""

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
        return self.sweep_all({folder: last_event})[folder]

    def sweep_all(self, last_events: Mapping[Path, int]) -> dict[Path, tuple[int, int]]:
        """The same for several folders, which share the size."""
        files = sorted(
            (file, folder)
            for folder, last in last_events.items()
            for file in _own_files(folder, last)
        )
        excess = 0 if self.size is None else sum(file.size for file, _ in files) - self.size
        oldest = -float("inf") if self.days is None else time.time() - self.days * 86400
        deleted = dict.fromkeys(last_events, (0, 0))
        for file, folder in files:
            if excess <= 0 and file.modified >= oldest:
                break
            if not file.growing:
                for path in file.paths:
                    Path(path).unlink(missing_ok=True)
                count, freed = deleted[folder]
                deleted[folder] = count + len(file.paths), freed + file.size
                excess -= file.size
        return deleted


def deletion_record(files: int, size: int) -> dict[str, Any]:
    message = f"Deleted the oldest clips and pictures: {files}, {size / 1e6:.1f} MB."
    return {"message": message, "files": files, "bytes": size}


def sweep_pause(seconds: float) -> float:
    """From the start of a sweep that took so long to the next."""
    return min(seconds / _LONGEST_SHARE, 300)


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
            # A link, or a file with the number of a future event, is the user's.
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
