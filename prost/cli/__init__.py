"""The ``prost`` command. One file a subcommand: parse, call, print.

Subcommands import NumPy and everything heavier inside their functions, so help comes at once.
"""

import os
import warnings
from importlib import import_module
from typing import Any

import click

from prost import __version__
from prost.cli.terminal import printable, showing_log
from prost.errors import ProstError, SettingsError

COMMANDS = ("demo", "segment", "live", "watch", "evaluate", "decompose", "forecast", "info")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"prost.cli.{name}"), name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        # What these libraries say about a bad file, prost says too, with its name.
        os.environ.setdefault("OPENCV_LOG_LEVEL", "OFF")
        warnings.filterwarnings("ignore", module=r"PIL\.")
        try:
            with showing_log():
                return super().invoke(ctx)
        except MemoryError as error:
            raise click.ClickException(
                "Out of memory. Use smaller frames or settings, or close other programs."
            ) from error
        except ProstError as error:
            failure = _WrongUsage if isinstance(error, SettingsError) else click.ClickException
            raise failure(printable(str(error))) from error


class _WrongUsage(click.ClickException):
    exit_code = 2


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="prost")
def main() -> None:
    """Find the moving objects in video."""
