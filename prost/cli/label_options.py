"""The options of labels, crops and data sets. ``scene_options`` includes the shared ones."""

from typing import Any

import click

from prost.cli.options import Command, Number
from prost.labels.options import DEFAULT_MODEL, Labelling, split_names


def _names(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    if texts and not split_names(texts):
        raise click.BadParameter("expected labels between commas, such as person,car.")
    return split_names(texts)


def _filter(name: str, help: str) -> Any:
    return click.option(name, multiple=True, callback=_names, metavar="LABEL,...", help=help)


LABEL_OPTIONS = (
    click.option(
        "--label",
        is_flag=True,
        help="Name each track with an object detector, which is downloaded once.",
    ),
    click.option(
        "--label-model",
        metavar="NAME",
        help=f"A detector on the Hugging Face hub, or its folder.  [default: {DEFAULT_MODEL}]",
    ),
    _filter("--only", "Only tracks with these labels make events and counts. Repeatable."),
    _filter("--ignore", "Tracks with these labels make no events or counts. Repeatable."),
    click.option(
        "--label-wait",
        type=Number(0, 10),
        metavar="SECONDS",
        help=f"Longest wait of a live event for its label.  [default: {Labelling.wait:g}]",
    ),
    click.option("--crops", is_flag=True, help="Write the best picture of each track."),
)


def coco_options(command: Command) -> Command:
    """For recordings only. Put it above ``scene_options``, which takes its values."""
    command = click.option(
        "--coco-interval",
        type=Number(0, 86400),
        metavar="SECONDS",
        help="Time between the frames of --coco; 0 takes all.  [default: 1]",
    )(command)
    return click.option(
        "--coco", is_flag=True, help="Write frames and their objects as a COCO data set."
    )(command)


def take_label_options(arguments: dict[str, Any]) -> None:
    """Replace these options among a command's arguments by the fields of a ``Recording``."""
    given = {name: arguments.pop(name) for name in ("label_model", "only", "ignore", "label_wait")}
    given = {name: value for name, value in given.items() if value not in (None, ())}
    if not (wanted := arguments.pop("label")) and given:
        flag = next(iter(given)).replace("_", "-")
        raise click.UsageError(f"--{flag} needs labels. Add --label.")
    fields = {name.removeprefix("label_"): value for name, value in given.items()}
    arguments["labelling"] = Labelling(**fields) if wanted else None
    if not arguments.setdefault("coco", False) and arguments.get("coco_interval") is not None:
        raise click.UsageError("--coco-interval says which frames --coco takes. Add --coco.")
    if arguments.get("coco_interval") is None:
        arguments["coco_interval"] = 1.0
