"""Where a recorder's files go."""

from collections.abc import Sequence
from pathlib import Path

from prost.events.clips import Clips
from prost.events.lines import AtomicLineFile, LineFile
from prost.safe_files import write_bytes, writing


class Store:
    """The output folder of a recording. What cannot be written is an error."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def lines(self, name: str, columns: Sequence[str] | None = None) -> LineFile:
        file = AtomicLineFile(self.folder / name)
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

    def clips(self, recorder: Clips) -> Clips:
        """A live run wraps the ``recorder``, to guard the disk or to use a second stream."""
        return recorder
