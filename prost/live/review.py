"""The events of one or more cameras, by day, for the review page."""

import json
import os
from bisect import bisect_left
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from sys import intern
from typing import Any, NamedTuple

BINS = 288  # of a timeline: five minutes each in a day
PAGE = 60  # events
_TAIL_BYTES = 200


class _Event(NamedTuple):
    start: float  # seconds since 1970
    event: int
    duration: float
    zones: tuple[str, ...]
    labels: tuple[str, ...]
    clip: str  # its suffix, or empty


class _Index:
    """Follows an ``events.jsonl``. Only lines that are new are read, unless it has been edited."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._forget()

    def _forget(self) -> None:
        self.events: list[_Event] = []
        self.zones: set[str] = set()
        self.labels: set[str] = set()
        self._inode = -1
        self._read = 0  # bytes
        self._tail = b""  # the last of them

    def refresh(self) -> None:
        try:
            with self._path.open("rb") as file:
                inode = os.fstat(file.fileno()).st_ino
                file.seek(self._read - len(self._tail))
                if inode != self._inode or file.read(len(self._tail)) != self._tail:
                    self._forget()
                    self._inode = inode
                    file.seek(0)
                count = len(self.events)
                for line in file:
                    if not line.endswith(b"\n"):  # it is being written
                        break
                    self._read, self._tail = self._read + len(line), line[-_TAIL_BYTES:]
                    self._add(line)
        except OSError:
            self._forget()
            return
        if len(self.events) > count:
            self.events.sort()  # a clock can be set back

    def position(self, time: float) -> int:
        return bisect_left(self.events, time, key=lambda event: event.start)

    def _add(self, line: bytes) -> None:
        try:
            record = json.loads(line)
            event = _Event(
                datetime.fromisoformat(record["start_utc"]).timestamp(),
                int(record["event"]),
                round(1000 * float(record["duration"])) / 1000,  # this also refuses NaN
                _names(record.get("zones"), ";"),
                _names(record.get("labels") or record.get("label"), ","),
                intern((record.get("clip") or "").rpartition(".")[2]),
            )
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            return  # a line that an editor or a power cut has damaged
        self.events.append(event)
        self.zones.update(event.zones)
        self.labels.update(event.labels)


class Review:
    """For one thread. ``folders`` are by the camera's name."""

    def __init__(self, folders: Mapping[str, Path]) -> None:
        self._indexes = {name: _Index(folder / "events.jsonl") for name, folder in folders.items()}

    def day(
        self,
        start: float,
        end: float,
        *,
        camera: str = "",
        zone: str = "",
        label: str = "",
        skip: int = 0,
    ) -> dict[str, Any]:
        """The events that begin in that span and pass the filters: a timeline of all, and a page.

        ``earlier`` and ``later`` are the nearest such events outside of it.
        """

        def passes(event: _Event) -> bool:
            return (not zone or zone in event.zones) and (not label or label in event.labels)

        for index in self._indexes.values():
            index.refresh()
        found: list[tuple[_Event, str]] = []
        timeline, earlier, later = [], [], []
        for name, index in self._indexes.items():
            if camera not in ("", name):
                continue
            events, first, last = index.events, index.position(start), index.position(end)
            counts = [0] * BINS
            for event in filter(passes, events[first:last]):
                counts[min(int((event.start - start) / (end - start) * BINS), BINS - 1)] += 1
                found.append((event, name))
            timeline.append({"camera": name, "counts": counts})
            earlier += [next((e.start for e in reversed(events[:first]) if passes(e)), None)]
            later += [next((e.start for e in events[last:] if passes(e)), None)]
        found.sort()
        indexes = self._indexes.values()
        return {
            "cameras": list(self._indexes),
            "zones": sorted({name for index in indexes for name in index.zones}),
            "labels": sorted({name for index in indexes for name in index.labels}),
            "timeline": timeline,
            "total": len(found),
            "events": [e._asdict() | {"camera": name} for e, name in found[skip : skip + PAGE]],
            "earlier": max(filter(None, earlier), default=None),
            "later": min(filter(None, later), default=None),
        }


def _names(text: str | None, separator: str) -> tuple[str, ...]:
    return tuple(map(intern, text.split(separator))) if text else ()
