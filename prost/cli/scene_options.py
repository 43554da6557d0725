"""The options that ``segment`` and ``live`` share: region, objects, events and saved models.

A command decorated with ``@scene_options(activity_interval=1)`` gets one argument, ``scene``.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from prost.cli.label_options import LABEL_OPTIONS, take_label_options
from prost.cli.options import Command, Number
from prost.errors import SettingsError
from prost.events.options import ANCHORS, Area, Recording
from prost.events.scale import Scale
from prost.events.scene import SceneOptions

_KINDS = ("masks", "overlay", "foreground", "background", "probability")


def _kinds(
    known: Sequence[str], ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> list[str]:
    choice = click.Choice([*known, "none"], case_sensitive=False)
    chosen = {choice.convert(word.strip(), param, ctx) for word in ",".join(values).split(",")}
    return [kind for kind in known if kind in chosen]


def write_option(default: str, *, plate: bool = False) -> Callable[[Command], Command]:
    """``--write``, which the command gets as the list ``kinds``."""
    known = (*_KINDS, "plate") if plate else _KINDS
    return click.option(
        "--write",
        "kinds",
        multiple=True,
        default=[default],
        callback=functools.partial(_kinds, known),
        show_default=True,
        metavar="KIND,...",
        help=f"Any of {', '.join(known)}; or none. Repeatable.",
    )


def _area(ctx: click.Context, param: click.Parameter, text: str | None) -> Area | None:
    if text is None:
        return None
    percent = text.strip().endswith("%")
    amount = Number(0, 100 if percent else None).convert(text.strip().removesuffix("%"), param, ctx)
    return Area(amount, percent)


def _still(ctx: click.Context, param: click.Parameter, text: str) -> float | None:
    if text.strip().lower() == "never":
        return None
    try:
        return float(Number(0, min_open=True).convert(text, param, ctx))
    except click.BadParameter:
        raise click.BadParameter("expected seconds above 0, or never.") from None


def _scale(ctx: click.Context, param: click.Parameter, text: str | None) -> Scale | None:
    try:
        return None if text is None else Scale.parse(text)
    except SettingsError as error:
        raise click.BadParameter(str(error)) from None


def _anchor(ctx: click.Context, param: click.Parameter, text: str) -> str:
    word = text.strip().lower().replace("center", "centre")
    return str(click.Choice(ANCHORS).convert(word, param, ctx))


def _seconds(name: str, default: float | None, low: float, high: float, help: str) -> Any:
    return click.option(
        name,
        type=Number(low, high),
        default=default,
        show_default=True,
        metavar="SECONDS",
        help=help,
    )


def _model_file(name: str, help: str) -> Any:
    return click.option(name, type=click.Path(path_type=Path), metavar="FILE.npz", help=help)


def scene_options(*, activity_interval: float) -> Callable[[Command], Command]:
    """Add the scene options to a command, which gets them as one argument, ``scene``."""
    options = (
        click.option(
            "--roi",
            multiple=True,
            metavar="REGION",
            help="Look only here: a mask image (white inside), a JSON file of polygons, or points "
            'such as "10,10 200,10 100,150", in pixels or in fractions of the frame. Repeatable.',
        ),
        click.option(
            "--exclude",
            multiple=True,
            metavar="REGION",
            help="Do not look here. In the forms of --roi. Repeatable.",
        ),
        click.option(
            "--zone",
            "zones",
            multiple=True,
            metavar="NAME=REGION",
            help="Count visits to this zone, given in the forms of --roi. Repeatable.",
        ),
        click.option(
            "--line",
            "lines",
            multiple=True,
            metavar="NAME=POINTS",
            help='Count crossings of this line, such as gate="0,150 320,150", or in fractions of '
            'the frame gate="0,0.6 1,0.6". Repeatable.',
        ),
        click.option(
            "--zones",
            "zone_files",
            multiple=True,
            metavar="FILE",
            help="Named zones and lines from a JSON, YAML or LabelMe file. Repeatable.",
        ),
        click.option(
            "--anchor",
            callback=_anchor,
            default=Recording.anchor,
            show_default=True,
            metavar="centre|foot",
            help="The point of an object that counts at zones and lines.",
        ),
        _seconds(
            "--count-interval",
            Recording.count_interval,
            0.01,
            31 * 86400,
            "Time that a row of counts.csv sums.",
        ),
        click.option("--positions", is_flag=True, help="Write each track's place in each frame."),
        click.option(
            "--scale",
            callback=_scale,
            metavar="LENGTH",
            help="Add lengths and speeds in real units. Such as 420px=50cm, or 0.12cm a pixel.",
        ),
        click.option("--boxes", is_flag=True, help="Write the objects of each frame."),
        click.option("--tracks", is_flag=True, help="Write each object's times, path and size."),
        click.option("--mot", is_flag=True, help="Write tracks in MOTChallenge's text format."),
        click.option(
            "--events",
            is_flag=True,
            help="Write motion events with their times. A camera with -o always does.",
        ),
        click.option("--clips", is_flag=True, help="Write events, and a video of each."),
        click.option(
            "--copy", is_flag=True, help="Cut clips at key frames, without encoding them again."
        ),
        click.option("--activity", is_flag=True, help="Write how busy the scene is over time."),
        click.option(
            "--any-motion",
            is_flag=True,
            help="Keep every track, however small or brief: also rain, light and what sways.",
        ),
        click.option(
            "--min-size",
            callback=_area,
            metavar="AREA",
            help="Smallest object, in pixels or in percent of the frame.  "
            "[default: 0.1%, or any with a confirmed track]",
        ),
        _seconds("--min-length", None, 0, 600, "Least motion in an event.  [default: any]"),
        _seconds("--max-gap", Recording.max_gap, 0, 600, "Longest pause within an event."),
        click.option(
            "--max-still",
            callback=_still,
            default=f"{Recording.max_still:g}",
            show_default=True,
            metavar="SECONDS",
            help="End an event once nothing has moved for this long; or never.",
        ),
        _seconds("--lead-in", Recording.lead_in, 0, 60, "Start of a clip before its event."),
        _seconds("--activity-interval", activity_interval, 0.01, 86400, "Time between rows."),
        *LABEL_OPTIONS,
        _model_file("--load-model", "Start from a saved model."),
        _model_file("--save-model", "Save the model, for --load-model."),
        click.option("--freeze", is_flag=True, help="Use the loaded model without learning."),
    )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_scene(**arguments: Any) -> None:
            if arguments["copy"] and not arguments["clips"]:
                raise click.UsageError("--copy says how clips are cut. Add --clips.")
            take_label_options(arguments)
            arguments["events"] |= arguments["clips"]
            # Only recordings can have individuals, so that option is their command's own.
            arguments["positions"] |= arguments.setdefault("individuals", None) is not None
            arguments["tracks"] |= arguments["scale"] is not None
            arguments["small_things"] = arguments["min_size"] is None
            arguments["min_size"] = arguments["min_size"] or Recording.min_size
            arguments["brief_events"] = arguments["min_length"] is None
            if arguments["brief_events"]:
                arguments["min_length"] = Recording.min_length
            names = [field.name for field in dataclasses.fields(Recording)]
            arguments["recording"] = Recording(**{name: arguments.pop(name) for name in names})
            scene = SceneOptions(*map(arguments.pop, SceneOptions.__match_args__))
            if scene.freeze and scene.load_model is None:
                raise click.UsageError(
                    "--freeze needs a trained model. Make one with --save-model, "
                    "then give it with --load-model."
                )
            if scene.has_places:
                scene.places()  # for its errors, before anything is opened
            command(scene=scene, **arguments)

        for option in reversed(options):
            with_scene = option(with_scene)
        return with_scene

    return decorate
