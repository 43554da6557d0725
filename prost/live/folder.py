"""Taking an output folder for a live run, anew or to go on in it."""

import dataclasses
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from prost.errors import OutputError
from prost.folder_lock import FolderLock
from prost.live.arming import CHOICE
from prost.live.edited import make_continuable
from prost.live.journal import LOG
from prost.live.progress import CHECKPOINT, Progress
from prost.output_folder import claim_folder, record_claim, results_in
from prost.run_files import FILES, SUMMARY
from prost.safe_files import PARTIAL_SUFFIX, writing

MODEL = ".prost-model.npz"  # for --resume, unless --save-model names a file
# Not the regions that were drawn: they are the user's work, and outlast --overwrite.
LIVE_FILES = (*FILES, LOG, CHECKPOINT, MODEL, "snapshots/snapshot-########-#########.png")


def has_run(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in (LOG, CHECKPOINT))  # noqa: PTH110


class LiveFolder:
    """Entering it keeps other runs out."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = FolderLock(path)
        self._renewing = threading.Lock()
        self._is_new = False

    def __enter__(self) -> Self:
        self._lock.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.__exit__(*exception)

    def take(self, *, resume: bool, overwrite: bool, inputs: Sequence[Path]) -> Progress:
        """Returns the point to go on from."""
        folder = self.path
        if resume and has_run(folder):
            warnings = _mend_tables(folder)
            progress = Progress.read(folder)
            _tidy(folder)
            return dataclasses.replace(progress, warnings=warnings)
        if has_run(folder) and not overwrite:
            raise OutputError(
                f"{folder}: holds an earlier run. Go on with --resume, choose another folder, "
                "or replace it with --overwrite."
            )
        claim_folder(folder, LIVE_FILES, overwrite=overwrite, inputs=inputs)
        if not resume:  # a new run is armed, whatever the last one was
            with writing(folder):
                (folder / CHOICE).unlink(missing_ok=True)
        return Progress()

    def renew(self) -> bool:
        """Make it again if it has been deleted, and say so. Raises if it is now another run's."""
        with self._renewing:
            self._is_new |= self._lock.renew()
            if not self._is_new:
                return False
            if has_run(self.path) or results_in(self.path):
                raise OutputError(f"{self.path}: now holds another run's results. Move it away.")
            record_claim(self.path, LIVE_FILES)
            self._is_new = False
            return True


def _tidy(folder: Path) -> None:
    """Remove what a kill left unplayable, and the summary, which is of a run that has ended."""
    if not os.access(folder, os.W_OK):
        raise OutputError(f"{folder}: cannot write there. Check its permissions.")
    with suppress(OutputError):  # a full disk must not keep a run from going on
        record_claim(folder, LIVE_FILES)
    with writing(folder):
        (folder / SUMMARY).unlink(missing_ok=True)
        for path in results_in(folder):
            if path.suffix == PARTIAL_SUFFIX:
                path.unlink()


def _mend_tables(folder: Path) -> list[str]:
    tables = (folder / name for name in LIVE_FILES if name.endswith((".csv", ".jsonl", ".txt")))
    with writing(folder):
        return list(filter(None, map(make_continuable, tables)))
