"""Taking an output folder for a live run, anew or to go on in it."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from prost.errors import OutputError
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
    """Keep other live runs out of ``folder`` meanwhile. Gives the point to go on from."""
    with ExitStack() as stack:
        if existed := os.path.isdir(folder):  # noqa: PTH112 (Path's can raise)
            stack.enter_context(_locked(folder))
        if resume and has_run(folder):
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
        if not existed:
            stack.enter_context(_locked(folder))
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


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with writing(folder):
        handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(
                f"{folder}: another prost live is writing there. Give each camera its own folder."
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)
