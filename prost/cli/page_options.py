"""The options of the page that ``live`` and ``watch`` serve."""

import functools
import os
import sys
import threading
import webbrowser
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from prost.cli.options import Command
from prost.cli.terminal import say

if TYPE_CHECKING:
    from prost.preview.server import Preview

PAGE_FLAGS = "--no-preview --no-browser --host --port --token"


@dataclass(frozen=True)
class PageOptions:
    no_preview: bool
    no_browser: bool
    host: str
    port: int | None
    token: str | None

    def listen(self) -> AbstractContextManager["Preview | None"]:
        if self.no_preview:
            return nullcontext()
        from prost.preview.server import Preview

        return closing(Preview(self.host, self.port, self.token))

    def announce(self, url: str) -> None:
        say(f"Preview: {url}")
        # Only for a person at a screen: without one, a text browser would take over the terminal.
        screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
        if screen and sys.stdout and sys.stdout.isatty() and not self.no_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


_OPTIONS = (
    click.option("--no-preview", is_flag=True, help="Serve no page."),
    click.option("--no-browser", is_flag=True, help="Serve the page, but do not open it."),
    click.option(
        "--host",
        default="127.0.0.1",
        show_default=True,
        metavar="ADDRESS",
        help="Where the page listens. Beyond this machine it needs a token.",
    ),
    click.option(
        "--port",
        type=click.IntRange(0, 65535),
        metavar="N",
        help="The page's port.  [default: 8765, or a free one]",
    ),
    click.option(
        "--token",
        envvar="PROST_TOKEN",
        show_envvar=True,
        help="The page's token.  [default: made up when one is needed]",
    ),
)


def page_options(command: Command) -> Command:
    """Add them to a command, which gets them as one argument, ``page``."""

    @functools.wraps(command)
    def with_page(**arguments: Any) -> None:
        page = PageOptions(*map(arguments.pop, PageOptions.__match_args__))
        command(page=page, **arguments)

    for option in reversed(_OPTIONS):
        with_page = option(with_page)
    return with_page
