"""``prost segment``."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from prost.cli.help import GroupedCommand
from prost.cli.label_options import coco_options
from prost.cli.options import (
    ModelOptions,
    PartOptions,
    WorkerOptions,
    fps_option,
    look_ahead_option,
    model_options,
    output_option,
    overwrite_option,
    part_options,
    recorded_at_option,
    timezone_option,
    worker_options,
)
from prost.cli.scene_options import SceneOptions, scene_options, write_option
from prost.cli.terminal import interrupt_on_termination, progress_bar, say, stop_on_signal
from prost.events.options import MOST_INDIVIDUALS
from prost.events.totals import describe_counts
from prost.folder_lock import FolderLock

if TYPE_CHECKING:
    from prost.recordings.batch import Batch, Outcome
    from prost.recordings.run import Advance, Reporter

_GROUPS = {
    "Input": "--join --start --end --fps --recorded-at --timezone --stream --channel --slice",
    "Output": "--output --write --overwrite --boxes --tracks --mot --events --clips --copy "
    "--activity --positions --crops --coco --coco-interval",
    "Labels": "--label --label-model --only --ignore --label-wait",
    "Counting": "--zone --line --zones --anchor --count-interval --scale --individuals",
    "What counts": "--roi --exclude --any-motion --min-size --min-length --max-gap --max-still "
    "--lead-in --activity-interval",
    "Many inputs": "--jobs --scheduler --resume",
    "Model": "--preset --config --set --look-ahead --backend --device --threads --load-model "
    "--save-model --freeze",
}


def _time(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if re.fullmatch(r"\d{1,9}(:[0-5]?\d){0,2}(\.\d*)?|\.\d+", text.strip(), re.ASCII):
        return sum(float(part) * 60**place for place, part in enumerate(text.split(":")[::-1]))
    raise click.BadParameter("expected seconds or HH:MM:SS, such as 90 or 0:01:30.5.")


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument(
    "inputs",
    metavar="INPUT...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path, readable=False),
)
@output_option("Folder for the results. With several inputs, each gets a folder inside it.")
@write_option("masks,overlay", plate=True)
@overwrite_option
@click.option("--join", is_flag=True, help="Take the inputs as the parts of one recording.")
@click.option("--start", callback=_time, metavar="TIME", help="Begin here: seconds or HH:MM:SS.")
@click.option("--end", callback=_time, metavar="TIME", help="Stop here.")
@fps_option
@recorded_at_option
@timezone_option
@part_options
@click.option(
    "--individuals",
    type=click.IntRange(1, MOST_INDIVIDUALS),
    metavar="N",
    help="Follow exactly N animals in an arena, from the first frame to the last.",
)
@look_ahead_option("30")
@worker_options
@model_options
@coco_options
@scene_options(activity_interval=1)
def segment(
    inputs: tuple[Path, ...],
    output: Path,
    kinds: list[str],
    overwrite: bool,
    join: bool,
    start: float | None,
    end: float | None,
    fps: float | None,
    recorded_at: datetime | None,
    zone: tzinfo | None,
    parts: PartOptions,
    look_ahead: float | None,
    workers: WorkerOptions,
    model: ModelOptions,
    scene: SceneOptions,
) -> None:
    """Write foreground masks, videos and events for recorded footage.

    Each INPUT is a video file, a TIFF stack, a folder of frames or a folder of videos. A single -
    reads standard input.
    """
    if end is not None and end <= (start or 0):
        raise click.UsageError("--end must be later than --start.")
    if join and workers.scheduler is not None:
        raise click.UsageError(
            "--join makes one recording, which runs here: leave out --scheduler."
        )
    if Path("-") in inputs and (len(inputs) > 1 or join or workers.resume or workers.scheduler):
        raise click.UsageError(
            "- is read once, here: leave out other inputs, --join, --resume and --scheduler."
        )
    if scene.recording.individuals:
        _check_individuals(inputs, scene)
    # Counts, maps and labels are shown on the page of events.
    if scene.has_places or scene.recording.positions or scene.recording.labelling:
        recording = dataclasses.replace(scene.recording, events=True)
        scene = dataclasses.replace(scene, recording=recording)

    from prost.recordings.batch import Batch
    from prost.recordings.inputs import check_save_model, find_recordings
    from prost.recordings.job import Job

    paths = find_recordings(inputs, join=join, warn=_warn)
    if len(paths) > 1 and not join:
        if recorded_at is not None:
            raise click.UsageError(
                "--recorded-at is the time of one recording. Give one, or --join."
            )
        if scene.save_model is not None:
            raise click.UsageError("--save-model names one file, so give one input.")
    click.get_current_context().with_resource(FolderLock(output))
    check_save_model(scene, paths, output, overwrite=overwrite, resume=workers.resume)
    is_batch = not join and (len(inputs) > 1 or paths != list(inputs))
    if workers.scheduler is not None:  # workers have working directories of their own
        paths, output = [path.absolute() for path in paths], output.absolute()
        scene = scene.absolute()
        model = dataclasses.replace(model, config=model.config and model.config.absolute())
    job = Job(
        make_subtractor=functools.partial(model.subtractor, scene.load_model),
        scene=scene,
        kinds=kinds,
        frame_rate=fps,
        look_ahead=look_ahead,
        start=start or 0.0,
        end=end or math.inf,
        recorded_at=recorded_at,
        zone=zone,
        parts=parts._asdict(),
        join=join,
        overwrite=overwrite,
        resume=workers.resume,
        protected=[*paths, *scene.inputs()],
    )
    if is_batch or workers.scheduler is not None:
        batch = Batch(job, paths, output, nested=is_batch, warn=_warn)
        complete = _run_batch(batch, model, workers)
    else:
        summary = job.run(paths, output, _reporter())
        _report(summary, output)
        complete = summary["status"] == "complete"
    if not complete:
        raise click.exceptions.Exit(1)


def _check_individuals(inputs: tuple[Path, ...], scene: SceneOptions) -> None:
    if any(str(path) == "-" or path.is_fifo() for path in inputs):
        raise click.UsageError("--individuals reads a recording three times. Save it as a file.")
    if scene.load_model or scene.save_model:
        raise click.UsageError(
            "--individuals takes the background from the recording itself: "
            "leave out --load-model and --save-model."
        )


def _run_batch(batch: "Batch", model: ModelOptions, workers: WorkerOptions) -> bool:
    threads = model.threads or 1
    jobs = min(workers.processes(threads), len(batch.paths))
    if workers.scheduler is None and jobs == 1:
        with suppress(KeyboardInterrupt):  # between two recordings
            for position, outcome in batch.run_here(_reporter()):
                _take(batch, position, outcome)
        unfinished = "not started"
    else:
        if workers.scheduler is None:
            batch.check_options()
        elif batch.job.scene.load_model is None:
            model.settings()  # only these: a cluster may have a backend that is lacking here
        outcomes = batch.run_elsewhere(jobs=jobs, threads=threads, scheduler=workers.scheduler)
        with (
            suppress(KeyboardInterrupt),
            interrupt_on_termination(),
            closing(outcomes),
            progress_bar(len(batch.paths), unit="videos") as bar,
        ):
            for position, outcome in outcomes:
                _take(batch, position, outcome)
                bar.update()
        unfinished = "interrupted"
    if batch.has_index and (count := batch.write_index()) is not None:
        say(f"{_counted(count, 'event')} in all: {batch.output / 'events.html'}")
    problems = [
        f"{path}: {status}"
        for position, path in enumerate(batch.paths)
        if (status := batch.status(position) or unfinished) != "complete"
    ]
    if problems:
        heading = f"{len(problems)} of {len(batch.paths)} inputs did not complete:"
        say("\n  ".join([heading, *problems]), err=True)
    return not problems


def _take(batch: "Batch", position: int, outcome: "Outcome") -> None:
    batch.outcomes[position] = outcome
    for warning in outcome.warnings:
        _warn(warning)
    if outcome.summary is None:
        say(f"Error: {outcome.error}", err=True)
    else:
        _report(outcome.summary, batch.folders[position])


def _reporter() -> "Reporter":
    from prost.recordings.run import Reporter

    @contextmanager
    def progress(frames: int | None, label: str) -> Iterator["Advance"]:
        with progress_bar(frames, label) as bar:
            yield bar.update

    reporter: Reporter = Reporter(progress, _warn, lambda: stop_on_signal(reporter.stop))
    return reporter


def _warn(warning: str) -> None:
    say(f"Warning: {warning}", err=True)


def _report(summary: dict[str, Any], folder: Path) -> None:
    opening = {"interrupted": "Interrupted. ", "damaged": "The input is damaged. "}
    if summary.get("kept"):
        text = f"Kept the finished results in {folder}."
    else:
        timings = summary["timings"]
        text = (
            f"Wrote {', '.join(summary['written']) or 'a summary'} "
            f"for {_counted(summary['frames'], 'frame')} to {folder} "
            f"in {timings['seconds']:.1f} s ({timings['frames_per_second']:.0f} frames/s)."
        )
    if saved := summary["scene"]["save_model"]:
        text += f" Saved the model as {saved}."
    if "events" in summary["written"]:
        text += f" {_counted(summary['events'], 'event')}: {folder / 'events.html'}"
    text += "".join(f"\n{line}" for line in describe_counts(summary))
    if recorded := summary.get("recorded"):
        text += f"\n{recorded['message']}"
    if ignored := (summary.get("ignored") or {}).get("message"):
        text += f"\n{ignored}"
    say(opening.get(summary["status"], "") + text)


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
