"""Messages, progress and Ctrl-C, the same for every command."""

import logging
import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, TextIO

import click

if TYPE_CHECKING:
    from tqdm import tqdm


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that no file name drives the terminal."""
    return re.sub("[\0-\t\v-\x1f\x7f-\x9f\ud800-\udfff]", lambda odd: ascii(odd[0])[1:-1], text)


def say(text: str, *, err: bool = False) -> None:
    """Print a line, above any progress bar and in any encoding.

    A full disk or a closed terminal costs the line, and does not end the run.
    """
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    bars = sys.modules.get("tqdm")
    with suppress(OSError), bars.tqdm.external_write_mode() if bars else nullcontext():
        try:
            click.echo(text, err=err)
        except OSError:
            _discard_buffer(stream)


def _discard_buffer(stream: TextIO) -> None:
    """Python would try it again at exit, and end with status 120."""
    descriptor = stream.fileno()
    original, null = os.dup(descriptor), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(null, descriptor)
        stream.flush()
    finally:
        os.dup2(original, descriptor)
        os.close(original)
        os.close(null)


def progress_bar(frames: int | None, label: str = "", unit: str = "frames") -> "tqdm[Any]":
    """On standard error, and only if that is a terminal."""
    from tqdm import tqdm

    return tqdm(total=frames, desc=printable(label), unit=f" {unit}", disable=None, leave=False)


@contextmanager
def showing_log() -> Iterator[None]:
    """Show on standard error what the library logs."""
    logger, handler = logging.getLogger("prost"), _Handler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        say(prefix + record.getMessage(), err=True)


@contextmanager
def stop_on_signal(stop: threading.Event | None = None) -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets, so that files get finished. A second signal kills."""
    event = stop or threading.Event()
    # Only the main thread may handle signals, and one that `nohup` has switched off stays off.
    names = ("SIGINT", "SIGTERM", "SIGHUP") if _is_main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]

    first = math.inf

    def handle(number: int, frame: object) -> None:
        nonlocal first
        # `timeout` and launchers deliver one signal twice, which is not a second one.
        if time.monotonic() > first + 1:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if first == math.inf:
            first = time.monotonic()
            event.set()

    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def interrupt_on_termination() -> Iterator[None]:
    """Let SIGTERM raise ``KeyboardInterrupt``, as Ctrl-C does."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
