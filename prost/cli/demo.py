"""``prost demo``."""

import dataclasses
import os
from itertools import chain, count
from pathlib import Path

import click

from prost.cli.options import (
    ModelOptions,
    model_options,
    overwrite_option,
)
from prost.cli.terminal import progress_bar, say, stop_on_signal
from prost.folder_lock import FolderLock
from prost.output_folder import claim_folder
from prost.safe_files import write_json


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    help="Folder for the results.  [default: prost-demo, or prost-demo-2 if that exists]",
)
@overwrite_option
@model_options
def demo(output: Path | None, overwrite: bool, model: ModelOptions) -> None:
    """Segment a generated scene and score the result. Needs no file.

    DIR gets demo.mp4 with the masks, tracks and counts, a still of it, and input.mp4 to try
    other commands on.
    """
    from prost.demo.scene import EMPTY_FRAMES, FRAME_RATE, FRAMES, LINE, Scene
    from prost.demo.show import INPUT, PICTURE, VIDEO, SideBySide
    from prost.events.options import Recording
    from prost.events.places import Places
    from prost.events.stage import TrackingStage
    from prost.events.totals import describe_counts
    from prost.pipeline import Extras, run
    from prost.run_files import SUMMARY, tracking_record
    from prost.video.sinks import VideoSink

    subtractor = model.subtractor()
    folder = output or _default_folder(overwrite)
    click.get_current_context().with_resource(FolderLock(folder))
    claim_folder(folder, (SUMMARY, VIDEO, PICTURE, INPUT), overwrite=overwrite)
    subtractor.warm_up()

    scene = Scene()
    tracking = TrackingStage(Recording(), places=Places.read(lines=[f"middle={LINE}"]))
    shown = SideBySide(scene, folder)
    plain = VideoSink(folder / INPUT, FRAME_RATE, lambda result: result.frame)
    with stop_on_signal() as stop, progress_bar(FRAMES) as bar:
        stats = run(
            scene,
            subtractor,
            [shown, plain],
            extras=Extras(background=True, details=True),
            stage=tracking.with_hindsight,
            on_result=lambda _: bar.update(),
            stop=stop,
        )
    metrics = shown.counts.metrics()
    summary: dict[str, object] = {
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
    if stats.stopped:
        raise click.ClickException(
            f"Interrupted after {stats.frames} frames. They are in {folder}."
        )

    counted = [*describe_counts(summary), tracking.ignored()["message"]]
    say(
        "Scene: a generated lakeside with waves, swaying trees and drifting light.\n"
        f"F-measure {metrics['f_measure']:.3f} (precision {metrics['precision'] or 0:.3f}, "
        f"recall {metrics['recall']:.3f}) over frames {EMPTY_FRAMES + 1} to {FRAMES}.\n"
        f"{' '.join(counted).strip()}\n"
        f"The model ran at {stats.frames / stats.model_seconds:.0f} frames/s "
        f"on the {subtractor.backend} backend.\n"
        f"Watch {folder / VIDEO}, then try your own: prost segment VIDEO -o out"
    )


def _default_folder(overwrite: bool) -> Path:
    names = chain(["prost-demo"], (f"prost-demo-{number}" for number in count(2)))
    return Path(next(name for name in names if overwrite or not os.path.lexists(name)))
