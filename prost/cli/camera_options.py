"""The options of one camera, for ``prost live`` and for each entry in the file of ``prost watch``.

A command decorated with ``@camera_options`` gets them as one argument, ``options``.
"""

import dataclasses
import functools
import re
from pathlib import Path
from typing import Any

import click

from prost.cli.options import Command, Number, model_options, overwrite_option, part_options
from prost.cli.scene_options import scene_options, write_option
from prost.cli.unattended_options import unattended_options
from prost.live.options import LiveOptions, SourceOptions


def _size(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,4}) ?[xX\xd7] ?(\d{1,4})", text)
    if not match or not all(1 <= int(side) <= 8192 for side in match.groups()):
        raise click.BadParameter("expected WIDTHxHEIGHT, such as 1280x720, each from 1 to 8192.")
    return int(match[1]), int(match[2])


duration_option = click.option(
    "--duration",
    type=Number(0, 10**9, min_open=True),
    metavar="SECONDS",
    help="Stop after this long.",
)

_OPTIONS = (
    click.argument("source", envvar="PROST_SOURCE"),
    click.option(
        "-o",
        "--output",
        "folder",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Folder for events, a log and the summary.",
    ),
    write_option("none"),
    overwrite_option,
    duration_option,
    click.option(
        "--size",
        callback=_size,
        metavar="WxH",
        help="Ask a camera for this size, or scale a stream to it.",
    ),
    click.option(
        "--fps",
        type=Number(0.01, 1000),
        metavar="N",
        help="Most frames a second; a camera is asked for this rate.",
    ),
    click.option(
        "--timeout",
        type=Number(0.1, 600),
        default=5.0,
        show_default=True,
        metavar="SECONDS",
        help="Silence after which a stream counts as lost.",
    ),
    click.option(
        "--ca-file",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        metavar="FILE",
        help="Trust these certificates (PEM), such as the camera's own.",
    ),
    click.option("--insecure", is_flag=True, help="Accept any certificate from the camera."),
    click.option(
        "--record-from",
        envvar="PROST_RECORD_FROM",
        show_envvar=True,
        metavar="ADDRESS",
        help="Copy the clips from this stream, such as the camera's larger one.",
    ),
    click.option(
        "--save-interval",
        type=Number(min=0.1),
        default=300,
        show_default=True,
        metavar="SECONDS",
        help="Time between saves of the model.",
    ),
)


def camera_options(command: Command) -> Command:
    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        arguments["reading"] = SourceOptions(*map(arguments.pop, SourceOptions.__match_args__))
        arguments["parts"] = arguments["parts"]._asdict()
        names = [field.name for field in dataclasses.fields(LiveOptions)]
        options = LiveOptions(**{name: arguments.pop(name) for name in names})
        _check_usage(options)
        recording = dataclasses.replace(options.scene.recording, events=True)
        scene = dataclasses.replace(options.scene, recording=recording)
        command(options=dataclasses.replace(options, scene=scene), **arguments)

    grouped = part_options(model_options(unattended_options(gathered)))
    grouped = scene_options(activity_interval=60)(grouped)

    @functools.wraps(grouped)
    def with_implied(**arguments: Any) -> None:
        arguments["record_from"] = arguments["record_from"] or None
        if arguments["record_from"] is not None:
            arguments["clips"] = arguments["copy"] = True
        grouped(**arguments)

    decorated: Command = with_implied
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def _check_usage(options: LiveOptions) -> None:
    kinds, unattended = options.kinds, options.unattended
    if options.folder is None and (asked := [*kinds, *options.scene.recording.names()]):
        raise click.UsageError(f"Give a folder with -o DIR to write {' and '.join(asked)}.")
    if options.folder is None and (flags := unattended.needing_a_folder()):
        raise click.UsageError(f"Give a folder with -o DIR to use {' and '.join(flags)}.")
    if unattended.resume and options.overwrite:
        raise click.UsageError("--resume keeps what --overwrite would delete. Give one of them.")
    videos = [kind for kind in kinds if kind not in ("masks", "probability")]
    if unattended.resume and videos:
        raise click.UsageError(
            f"--resume cannot continue {videos[0]}.mp4 of --write. Use --clips instead."
        )
