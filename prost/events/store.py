"""Where a recorder's files go."""

from collections.abc import Sequence
from pathlib import Path

from prost.events.clips import ClipRecorder
from prost.events.lines import LineFile
from prost.safe_files import write_bytes, writing


class Store:
    """A folder. With ``follow``, text files can be read while they grow."""

    def __init__(self, folder: Path, *, follow: bool = False) -> None:
        self.folder = folder
        self._follow = follow

    def lines(self, name: str, columns: Sequence[str] | None = None) -> LineFile:
        file = LineFile(self.folder / name, follow=self._follow)
        if columns is not None:
            file.write_rows(columns)
        return file

    def keep(self, name: str, data: bytes) -> bool:
        """Write a whole file. Returns whether it is there."""
        path = self.folder / name
        with writing(path.parent):
            path.parent.mkdir(exist_ok=True)
        write_bytes(path, data)
        return True

    def clips(self, recorder: ClipRecorder) -> ClipRecorder:
        """The place to wrap the recorder of clips."""
        return recorder
