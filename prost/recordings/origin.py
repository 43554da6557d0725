"""Which recording a folder's results come from, so that no other takes their place."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from prost.errors import InputError
from prost.output_folder import is_claimed_with, results_in
from prost.run_files import CLAIMS, SUMMARY
from prost.safe_files import write_text
from prost.video.inputs import files_of

# Written before the results, since a run that is killed leaves clips but no summary.
ORIGIN = ".prost-origin.json"
_BLOCKS, _BLOCK_BYTES = 16, 4096


@dataclass(frozen=True)
class Origin:
    """A recording as a run found it, and that run's ``options``."""

    paths: list[str]  # resolved
    count: int  # of its files
    stamp: str  # of them all
    stamp_before_last: str
    last_size: int
    last_sample: str
    options: dict[str, Any]

    @classmethod
    def of(cls, paths: Sequence[Path], options: dict[str, Any]) -> Self:
        files = _files(paths)
        size = _status(files[-1])[0] if files else 0
        stamps = _stamp(files), _stamp(files[:-1])
        sample = _sample(files[-1], size) if files else ""
        return cls(list(map(os.path.realpath, paths)), len(files), *stamps, size, sample, options)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None unless the folder holds results of a job."""
        with suppress(OSError, ValueError, TypeError):
            if any(is_claimed_with(folder, files) for files in CLAIMS) and (
                (folder / SUMMARY).exists() or results_in(folder)
            ):
                return cls(**json.loads((folder / ORIGIN).read_bytes()))
        return None

    def write(self, folder: Path) -> None:
        write_text(folder / ORIGIN, json.dumps(dataclasses.asdict(self)))

    def is_within(self, paths: Sequence[Path]) -> bool:
        """Whether ``paths`` are this recording still, which may have grown or been moved."""
        files = _files(paths)[: self.count]
        if not files or len(files) < self.count:
            return False
        if list(map(os.path.realpath, paths[: len(self.paths)])) == self.paths:
            return _stamp(files) == self.stamp or (
                _stamp(files[:-1]) == self.stamp_before_last and self._goes_on_in(files[-1])
            )
        # A copy is a recording of its own while the original is there.
        moved = stamp_of(list(map(Path, self.paths))) != self.stamp
        return moved and _stamp(files) == self.stamp and self._goes_on_in(files[-1])

    def _goes_on_in(self, file: Path) -> bool:
        return _sample(file, self.last_size) == self.last_sample


def stamp_of(paths: Sequence[Path]) -> str:
    """Changes with the size or the time of any file that reading ``paths`` may open."""
    return _stamp(_files(paths))


def _stamp(files: Sequence[Path]) -> str:
    return hashlib.sha256(json.dumps(list(map(_status, files))).encode()).hexdigest()


def _files(paths: Sequence[Path]) -> list[Path]:
    files: list[Path] = []
    for path in paths:
        with suppress(OSError, InputError):  # opening it gives the message
            files += files_of(path)
    return files


def _status(file: Path) -> tuple[int, int]:
    with suppress(OSError):
        status = file.stat()
        return status.st_size, status.st_mtime_ns
    return 0, 0


def _sample(file: Path, size: int) -> str:
    """Of blocks throughout the first ``size`` bytes, but for the header, which recorders update."""
    digest, first = hashlib.sha256(), min(_BLOCK_BYTES, size // 2)
    if size:  # a pipe has none, and must not be read
        with suppress(OSError), file.open("rb") as stream:
            for block in range(_BLOCKS):
                place = stream.seek(first + (size - first) * block // _BLOCKS)
                digest.update(stream.read(min(_BLOCK_BYTES, size - place)))
    return digest.hexdigest()
