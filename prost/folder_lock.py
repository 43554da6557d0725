"""The lock that lets one run at a time write an output folder.

The operating system holds it, so it ends with the process, however that ends.
"""

import errno
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from prost.errors import OutputError
from prost.safe_files import writing

_WINDOWS_LOCK = ".prost-lock"  # Windows cannot lock a folder itself
_RETRY_SECONDS = 0.05


class FolderInUse(OutputError):
    """Another run holds the lock."""


class FolderLock:
    """Enter it before looking at earlier results. It waits ``patience`` seconds for another run.

    A missing folder is made, and removed again if it is still empty at the end.
    """

    def __init__(self, folder: Path, patience: float = 0) -> None:
        self.folder = folder
        self._patience = patience
        self._handle: int | None = None
        self._made: list[Path] = []

    def __enter__(self) -> Self:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                self.renew()
                return self
            except FolderInUse:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(_RETRY_SECONDS)

    def __exit__(self, *exception: object) -> None:
        if sys.platform == "win32":  # its lock is a file in the folder
            self._release()
        with suppress(OSError):  # it holds results
            for folder in self._made:
                folder.rmdir()
        self._release()

    def renew(self) -> bool:
        """Make and lock the folder, if it has been deleted or replaced. Returns whether it had."""
        renewed = False
        with writing(self.folder):
            while not self._is_held():  # a run that ends may remove the folder meanwhile
                self._release()
                if self.folder.exists() and not self.folder.is_dir():
                    raise OutputError(
                        f"{self.folder}: this is a file. Give a folder for the results."
                    )
                missing = [up for up in (self.folder, *self.folder.parents) if not up.exists()]
                self.folder.mkdir(parents=True, exist_ok=True)
                self._handle = _lock(self.folder)
                self._made, renewed = missing, True
        return renewed

    def _is_held(self) -> bool:
        if self._handle is None:
            return False
        if sys.platform == "win32":  # where an open file keeps its folder in place
            return True
        try:
            return os.path.samestat(os.fstat(self._handle), self.folder.stat())
        except OSError:
            return False

    def _release(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            os.close(handle)


def _lock(folder: Path) -> int:
    """An open descriptor that holds the lock."""
    if sys.platform == "win32":
        import msvcrt

        handle = os.open(folder / _WINDOWS_LOCK, os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
    try:
        if sys.platform == "win32":
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):  # others mean that it has no locks
            os.close(handle)
            raise FolderInUse(
                f"{folder}: another prost live, segment or other command is writing there. "
                "Wait until it has ended, or choose another folder."
            ) from None
    return handle
