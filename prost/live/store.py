"""The output folder of a live run. What cannot be written is a warning, and the run goes on."""

import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from prost.errors import OutputError
from prost.events.clips import Clips
from prost.events.store import Store
from prost.live.folder import LiveFolder
from prost.live.tables import GrowingFile, last_records, last_rows
from prost.run_files import VIDEOS
from prost.video.frames import Result, Sink

# Clips and pictures leave this much free, or a twentieth of a small disk, for the records.
RESERVE_BYTES = 100 * 10**6
_ROOM = "clips and pictures"


class LiveStore(Store):
    """``log`` gets ``write_failed`` and ``write_resumed``, once as a fault begins and ends."""

    def __init__(
        self,
        folder: Path,
        log: Callable[[str, dict[str, Any]], None],
        lock: LiveFolder | None = None,
    ) -> None:
        super().__init__(folder)
        self.replace_clips: Callable[[Clips], Clips] = lambda recorder: recorder
        self._folder_lock = lock
        self.files: dict[str, GrowingFile] = {}
        self.troubles: dict[str, str] = {}  # by what could not be written
        self._log = log
        self._lock = threading.Lock()

    def lines(self, name: str, columns: Sequence[str] | None = None) -> GrowingFile:
        if name not in self.files:
            path, report = self.folder / name, partial(self.report, name)
            self.files[name] = GrowingFile(path, columns, report, self._warn, self.holds_folder)
        return self.files[name]

    def keep(self, name: str, data: bytes) -> bool:
        if self.has_room():
            with self.trying("pictures"):
                return super().keep(name, data)
        return False

    def clips(self, recorder: Clips) -> Clips:
        return _Clips(self.replace_clips(recorder), self)

    def guard(self, kind: str, sink: Sink) -> Sink:
        """For the sink of that ``kind`` of ``--write``."""
        return _Pictures(sink, self, "video" if kind in VIDEOS else "masks")

    def holds_folder(self) -> bool:
        """Call it before any writing or deleting. A folder that has been deleted is made again."""
        try:
            renewed = self._folder_lock is not None and self._folder_lock.renew()
        except OutputError as error:
            self.report("the folder", error)
            return False
        self.report("the folder", None)
        if renewed:
            self._warn(f"{self.folder}: it was deleted or moved, and has been made again.")
        return True

    def need_folder(self) -> Path:
        if not self.holds_folder():
            raise OutputError(f"{self.folder}: it was deleted, and cannot be written again.")
        return self.folder

    def has_room(self) -> bool:
        if not self.holds_folder():
            return False
        try:
            total, _, free = shutil.disk_usage(self.folder)
        except OSError:
            return True  # the attempt to write will name the cause
        # Hysteresis, or each small deletion would log that writing has resumed.
        reserve = min(RESERVE_BYTES, total / 20) * (1.2 if _ROOM in self.troubles else 1)
        full = total > 0 and free < reserve  # some network file systems report no size
        advice = "Clips and pictures stop until there is room. Set or lower --keep-size."
        problem = OutputError(f"{self.folder}: the disk is full. {advice}") if full else None
        self.report(_ROOM, problem)
        return not full

    @contextmanager
    def trying(self, what: str) -> Iterator[None]:
        try:
            yield
        except OutputError as error:
            self.report(what, error)
        else:
            self.report(what, None)

    def flush(self) -> None:
        """Try again what is waiting for room."""
        for file in list(self.files.values()):
            file.flush()

    def complete_event(self, record: dict[str, Any]) -> None:
        """Add it to each file of events that a kill has left without it."""
        jsonl, table = self.files["events.jsonl"], self.files["events.csv"]
        if record["event"] not in [found.get("event") for found in last_records(jsonl.path)]:
            jsonl.write_json(record)
        if str(record["event"]) not in [row.get("event") for row in last_rows(table.path)]:
            table.write_named(record)

    def complete_row(self, name: str, row: dict[str, Any]) -> None:
        """Add it to that table, even if this run does not record such rows."""
        is_open = name in self.files
        self.lines(name, list(row)).write_named(row)
        if not is_open:  # whoever opens it later may have other columns
            self.files[f"{name}, of the last run"] = self.files.pop(name)

    def close(self) -> None:
        """Raises if any file has lost lines for good."""
        for file in reversed(self.files.values()):  # the log last
            file.close()
        if lost := [f"{file.lost} of {name}" for name, file in self.files.items() if file.lost]:
            raise OutputError(
                f"{self.folder}: lines could not be written: {', '.join(lost)}. "
                "Check the permissions and the free space."
            )

    def report(self, what: str, error: OutputError | None) -> None:
        """Take the outcome of an attempt to write ``what``."""
        with self._lock:
            if (error is None) == (what not in self.troubles):
                return
            if error is None:
                del self.troubles[what]
            else:
                self.troubles[what] = str(error)
        if error is None:
            self._log("write_resumed", {"message": f"{self.folder}: writing {what} again."})
        else:
            self._log("write_failed", {"message": f"{error} Detection and messages go on."})

    def _warn(self, message: str) -> None:
        self._log("file_warning", {"message": message})


class _Clips:
    """A clip that runs out of room ends there, and one that fails costs nothing else."""

    def __init__(self, recorder: Clips, store: LiveStore) -> None:
        self._recorder, self._store = recorder, store
        self._writing = False
        self._clip: Path | None = None

    def add(self, result: Result, earliest: float, hurry: bool = False) -> None:
        if self._writing and not self._store.has_room():
            self._end()
        self._attempt(self._recorder.add, result, earliest, hurry)

    def start(self, path: Path, event_start: float) -> None:
        self._writing = self._store.has_room()
        if self._writing:
            self._attempt(self._recorder.start, path, event_start)

    def finish(self) -> Path | None:
        self._end()
        clip, self._clip = self._clip, None
        return clip

    def _end(self) -> None:
        if self._writing:
            self._writing = False
            self._clip = self._attempt(self._recorder.finish)
            if self._clip is not None:
                self._store.report("clips", None)

    def _attempt(self, step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except OutputError as error:
            self._store.report("clips", error)
            return None


class _Pictures:
    """A sink of ``--write``. Masks go on when there is room again; a video cannot."""

    def __init__(self, sink: Sink, store: LiveStore, what: str) -> None:
        self._sink: Sink | None = sink
        self._store, self._what = store, what

    def write(self, result: Result) -> None:
        if self._sink is not None and self._store.has_room():
            try:
                self._sink.write(result)
                if self._what == "masks":
                    self._store.report(self._what, None)
                return
            except OutputError as error:
                self._store.report(self._what, error)
        if self._what == "video":
            self.close()

    def close(self) -> None:
        sink, self._sink = self._sink, None
        try:
            if sink is not None:
                sink.close()
        except OutputError as error:
            self._store.report(self._what, error)
