"""One run of ``prost demo``."""

import dataclasses
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prost.demo.scene import FRAME_RATE, LINE, Scene
from prost.demo.show import INPUT, PICTURE, VIDEO, SideBySide
from prost.events.options import Recording
from prost.events.places import Places
from prost.events.stage import TrackingStage
from prost.folder_lock import FolderLock
from prost.output_folder import claim_folder
from prost.pipeline import Extras, RunStats, run
from prost.run_files import SUMMARY, tracking_record
from prost.safe_files import write_json
from prost.subtractor import BackgroundSubtractor
from prost.video.sinks import VideoSink


def run_demo(
    subtractor: BackgroundSubtractor,
    folder: Path,
    advance: Callable[[int], object],
    stop: threading.Event,
    *,
    overwrite: bool,
) -> tuple[dict[str, Any], RunStats]:
    """Write its videos and its summary, and return that."""
    with FolderLock(folder):
        claim_folder(folder, (SUMMARY, VIDEO, PICTURE, INPUT), overwrite=overwrite)
        subtractor.warm_up()
        scene = Scene()
        tracking = TrackingStage(Recording(), places=Places.read(lines=[f"middle={LINE}"]))
        shown = SideBySide(scene, folder)
        plain = VideoSink(folder / INPUT, FRAME_RATE, lambda result: result.frame)
        stats = run(
            scene,
            subtractor,
            [shown, plain],
            extras=Extras(background=True, details=True),
            stage=tracking.with_hindsight,
            on_result=lambda _: advance(1),
            stop=stop,
        )
        metrics = shown.counts.metrics()
        summary = {
            "partial": stats.stopped,
            "warnings": [],
            "frames": stats.frames,
            **{name: metrics[name] for name in ("f_measure", "precision", "recall")},
            "backend": subtractor.backend,
            "settings": dataclasses.asdict(subtractor.settings),
            "timings": stats.timings(),
            **tracking_record(tracking),
        }
        write_json(folder / SUMMARY, summary)
    return summary, stats
