"""The options with which ``prost live`` tells someone, and runs for months."""

import functools
import logging
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from prost.cli.options import Command, ModelOptions, Number
from prost.cli.scene_options import SceneOptions
from prost.errors import InputError, SettingsError

if TYPE_CHECKING:
    from prost.messages.receiver import Receiver
    from prost.subtractor import BackgroundSubtractor

_logger = logging.getLogger("prost")


@dataclass(frozen=True)
class UnattendedOptions:
    name: str | None
    webhooks: tuple[str, ...]
    mqtt: str | None
    commands: tuple[str, ...]
    keep_days: float | None
    keep_size: int | None
    resume: bool

    def needing_a_folder(self) -> list[str]:
        flags = {"--resume": self.resume, "--keep-days": self.keep_days}
        return [flag for flag, value in {**flags, "--keep-size": self.keep_size}.items() if value]

    def camera(self, source: str, folder: Path | None) -> str:
        """A name that two cameras are unlikely to share, and that holds no password."""
        from prost.video.address import redact

        if name := self.name or (folder and folder.resolve().name):
            return name
        place = re.sub(r"^\w+://(\*+@)?|\?.*", "", redact(source))
        return f"camera {place}" if place.isdecimal() or place == "-" else place

    def receivers(self, camera: str, folder: Path | None) -> "list[Receiver]":
        from prost.messages.command import Command
        from prost.messages.mqtt import Mqtt
        from prost.messages.webhook import Webhook

        return [
            *map(Webhook, self.webhooks),
            *([Mqtt(self.mqtt, camera)] if self.mqtt is not None else []),
            *(Command(text, folder) for text in self.commands),
        ]


def resumed_model(
    model: ModelOptions, scene: SceneOptions, spare: Path
) -> "BackgroundSubtractor | None":
    """The newest saved model, if one can be used. The command line's settings apply on top."""
    from prost.subtractor import BackgroundSubtractor

    saved = [path for path in (scene.save_model, spare) if path is not None and path.exists()]
    if not saved or scene.freeze:
        return None
    newest = max(saved, key=lambda path: path.stat().st_mtime)
    given = scene.load_model
    if given is not None and (not given.exists() or given.stat().st_mtime > newest.stat().st_mtime):
        return None
    settings = asdict(model.settings()) if model.preset else model.overrides()
    try:
        subtractor = BackgroundSubtractor.load(newest, model.backend, device=model.device)
        subtractor.configure(**settings)
    except (InputError, SettingsError) as error:
        if isinstance(error, InputError) and newest != spare:
            raise  # it may be some other file of the user's, which a save would replace
        _logger.warning("The saved model is not used. %s", error)
        return None
    return subtractor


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
    click.option(
        "--keep-size",
        callback=_bytes,
        metavar="SIZE",
        help="Delete the oldest beyond this, such as 20GB.",
    ),
)


def unattended_options(command: Command) -> Command:
    """Add them to a command, which gets them as one argument, ``unattended``."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        unattended = UnattendedOptions(*map(arguments.pop, UnattendedOptions.__match_args__))
        command(unattended=unattended, **arguments)

    for option in reversed(_OPTIONS):
        with_options = option(with_options)
    return with_options
