"""``prost decompose``."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from prost.cli.options import (
    Number,
    PartOptions,
    fps_option,
    output_option,
    overwrite_option,
    part_options,
    threads_option,
)
from prost.cli.terminal import progress_bar, say, stop_on_signal

_MAX_RANK = 100
_MAX_SOURCES = 20  # each has a video encoder of its own


@click.command(short_help="Split a whole recording into background and foreground.")
@click.argument("path", metavar="INPUT", type=click.Path(path_type=Path, readable=False))
@output_option()
@click.option(
    "--method",
    type=click.Choice(["grpca", "weiszfeld", "median", "ica"], case_sensitive=False),
    default="grpca",
    show_default=True,
    help="grpca: objects in any number of frames. weiszfeld: find the few odd frames under "
    "changing light. median: the same in steady light. ica: separate independent changes.",
)
@click.option(
    "--rank",
    type=click.IntRange(1, _MAX_RANK),
    metavar="K",
    help="Ways in which the background varies, or sources.  "
    "[default: grpca up to 3, weiszfeld up to 1, ica 2]",
)
@click.option(
    "--threshold",
    type=Number(0, 1e30, min_open=True),
    metavar="LEVELS",
    help="Difference from the background that counts as foreground.  "
    "[default: 20 of 255, or more in noise]",
)
@click.option(
    "--memory",
    type=click.IntRange(1, 10**7),
    default=1000,
    show_default=True,
    metavar="MB",
    help="Memory for the fit. A larger input is fitted on a sample or at a smaller size.",
)
@fps_option
@part_options
@overwrite_option
@threads_option
def decompose(
    path: Path,
    output: Path,
    method: str,
    rank: int | None,
    threshold: float | None,
    memory: int,
    fps: float | None,
    parts: PartOptions,
    overwrite: bool,
    threads: int | None,
) -> None:
    """Split a whole recording into background and foreground, or into independent sources.

    INPUT is a video file, a folder of frames, a TIFF stack, or a .npy file that holds frames or a
    matrix with one sample in each row.
    """
    if method == "median" and rank is not None:
        raise click.UsageError("The median has no rank: leave out --rank.")
    if method == "ica" and threshold is not None:
        raise click.UsageError("ica writes no masks: leave out --threshold.")
    if method == "ica" and (rank or 0) > _MAX_SOURCES:
        raise click.UsageError(f"ica separates at most {_MAX_SOURCES} sources: lower --rank.")

    from prost.offline import run
    from prost.threads import limit_threads
    from prost.video.source import Reading

    if threads is not None:
        limit_threads(threads)
    options = run.Options(method, rank, threshold, memory, fps)
    reading = Reading(retime=True, **parts._asdict())
    with stop_on_signal() as stop:
        summary = run.decompose(
            path, output, options, _Terminal(stop), overwrite=overwrite, reading=reading
        )

    for warning in summary["warnings"]:
        say(f"Warning: {warning}", err=True)
    opening = {"interrupted": "Interrupted. ", "damaged": "The input is damaged. "}
    unit = "rows" if "features" in summary else "frames"
    outliers = f" Outlier {unit}: {len(summary['outliers'])}." if "outliers" in summary else ""
    say(
        f"{opening.get(summary['status'], '')}Wrote the {method} results for {summary['frames']} "
        f"{unit} to {output} in {summary['timings']['seconds']:.1f} s.{outliers}"
    )
    if summary["partial"]:
        raise click.exceptions.Exit(1)


class _Terminal:
    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop

    @contextmanager
    def stage(self, name: str, total: int | None, unit: str) -> Iterator[Callable[[int], None]]:
        from prost.offline.run import Interrupted

        with progress_bar(total, name) as bar:
            bar.unit = f" {unit}s"

            def advance(count: int) -> None:
                bar.update(count)
                if self._stop.is_set():
                    raise Interrupted(f"interrupted while {name}. No results were written.")

            yield advance

    def note(self, text: str) -> None:
        say(text, err=True)
