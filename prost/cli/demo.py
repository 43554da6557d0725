"""``prost demo``."""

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
from prost.events.totals import describe_counts


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    help="Folder for the results.  [default: prost-demo, numbered if that exists]",
)
@overwrite_option
@model_options
def demo(output: Path | None, overwrite: bool, model: ModelOptions) -> None:
    """Segment a generated scene and score the result. Needs no file.

    DIR gets demo.mp4 with the masks, tracks and counts, a still of it, and input.mp4 to try
    other commands on.
    """
    from prost.demo.run import run_demo
    from prost.demo.scene import EMPTY_FRAMES, FRAMES
    from prost.demo.show import VIDEO

    subtractor = model.subtractor()
    folder = output or _default_folder(overwrite)
    with stop_on_signal() as stop, progress_bar(FRAMES) as bar:
        summary, stats = run_demo(subtractor, folder, bar.update, stop, overwrite=overwrite)
    if stats.stopped:
        raise click.ClickException(
            f"Interrupted after {stats.frames} frames. They are in {folder}."
        )

    counted = [*describe_counts(summary), summary["ignored"]["message"]]
    say(
        "Scene: a generated lakeside with waves, swaying trees and drifting light.\n"
        f"F-measure {summary['f_measure']:.3f} (precision {summary['precision'] or 0:.3f}, "
        f"recall {summary['recall']:.3f}) over frames {EMPTY_FRAMES + 1} to {FRAMES}.\n"
        f"{' '.join(counted).strip()}\n"
        f"The model ran at {stats.frames / stats.model_seconds:.0f} frames/s "
        f"on the {subtractor.backend} backend.\n"
        f"Watch {folder / VIDEO}, then try your own: prost segment VIDEO -o out"
    )


def _default_folder(overwrite: bool) -> Path:
    names = chain(["prost-demo"], (f"prost-demo-{number}" for number in count(2)))
    return Path(next(name for name in names if overwrite or not os.path.lexists(name)))
