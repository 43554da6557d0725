"""Whether a camera is armed: by its schedule, or by a manual override."""

import json
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from prost.errors import OutputError
from prost.live.schedule import Schedule
from prost.safe_files import write_text

CHOICE = ".prost-armed.json"

_logger = logging.getLogger("prost")


class _Choice(NamedTuple):
    armed: bool
    at: datetime  # by the local clock


class Arming:
    """A choice holds until the schedule next changes. Any thread may use it.

    The choice is kept in ``folder``, where it outlasts a restart, and another process can make it.
    """

    def __init__(self, schedule: Schedule, folder: Path | None) -> None:
        self.on_change: Callable[[bool, str], None] = lambda armed, cause: None
        self._schedule = schedule
        self._file = folder / CHOICE if folder else None
        self._lock = threading.RLock()
        self._choice: _Choice | None = None
        self._saved: bytes | None = None
        self.armed = True
        self.refresh()

    def choose(self, armed: bool, cause: str) -> None:
        """``cause`` ends a sentence, such as "from the page"."""
        with self._lock:
            self._choice = _Choice(armed, datetime.now())
            if self._file is not None:
                text = json.dumps({"armed": armed, "at": self._choice.at.isoformat()})
                try:
                    write_text(self._file, text)
                    self._saved = text.encode()
                except OutputError as error:
                    _logger.warning("%s A restart will forget the change of arming.", error)
            self._set(armed, cause)

    def refresh(self) -> None:
        """Follow the schedule and the file."""
        with self._lock:
            self._read()
            now = datetime.now()
            if self._choice and now < (self._schedule.next_change(self._choice.at) or datetime.max):
                self._set(self._choice.armed, "from the page")
            else:
                self._set(self._schedule.is_armed(now), "by the schedule")

    def describe(self) -> dict[str, Any]:
        """``until`` is when the schedule will switch it."""
        until = self._schedule.next_change(datetime.now())
        if until is not None and self._schedule.is_armed(until) == self.armed:
            until = self._schedule.next_change(until)
        return {"armed": self.armed, "until": until and until.astimezone().isoformat()}

    def _read(self) -> None:
        with suppress(OSError, ValueError, KeyError, TypeError):  # there is none, or it is damaged
            if self._file is not None and (saved := self._file.read_bytes()) != self._saved:
                record = json.loads(saved)
                at = datetime.fromisoformat(record["at"]).replace(tzinfo=None)
                self._choice, self._saved = _Choice(record["armed"] is not False, at), saved

    def _set(self, armed: bool, cause: str) -> None:
        if armed != self.armed:
            self.armed = armed
            self.on_change(armed, cause)
