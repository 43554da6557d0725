"""What happens in a live run, passed at once to the log, the page, the terminal and receivers."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any

from prost.live.tables import GrowingFile

LOG = "log.jsonl"
KEPT = 50  # entries for the page, and warnings for the summary

Record = dict[str, Any]

_WARNINGS = {
    *("source_lost", "source_back", "size_change", "file_warning", "resume_warning"),
    *("receiver_down", "receiver_back", "message_dropped", "write_failed", "write_resumed"),
    *("view_lost", "view_back", "recording_lost", "recording_back"),
    *("detector_failed", "detector_back"),
}
# These are so many that they would push the events off the page.
_NOT_ON_THE_PAGE = {"message_dropped", "deleted", "zone_entered", "zone_left", "line_crossed"}

_logger = logging.getLogger("prost")


class Journal:
    """Any thread may add to it."""

    def __init__(self, camera: str) -> None:
        self.file: GrowingFile | None = None
        self.forward: Callable[[Record], None] = lambda entry: None
        self.warnings: deque[str] = deque(maxlen=KEPT)
        self._camera = camera
        self._recent: deque[Record] = deque(maxlen=KEPT)
        self._lock = threading.Lock()

    def add(self, kind: str, record: Record) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        entry = {"type": kind, "utc": now, **record, "camera": self._camera}
        self.remember([entry])
        if kind in _WARNINGS:
            _logger.warning("%s", entry["message"])
            self.warnings.append(entry["message"])
        elif kind in ("armed", "disarmed"):
            _logger.info("%s", entry["message"])
        # Outside the lock, as writing and sending may add entries of their own.
        if self.file is not None:
            self.file.write_json(entry)
        self.forward(entry)

    def say(self, kind: str, message: str) -> None:
        self.add(kind, {"message": message})

    def remember(self, entries: Iterable[Record]) -> None:
        with self._lock:
            self._recent.extend(e for e in entries if e["type"] not in _NOT_ON_THE_PAGE)

    def recent(self) -> list[Record]:
        with self._lock:
            return list(self._recent)
