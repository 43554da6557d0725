"""The summary of a recording, and the page that is made from it."""

import dataclasses
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from prost.ahead import LookAhead
from prost.events.page import PAGE, Footage, read_events, write_page
from prost.run_files import SUMMARY, InputState, Summary
from prost.subtractor import BackgroundSubtractor
from prost.video.frames import Result
from prost.video.source import STANDARD_INPUT, FileSource
from prost.video.time_of_day import TimeOfDay


class RecordingSummary(Summary):
    """``options`` are its last fields."""

    def __init__(
        self,
        source: FileSource,
        subtractor: BackgroundSubtractor,
        ahead: LookAhead,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(subtractor)
        self.time_of_day: TimeOfDay | None = None
        self.individuals: dict[str, Any] | None = None
        self._source, self._ahead, self._options = source, ahead, options
        self._first: tuple[int, float] | None = None  # index and time
        self._next_index, self._end = 0, 0.0
        self._scene_changes: list[dict[str, float]] = []

    @property
    def frames_covered(self) -> int:
        """With those that a scan has passed over."""
        return self._next_index - self._first[0] if self._first else 0

    def add(self, result: Result) -> None:
        super().add(result)
        self._first = self._first or (result.index, result.time)
        self._next_index, self._end = result.index + 1, result.time + result.duration
        if result.scene_change:
            self._scene_changes.append({"frame": result.index + 1, "time": round(result.time, 6)})

    def record(self) -> dict[str, Any]:
        record, source, stats = super().record(), self._source, self.stats
        first, start = self._first or (0, 0.0)
        if source.scanning is not None and stats.frames:
            cut_short = record["status"] in ("failed", "interrupted")
            frames = self.frames_covered if cut_short else source.frames_read - first
            stats = dataclasses.replace(stats, frames=frames)
        return record | {
            "frames": stats.frames,
            "timings": stats.timings(),
            "frame_rate": source.frame_rate,
            "duration": round(self._end - start, 6),
            "scene_changes": self._scene_changes,
            **self._ahead.record() | ({"causal": False} if self.individuals else {}),
            "start": round(start, 6),
            "end": round(self._end, 6),
            "files": [
                {"file": str(path), "start": round(time, 6), "start_frame": index + 1}
                | {"path": None if path == STANDARD_INPUT else os.path.realpath(path)}
                for path, time, index in source.parts
            ],
            "scan": source.scanning and source.scanning._asdict() | {"frames": self.stats.frames},
            "recorded": self.time_of_day and self.time_of_day.record(),
            "pixel_aspect": source.pixel_aspect,
            "individuals": self.individuals,
            **self._options,
        }

    def _input(self) -> InputState:
        source = self._source
        stopped = self.stats.stopped or source.was_stopped
        return InputState(
            str(source.path), source.frame_shape, source.warnings, stopped, source.damaged
        )


def read_summary(folder: Path) -> dict[str, Any] | None:
    """That of an earlier job in ``folder``."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and "fingerprint" in summary:
            return summary
    return None


def write_events_page(summary: Mapping[str, Any], folder: Path) -> None:
    footage = Footage.of(summary, folder)
    write_page(folder / PAGE, footage.name, [(footage, read_events(folder))])
