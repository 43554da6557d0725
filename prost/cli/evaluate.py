"""``prost evaluate``: changedetection.net's scores."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import click

from prost.cli.options import (
    ModelOptions,
    WorkerOptions,
    look_ahead_option,
    model_options,
    output_option,
    overwrite_option,
    worker_options,
)
from prost.cli.terminal import interrupt_on_termination, progress_bar, say

if TYPE_CHECKING:
    from prost.evaluation.methods import Method, ProstMethod
    from prost.evaluation.summary import Row

PEERS = ("mog2", "knn", "gsoc", "cnt")
PRESETS = ("default", "fast", "accurate", "thesis")


def _peer_names(
    context: click.Context, option: click.Parameter, lists: tuple[str, ...]
) -> list[str]:
    choice = click.Choice((*PRESETS, *PEERS), case_sensitive=False)
    names = [name.strip().removeprefix("prost-") for text in lists for name in text.split(",")]
    return list(dict.fromkeys(choice.convert(name, option, context) for name in names))


@click.command(short_help="Score masks against labelled video, as changedetection.net does.")
@click.argument("dataset", type=click.Path(path_type=Path))
@output_option("Folder for the masks, scores and report.")
@click.option(
    "--category", "categories", multiple=True, metavar="NAME,...", help="Only these categories."
)
@click.option("--video", "names", multiple=True, metavar="NAME,...", help="Only these videos.")
@click.option(
    "--masks",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Score the masks in FOLDER/<category>/<video>/ and run no model.",
)
@click.option(
    "--compare",
    "peers",
    multiple=True,
    callback=_peer_names,
    metavar="NAME,...",
    help="Also score other presets, or OpenCV's mog2 or knn; gsoc and cnt need its contrib build.",
)
@worker_options
@overwrite_option
@look_ahead_option("0")
@model_options
def evaluate(
    dataset: Path,
    output: Path,
    categories: tuple[str, ...],
    names: tuple[str, ...],
    masks: Path | None,
    peers: list[str],
    workers: WorkerOptions,
    overwrite: bool,
    look_ahead: float | None,
    model: ModelOptions,
) -> None:
    """Segment labelled video, and score the masks as changedetection.net does.

    DATASET is a whole data set, one category or one video. DIR gets results/ with the masks,
    scores.json, scores.csv and report.html. Each mask uses only the frames up to its own, unless
    --look-ahead is given. Here each video has one thread, unless --threads gives it more.
    """
    from prost.evaluation.evaluation import CSV, JSON, REPORT, RESULTS, Evaluation
    from prost.evaluation.layout import absolute, find_videos, select
    from prost.evaluation.report import write_report
    from prost.evaluation.summary import summarise, write_scores_csv
    from prost.folder_lock import FolderLock
    from prost.safe_files import write_json

    folder = output.absolute()  # workers have working directories of their own
    methods = _methods(model, masks, peers, folder / RESULTS, look_ahead or 0.0)
    found = find_videos(dataset)
    evaluation = Evaluation(
        absolute(dataset), found, select(found, categories, names), methods, folder
    )
    # One thread keeps speeds comparable, and scores the same however the videos are shared out.
    threads = model.threads or 1
    click.get_current_context().with_resource(FolderLock(folder))
    with interrupt_on_termination(), progress_bar(evaluation.frames()) as bar:
        evaluation.run(
            resume=workers.resume,
            overwrite=overwrite,
            jobs=workers.processes(threads),
            threads=threads,
            scheduler=workers.scheduler,
            progress=lambda frames_done: bar.update(frames_done - bar.n),
        )

    summary = summarise(evaluation)
    _print(summary)  # first, so that a full disk does not cost the scores
    write_scores_csv(folder / CSV, summary)
    write_report(folder / REPORT, evaluation, summary)
    write_json(folder / JSON, summary)
    say(f"Report: {output / REPORT}")
    if summary["partial"]:
        raise click.exceptions.Exit(1)


def _methods(
    model: ModelOptions, masks: Path | None, peers: list[str], results: Path, look_ahead: float
) -> "list[Method]":
    from prost.evaluation.methods import PeerMethod

    methods = [_main_method(model, masks, results, look_ahead)]
    for name in peers:
        if name in PEERS:
            methods.append(PeerMethod(name))
            continue
        plain = dataclasses.replace(model, preset=name, config=None, assignments=())
        if masks is not None or model.overrides() or name != (model.preset or "default"):
            methods.append(_prost_method(plain, f"prost-{name}", None, look_ahead))
    return methods


def _main_method(
    model: ModelOptions, masks: Path | None, results: Path, look_ahead: float
) -> "Method":
    from prost.evaluation.methods import MasksMethod

    if masks is not None:
        if model.preset or model.config or model.assignments:
            raise click.UsageError("--masks runs no model: leave out --preset, --config and --set.")
        if look_ahead:
            raise click.UsageError("--masks runs no model: leave out --look-ahead.")
        return MasksMethod(masks.absolute())
    name = "prost"
    if model.preset not in (None, "default"):
        name = f"prost-{model.preset}{'-custom' if model.overrides() else ''}"
    return _prost_method(model, name, results, look_ahead)


def _prost_method(
    model: ModelOptions, name: str, results: Path | None, look_ahead: float
) -> "ProstMethod":
    from prost.evaluation.methods import ProstMethod

    return ProstMethod(
        model.preset or "default",
        model.settings(),
        model.backend,
        model.device,
        results,
        train_until_scored=model.preset == "thesis" and "init_frames" not in model.overrides(),
        look_ahead=0.0 if model.settings().method == "thesis" else look_ahead,
        name=name,
    )


def _print(summary: "Row") -> None:
    from prost.evaluation.tables import comparison_table, metrics_table

    if summary["videos"]:
        say(f"{metrics_table(summary)}\n")
        if summary["compare"]:
            say(f"{comparison_table(summary)}\n")
    for note in summary["notes"]:
        say(note)
    for failure in summary["failed"]:
        message = "Error: {method} failed on {category}/{video}: {error}".format_map(failure)
        say(message, err=True)
