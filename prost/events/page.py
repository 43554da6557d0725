"""``events.html``: maps, counts, and a timeline of events. It needs no script and no server."""

import json
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from prost.events.charts import Charts, charts_of
from prost.events.totals import describe_individuals, describe_labels
from prost.pages import render
from prost.safe_files import write_text

PAGE = "events.html"
_PLAYABLE = (".mp4", ".m4v", ".mov", ".mkv", ".webm")  # what a browser can open at a given time
_TICK_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_MOST_TICKS = 7

Events = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Footage:
    """One recording: what it is called, where its results are, and which of its times were seen."""

    name: str
    folder: Path
    start: float = 0.0
    end: float = 0.0
    aspect: float = 16 / 9
    cuts: Sequence[float] = ()  # where a joined recording goes on in another file
    problems: Sequence[str] = field(default_factory=list)
    # Events name their file as it was given, which may have been in another working directory.
    paths: Mapping[str, str] = field(default_factory=dict)
    ignored: str = ""  # says what has been set aside
    recorded: str = ""  # says when it began, and how that is known
    counts: Mapping[str, Any] | None = None  # at zones and lines
    individuals: str = ""  # says how they were followed
    is_measured: bool = False  # the run was after more than events, so maps and counts lead
    labels: str = ""  # says how many tracks have each

    @classmethod
    def of(cls, summary: Mapping[str, Any], folder: Path) -> "Footage":
        files = summary["files"]
        name = "standard input" if summary["input"] == "-" else summary["input"]
        stopped = ["The run was interrupted here."] if summary["status"] == "interrupted" else []
        return cls(
            f"{files[0]['file']} and {len(files) - 1} more" if len(files) > 1 else name,
            folder,
            summary["start"],
            summary["end"],
            summary["width"] * summary.get("pixel_aspect", 1) / summary["height"],
            [file["start"] for file in files[1:]],
            [*summary["warnings"], *stopped, *filter(None, [summary["error"]])],
            {file["file"]: file["path"] for file in files if file.get("path")},
            (summary.get("ignored") or {}).get("message", ""),
            (summary.get("recorded") or {}).get("message", ""),
            summary.get("counts"),
            describe_individuals(summary),
            not {"tracks", "boxes", "mot", "positions", "counts"}.isdisjoint(summary["written"]),
            describe_labels(summary),
        )

    def charts(self) -> Charts | None:
        return charts_of(self.folder, self.counts, self.start, self.end) if self.counts else None

    def has(self, file: str) -> bool:
        return (self.folder / file).is_file()

    def place(self, time: float) -> str:
        """On the timeline, in percent."""
        return f"{100 * (time - self.start) / max(self.end - self.start, 1e-9):.3f}"

    def ticks(self) -> list[float]:
        least = (self.end - self.start) / _MOST_TICKS
        step = next((s for s in _TICK_SECONDS if s >= least), 86400 * math.ceil(least / 86400))
        return list(range(step * math.ceil(self.start / step), math.ceil(self.end), step))


def read_events(folder: Path) -> list[dict[str, Any]]:
    try:
        return list(map(json.loads, (folder / "events.jsonl").read_bytes().splitlines()))
    except (OSError, ValueError):  # removed or edited since
        return []


def write_page(path: Path, title: str, recordings: Sequence[tuple[Footage, Events]]) -> None:
    def link(target: Path) -> str:
        try:
            return quote(os.fsencode(Path(os.path.relpath(target, path.parent)).as_posix()))
        except ValueError:  # on another drive
            return target.absolute().as_uri()

    def source_link(event: Mapping[str, Any], footage: Footage) -> str | None:
        if Path(event["file"]).suffix.lower() not in _PLAYABLE:
            return None
        file = Path(footage.paths.get(event["file"], event["file"]))
        return f"{link(file)}#t={max(0, event['file_time'] - 1):.1f}"

    page = render(
        "prost.events",
        "page.html",
        {"clock": clock, "link": link, "source_link": source_link, "file_name": os.path.basename},
        title=title,
        recordings=recordings,
        labels=_label_counts(recordings),
        count=sum(len(events) for _, events in recordings),
        seconds=sum(footage.end - footage.start for footage, _ in recordings),
    )
    write_text(path, page)


def _label_counts(recordings: Sequence[tuple[Footage, Events]]) -> dict[str, int]:
    """How many events have each label. Those of a run with labels that have none are under ""."""
    texts = (event["labels"] for _, events in recordings for event in events if "labels" in event)
    return dict(Counter(name for text in texts for name in text.split(",")).most_common())


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds + 1e-6), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"
