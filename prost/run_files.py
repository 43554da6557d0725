"""What ``prost segment`` writes, and into which folder."""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from prost import __version__
from prost.ahead import LookAhead
from prost.events.options import LABEL_FILES, MEASURE_FILES, SCENE_FILES
from prost.events.overlay import Overlay
from prost.events.stage import TrackingStage
from prost.model_log import ModelLog
from prost.pipeline import Extras, RunStats
from prost.plate import PlateSink
from prost.subtractor import BackgroundSubtractor
from prost.video import draw
from prost.video.frames import Result, Sink
from prost.video.inputs import CDNET_FRAMES
from prost.video.sinks import MaskSink, VideoSink
from prost.video.source import STANDARD_INPUT, FileSource
from prost.video.time_of_day import TimeOfDay
from prost.video.timeline import MAX_GAP_SECONDS

SUMMARY, PLATE = "summary.json", "plate.png"
_VIDEOS = ("overlay", "foreground", "background")
_FIRST_FILES = (SUMMARY, PLATE, "masks/bin######.png", *(f"{v}.mp4" for v in _VIDEOS), *SCENE_FILES)
FILES = (*_FIRST_FILES, "probability/bin######.png", *MEASURE_FILES, *LABEL_FILES)
CLAIMS = (FILES, _FIRST_FILES)  # by which a folder is known, also one of an earlier release


class ProbabilitySink:
    """Writes the foreground probability under the names of masks, as grey from 0 to 255."""

    def __init__(self, folder: Path) -> None:
        self._files = MaskSink(folder)

    def write(self, result: Result) -> None:
        assert result.probability is not None
        grey = cv2.convertScaleAbs(result.probability, alpha=255)
        # Rounding must not carry a value across the mask's threshold.
        grey[(grey == 128) & (result.mask != 255)] = 127
        self._files.write(dataclasses.replace(result, mask=grey))

    def close(self) -> None:
        self._files.close()


def extras_for(kinds: Collection[str]) -> Extras:
    """What the sinks of ``kinds`` and the summary need of each result."""
    return Extras(
        background="background" in kinds, probability="probability" in kinds, details=True
    )


def tracking_record(stage: TrackingStage | None) -> dict[str, Any]:
    """For a summary."""
    return {
        "tracks": stage and stage.track_count,
        "ignored": stage and stage.ignored(),
        "counts": stage and stage.totals(),
        "labels": stage and stage.labels(),
    }


def picture_sinks(
    kinds: Collection[str],
    folder: Path,
    frame_rate: float,
    pixel_aspect: float,
    longest_pause: float = MAX_GAP_SECONDS,
) -> list[Sink]:
    """A sink for each of ``masks``, ``probability``, ``plate`` and the videos in ``kinds``."""
    sinks: list[Sink] = [MaskSink(folder / "masks")] if "masks" in kinds else []
    if "probability" in kinds:
        sinks.append(ProbabilitySink(folder / "probability"))
    if "plate" in kinds:
        sinks.append(PlateSink(folder / PLATE))
    return sinks + [
        VideoSink(
            folder / f"{kind}.mp4",
            frame_rate,
            _painter(kind),
            pixel_aspect=pixel_aspect,
            longest_pause=longest_pause,
        )
        for kind in _VIDEOS
        if kind in kinds
    ]


def _painter(kind: str) -> Callable[[Result], np.ndarray]:
    if kind == "overlay":
        return Overlay()
    display = draw.Display()

    def paint(result: Result) -> np.ndarray:
        if kind == "background":
            assert result.background is not None
            return display(result.background)
        return draw.foreground(display(result.frame), result.mask)

    return paint


def folder_names(inputs: Sequence[Path], reserved: Collection[str] = ()) -> list[str]:
    """A different name for each input: the shortest of its possible names that no other shares."""
    options = [_possible_names(Path(os.path.abspath(path))) for path in inputs]  # noqa: PTH100
    # Many file systems ignore case.
    users = Counter(name for names in options for name in set(map(str.casefold, names)))
    taken = set(map(str.casefold, reserved))
    chosen = []
    for names in options:
        free = (name for name in names if name.casefold() not in taken)
        name = next((name for name in free if users[name.casefold()] == 1), None)
        number = 0
        while name is None:
            numbered = f"{names[0]}-{(number := number + 1)}"
            name = (
                None if numbered.casefold() in users or numbered.casefold() in taken else numbered
            )
        taken.add(name.casefold())
        chosen.append(name)
    return chosen


def _possible_names(path: Path) -> list[str]:
    if path.name == CDNET_FRAMES:
        path = path.parent
    stem, suffix = (path.name, "") if os.path.isdir(path) else (path.stem, path.suffix)  # noqa: PTH112
    stem = stem.strip(". ") or "input"
    names = [stem, f"{path.parent.name}-{stem}"]
    return names + [f"{name}-{suffix[1:]}" for name in names if suffix]


class Summary:
    """Follows a run, for ``summary.json``."""

    def __init__(
        self, source: FileSource, subtractor: BackgroundSubtractor, ahead: LookAhead
    ) -> None:
        self.stats, self.ahead = RunStats(), ahead
        self.error: str | None = None
        self._source, self._subtractor = source, subtractor
        self.tracking: TrackingStage | None = None
        self.time_of_day: TimeOfDay | None = None
        self.individuals: dict[str, Any] | None = None
        self._log = ModelLog()
        self._first: tuple[int, float] | None = None  # index and time
        self._next_index, self._end = 0, 0.0
        self._scene_changes: list[dict[str, float]] = []

    def add(self, result: Result) -> int:
        """Returns the number of frames that the run has advanced by."""
        advance = result.index + 1 - self._next_index if self._first else 1
        self._first = self._first or (result.index, result.time)
        self._next_index, self._end = result.index + 1, result.time + result.duration
        self._log.add(result)
        if result.scene_change:
            self._scene_changes.append({"frame": result.index + 1, "time": round(result.time, 6)})
        return advance

    @property
    def status(self) -> str:
        if self.error is not None:
            return "failed"
        if self.stats.stopped or self._source.was_stopped:
            return "interrupted"
        return "damaged" if self._source.damaged else "complete"

    def record(self) -> dict[str, Any]:
        source, stats = self._source, self.stats
        first, start = self._first or (0, 0.0)
        if source.scanning is not None and stats.frames:  # it also covers those that it passes over
            last = (
                self._next_index if self.status in ("failed", "interrupted") else source.frames_read
            )
            stats = dataclasses.replace(stats, frames=last - first)
        return {
            "version": __version__,
            "input": str(source.path),
            "status": self.status,
            "partial": self.status != "complete",
            "error": self.error,
            "warnings": source.warnings,
            "frames": stats.frames,
            "width": source.frame_shape[1],
            "height": source.frame_shape[0],
            "frame_rate": source.frame_rate,
            "duration": round(self._end - start, 6),
            "scene_changes": self._scene_changes,
            "backend": self._subtractor.backend,
            "settings": dataclasses.asdict(self._subtractor.settings),
            "timings": stats.timings(),
            **self.ahead.record() | ({"causal": False} if self.individuals else {}),
            "start": round(start, 6),
            "end": round(self._end, 6),
            "files": [
                {"file": str(path), "start": round(time, 6), "start_frame": index + 1}
                | {"path": None if path == STANDARD_INPUT else os.path.realpath(path)}
                for path, time, index in source.parts
            ],
            "events": self.tracking and self.tracking.event_count,
            "scan": source.scanning and source.scanning._asdict() | {"frames": self.stats.frames},
            **tracking_record(self.tracking),
            **self._log.record(),
            "recorded": self.time_of_day and self.time_of_day.record(),
            "pixel_aspect": source.pixel_aspect,
            "individuals": self.individuals,
        }
