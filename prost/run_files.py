"""The files that ``segment`` and ``live`` share: their names, the pictures and the summary."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from prost import __version__
from prost.events.options import LABEL_FILES, MEASURE_FILES, SCENE_FILES
from prost.events.overlay import Overlay
from prost.events.stage import TrackingStage
from prost.model_log import ModelLog
from prost.pipeline import Extras, RunStats
from prost.plate import PlateSink
from prost.safe_files import write_json
from prost.subtractor import BackgroundSubtractor
from prost.video import draw
from prost.video.frames import Result, Sink
from prost.video.sinks import MaskSink, VideoSink
from prost.video.timeline import MAX_GAP_SECONDS

SUMMARY, PLATE = "summary.json", "plate.png"
VIDEOS = ("overlay", "foreground", "background")
_FIRST_FILES = (SUMMARY, PLATE, "masks/bin######.png", *(f"{v}.mp4" for v in VIDEOS), *SCENE_FILES)
FILES = (*_FIRST_FILES, "probability/bin######.png", *MEASURE_FILES, *LABEL_FILES)
CLAIMS = (
    FILES,
    _FIRST_FILES,
)  # what `.prost-outputs` lists in a folder of this or the first release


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
) -> dict[str, Sink]:
    """The sink for each of the ``kinds`` of ``--write``."""

    def sink(kind: str) -> Sink:
        if kind == "masks":
            return MaskSink(folder / kind)
        if kind == "probability":
            return ProbabilitySink(folder / kind)
        if kind == "plate":
            return PlateSink(folder / PLATE)
        return VideoSink(
            *(folder / f"{kind}.mp4", frame_rate, _painter(kind)),
            pixel_aspect=pixel_aspect,
            longest_pause=longest_pause,
        )

    return {kind: sink(kind) for kind in kinds}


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


class InputState(NamedTuple):
    name: str
    shape: tuple[int, ...]  # of the results
    warnings: list[str]
    interrupted: bool
    damaged: bool


class Summary(ABC):
    """Follows a run, and writes ``summary.json``. Recordings and cameras each add their fields."""

    def __init__(self, subtractor: BackgroundSubtractor) -> None:
        self.stats = RunStats()
        self.error: str | None = None
        self.tracking: TrackingStage | None = None
        self._subtractor, self._log = subtractor, ModelLog()

    def add(self, result: Result) -> None:
        self._log.add(result)

    def record(self) -> dict[str, Any]:
        source, stage = self._input(), self.tracking
        status = "damaged" if source.damaged else "complete"
        if self.error is not None or source.interrupted:
            status = "interrupted" if self.error is None else "failed"
        return {
            "version": __version__,
            "input": source.name,
            "status": status,
            "partial": status != "complete",
            "error": self.error,
            "warnings": source.warnings,
            "frames": self.stats.frames,
            "width": source.shape[1],
            "height": source.shape[0],
            "backend": self._subtractor.backend,
            "settings": dataclasses.asdict(self._subtractor.settings),
            "timings": self.stats.timings(),
            "events": stage and stage.event_count,
            **tracking_record(stage),
            **self._log.record(),
        }

    def write(self, folder: Path) -> dict[str, Any]:
        write_json(folder / SUMMARY, record := self.record())
        return record

    @abstractmethod
    def _input(self) -> InputState: ...
