"""How far the runs in a folder have come, so that the next one goes on from there."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

from prost.errors import InputError
from prost.live.journal import LOG, Record
from prost.live.tables import last_records, last_rows

# It holds what the results do not: the timeline's start, and the open event, tracks and visits.
CHECKPOINT = ".prost-progress.json"


@dataclass(frozen=True, kw_only=True)
class Progress:
    """Counts and ``seconds`` are the highest that have been given out."""

    frames: int = 0
    events: int = 0
    tracks: int = 0
    seconds: float = 0.0
    origin: datetime | None = None  # of the first frame of the first run
    last_activity: datetime | None = None
    drawn_over: Any = None  # the region options of the run whose page saved regions
    zones_drawn_over: Any = None  # the same for zones and lines
    unfinished: Record | None = None  # the event whose end is not in the log
    unfinished_tracks: list[Record] = field(default_factory=list)  # rows that the table lacks
    unfinished_visits: list[Record] = field(default_factory=list)
    log: list[Record] = field(default_factory=list)  # its last entries
    warnings: list[str] = field(default_factory=list)  # of tables that were moved aside

    @classmethod
    def read(cls, folder: Path) -> Self:
        """The checkpoint may be missing or behind, so the results are consulted too."""
        try:
            return cls._read(folder)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"{folder}: cannot resume, as its records cannot be read: {error}. "
                "Choose another folder."
            ) from error

    def first_time(self) -> float:
        """The time of a frame that comes now. It counts the pause between runs, and only rises."""
        elapsed = (datetime.now(UTC) - self.origin).total_seconds() if self.origin else 0.0
        return max(elapsed, self.seconds)

    def still_lost(self, subject: str) -> Record | None:
        """The log's last loss of the ``source`` or the ``view``, unless that has come back."""
        entries = [e for e in self.log if e["type"] in (f"{subject}_lost", f"{subject}_back")]
        return entries[-1] if entries and entries[-1]["type"].endswith("_lost") else None

    @classmethod
    def _read(cls, folder: Path) -> Self:
        saved, summary = _json(folder / CHECKPOINT), _json(folder / "summary.json")
        log = [entry for entry in last_records(folder / LOG) if "type" in entry]
        events = last_records(folder / "events.jsonl")
        unfinished = _unfinished(saved.get("ongoing"), log, events, folder)
        ended = last_rows(folder / "tracks.csv")
        written = {row.get("track") for row in ended}
        cut = [row for row in saved.get("ongoing_tracks", ()) if str(row["track"]) not in written]
        rows: list[Record] = [
            *log,
            *events,
            *last_records(folder / "boxes.jsonl"),
            unfinished or {},
        ]
        rows += [*ended, *cut, *last_rows(folder / "boxes.csv")]
        visits = last_rows(folder / "visits.csv")
        left = set(map(_visit_key, visits))
        inside = [v for v in saved.get("ongoing_visits", ()) if _visit_key(v) not in left]
        rows += [*visits, *inside]
        for name in "crossings.csv", "counts.csv", "positions.csv":
            rows += last_rows(folder / name)
        rows += last_rows(folder / "mot.txt", ("frame", "track"))
        tracks = [number for row in rows for number in str(row.get("tracks") or "").split()]

        def highest(*names: str, among: Iterable[Any] = ()) -> float:
            values = [*among, *(row.get(name) for row in rows for name in names)]
            return max((float(value) for value in values if value), default=0)

        frames = saved.get("frames", summary.get("frames")), *_numbers(folder / "masks")
        event = int(highest("event", among=[saved.get("events")]))
        taken = _numbers(folder / "clips") | _numbers(folder / "pictures")
        while event + 1 in taken:  # a full disk may have had room for a clip and not its record
            event += 1
        return cls(
            frames=int(highest("frame", "start_frame", "end_frame", among=frames)),
            events=event,
            tracks=int(highest("track", among=[saved.get("tracks"), *tracks])),
            seconds=highest("time", "start", "end", among=[saved.get("seconds")]),
            origin=_date(saved.get("origin_utc")) or _origin(rows, summary),
            last_activity=last_activity(folder),
            drawn_over=saved.get("drawn_over"),
            zones_drawn_over=saved.get("zones_drawn_over"),
            unfinished=unfinished,
            unfinished_visits=inside,
            unfinished_tracks=cut,
            log=log,
        )


def last_event(folder: Path) -> int:
    """The highest number that the run there has given out, as of its last checkpoint."""
    count = _json(folder / CHECKPOINT).get("events") if folder.is_dir() else 0
    return count if isinstance(count, int) else 0


def last_activity(folder: Path) -> datetime | None:
    rows = last_rows(folder / "activity.csv")
    return _date(rows[-1]["time"]) if rows else None


def _unfinished(
    ongoing: Record | None, log: list[Record], events: list[Record], folder: Path
) -> Record | None:
    starts = [entry for entry in log if entry["type"] == "motion_start"]
    # Of two with one number, the checkpoint's is the later.
    candidates = [*([ongoing] if ongoing else []), *starts[-1:]]
    last = max(candidates, key=lambda record: record["event"], default=None)
    if last is None or any(e["type"] == "motion_end" and e["event"] >= last["event"] for e in log):
        return None
    if events and events[-1]["event"] >= last["event"]:  # a full disk can leave the log behind
        return events[-1] if events[-1]["event"] == last["event"] else None
    record = {key: value for key, value in last.items() if key not in ("type", "utc", "camera")}
    if "end" not in record:
        lasted = datetime.fromisoformat(last["utc"]) - datetime.fromisoformat(last["start_utc"])
        duration = max(lasted, timedelta()).total_seconds()
        record |= {"end": round(last["start"] + duration, 6), "duration": duration}
        record |= {"end_frame": last["start_frame"], "end_utc": last["utc"]}
    for kind in ("clip", "picture"):
        found = (folder / f"{kind}s").glob(f"event{last['event']:06d}.???")
        if (path := next(found, None)) or (folder / f"{kind}s").is_dir():
            record[kind] = path and f"{kind}s/{path.name}"
    return record | {"cut_short": True}


def _visit_key(row: Record) -> tuple[str, str, float]:
    # In a table, a name that could be taken for a formula has a quotation mark before it.
    return str(row.get("zone")).lstrip("'"), str(row.get("track")), float(row.get("start") or 0)


def _origin(rows: list[Record], summary: Record) -> datetime:
    for row in reversed(rows):
        if date := _date(row.get("start_utc")):
            return date - timedelta(seconds=float(row["start"]))
    return _date(summary.get("started_utc")) or datetime.now(UTC)


def _numbers(folder: Path) -> set[int]:
    """Those in the names of prost's files there."""
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208 (there may be millions)
    matches = (re.fullmatch(r"(?:event|bin)([0-9]{6,})\.\w{3}(?:\.partial)?", n) for n in names)
    return {int(match[1]) for match in matches if match}


def _json(path: Path) -> Record:
    with suppress(FileNotFoundError, ValueError):  # a power cut can leave it empty
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _date(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text).astimezone(UTC) if text else None
