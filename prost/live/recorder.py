"""A camera's recorder, which also notifies, and which other threads may ask and interrupt."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from prost.events.dates import Dates
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.recorder import SceneRecorder
from prost.events.store import Store
from prost.live.journal import Record
from prost.video.frames import Result

_BEHIND = 3  # frames that wait to be written, beyond which a clip drops pictures to catch up
_DRAIN_SECONDS = 10.0


@dataclass(frozen=True, kw_only=True)
class Live:
    """What a recorder needs of a live run."""

    clock: Callable[[float], datetime]  # the date of a frame's time
    notify: Callable[[str, Record], None] = lambda kind, record: None  # gets entries for the log
    show: Callable[[int, bytes], None] = lambda event, jpeg: None  # called before `notify`
    newest: Callable[[], int] = lambda: -1  # the index of the last frame that has been tracked
    last_activity: datetime | None = None  # of the last row that is already in the table


class LiveRecorder(SceneRecorder):
    """Without a ``store`` it only notifies. Events always name zones, as any may be drawn later."""

    def __init__(
        self,
        store: Store | None,
        frame_rate: float,
        recording: Recording,
        live: Live,
        pixel_aspect: float = 1,
    ) -> None:
        super().__init__(
            *(store, frame_rate, recording),
            pixel_aspect=pixel_aspect,
            dates=Dates(live.clock),
            zoned=True,
            last_activity=live.last_activity,
        )
        self._live = live
        self._lock = threading.Condition()
        self._naming: Naming | None = None
        self._events.on_event, self._counts.on_count = self._on_event, self._on_count
        self._events.is_behind = lambda index: live.newest() - index > _BEHIND

    def write(self, result: Result) -> None:
        with self._lock:
            self._naming = result.scene.naming
            self._report_detector()
            if result.scene.change_begins:
                self._live.notify("scene_change", {"frame": result.index + 1})
            super().write(result)
            self._lock.notify_all()

    def close(self) -> None:
        with self._lock:
            self._report_detector()
            super().close()

    def interrupt(self) -> None:
        """End the present event, as no frames come for now. Those that wait are written first."""
        newest = self._live.newest()
        with self._lock:
            self._lock.wait_for(lambda: self._events.last_index >= newest, _DRAIN_SECONDS)
            self._report_detector()
            self._events.write_late_events()
            if not self._events.last_index > newest >= 0:  # or else frames have come again
                self._events.end_event()

    def ongoing(self) -> Record:
        """For the checkpoint: the records of what would be written if the run ended now."""
        with self._lock:
            return {
                "ongoing": self._events.ongoing(),
                "ongoing_tracks": self._tracks.ongoing() if self._tracks else [],
                "ongoing_visits": self._counts.ongoing(),
            }

    def _report_detector(self) -> None:
        while self._naming is not None and self._naming.notices:
            kind, message = self._naming.notices.popleft()
            self._live.notify(kind, {"message": message})

    def _on_event(self, kind: str, record: Record, picture: bytes) -> None:
        self._live.show(record["event"], picture)
        self._live.notify(kind, record)

    def _on_count(self, kind: str, record: Record) -> None:
        event = self._events.event
        self._live.notify(kind, record | {"event": event and event.number})
