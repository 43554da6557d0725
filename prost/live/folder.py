"""Taking an output folder for a live run, anew or to go on in it."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from prost.errors import OutputError
from prost.folder_lock import FolderLock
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


@contextmanager
def taking(
    folder: Path, *, resume: bool, overwrite: bool, inputs: Sequence[Path]
) -> Iterator[Progress]:
    """Keep other runs out of ``folder`` meanwhile. Gives the point to go on from."""
    with FolderLock(folder):
        if resume and has_run(folder):
            for warning in _mend_tables(folder):
                logging.getLogger("prost").warning("%s", warning)
            progress = Progress.read(folder)
            _tidy(folder)
        else:
            if has_run(folder) and not overwrite:
                raise OutputError(
                    f"{folder}: holds an earlier run. Go on with --resume, choose another folder, "
                    "or replace it with --overwrite."
                )
            claim_folder(folder, LIVE_FILES, overwrite=overwrite, inputs=inputs)
            progress = Progress()
        yield progress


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
