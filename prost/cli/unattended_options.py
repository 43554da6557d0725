"""The options of a camera for notifications, arming and running for months."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

from prost.cli.options import Command, Number
from prost.live.options import UnattendedOptions
from prost.live.schedule import Schedule


def _bytes(ctx: click.Context, param: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    # A bare number is refused: taken for bytes, --keep-size 20 would delete everything.
    match = re.fullmatch(r"\s*(\d{1,12}(?:\.\d+)?)\s*([kmgt])(i?)b?\s*", text, re.IGNORECASE)
    if match:
        unit = (1024 if match[3] else 1000) ** (1 + "kmgt".index(match[2].lower()))
        if size := round(float(match[1]) * unit):
            return int(size)
    raise click.BadParameter("expected a size with its unit, such as 500MB, 20GB or 1.5TB.")


def keep_size_option(help: str) -> Callable[[Command], Command]:
    return click.option("--keep-size", callback=_bytes, metavar="SIZE", help=help)


_OPTIONS = (
    click.option(
        "--webhook",
        "webhooks",
        multiple=True,
        envvar="PROST_WEBHOOK",
        show_envvar=True,
        metavar="URL",
        help="Post each record there as JSON. Repeatable.",
    ),
    click.option(
        "--mqtt",
        envvar="PROST_MQTT",
        show_envvar=True,
        metavar="URL",
        help="Publish to this broker, and appear in Home Assistant: mqtt://user:password@host.",
    ),
    click.option(
        "--on-event",
        "commands",
        multiple=True,
        metavar="COMMAND",
        help="Run this, without a shell, with the record on standard input. Repeatable.",
    ),
    click.option("--name", metavar="NAME", help="The camera's name.  [default: that of DIR]"),
    click.option("--resume", is_flag=True, help="Go on in DIR where the last run stopped."),
    click.option(
        "--keep-days",
        type=Number(0, 10**5, min_open=True),
        metavar="N",
        help="Delete clips and pictures older than this.",
    ),
    keep_size_option("Delete the oldest beyond this, such as 20GB."),
    click.option(
        "--schedule",
        multiple=True,
        callback=lambda ctx, param, texts: Schedule.parse(texts),
        metavar="WHEN",
        help='Be armed only then, such as "mon-fri 18:00-08:00" or "sat,sun". Repeatable.',
    ),
    click.option(
        "--no-view-check", is_flag=True, help="Do not report a covered lens or a frozen picture."
    ),
)


def unattended_options(command: Command) -> Command:
    """Add them to a command, which gets them as one argument, ``unattended``."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        unattended = UnattendedOptions(*map(arguments.pop, UnattendedOptions.__match_args__))
        command(unattended=unattended, **arguments)

    decorated: Command = with_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
