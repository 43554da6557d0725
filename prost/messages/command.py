"""Running a program of the user's for each record."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from prost.errors import SettingsError
from prost.messages.receiver import Receiver, Record, Undelivered

TIMEOUT_SECONDS = 60.0
_TRIES = 3
_SECRET_VARIABLES = (
    *("PROST_SOURCE", "PROST_RECORD_FROM", "PROST_TOKEN", "PROST_WEBHOOK", "PROST_MQTT"),
    "PROST_DETECTORS",
)
_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>&1"}


class Command(Receiver):
    """No shell is involved, and nothing of a record gets into the arguments."""

    def __init__(self, text: str, folder: Path | None) -> None:
        self._words = _split(text)
        self.name = f"command {Path(self._words[0]).name}"  # its arguments may hold a token
        self._folder = folder
        self._running: subprocess.Popen[bytes] | None = None

    def deliver(self, record: Record) -> None:
        try:
            # A new session: Ctrl-C does not reach it, and its children can be killed with it.
            process = self._running = subprocess.Popen(
                self._words,
                stdin=subprocess.PIPE,
                env=self._environment(record),
                start_new_session=True,
            )
        except OSError as error:
            raise Undelivered(f"it cannot be started: {error.strerror}", tries=_TRIES) from None
        with process:
            try:
                process.communicate(json.dumps(record).encode() + b"\n", TIMEOUT_SECONDS)
            except subprocess.TimeoutExpired:
                _kill(process)
                cause = f"it was ended after {TIMEOUT_SECONDS:g} s"
                raise Undelivered(cause, tries=_TRIES) from None
        if process.returncode:
            raise Undelivered(f"it ended with status {process.returncode}", tries=_TRIES)

    def close(self) -> None:
        if self._running is not None and self._running.poll() is None:
            _kill(self._running)

    def _environment(self, record: Record) -> dict[str, str]:
        variables = {k: v for k, v in os.environ.items() if k not in _SECRET_VARIABLES}
        for field, value in {**record, "record": record}.items():
            text = "" if value is None else value if isinstance(value, str) else json.dumps(value)
            variables[f"PROST_{field.upper()}"] = text
        if self._folder is not None:
            variables["PROST_FOLDER"] = str(self._folder.absolute())
        return variables


def _split(text: str) -> list[str]:
    try:
        # Read the Unix way, the backslashes of a Windows path would vanish.
        words = shlex.split(text.replace("\\", "\\\\") if os.name == "nt" else text)
        bare = shlex.split(text, posix=False) if _SHELL_WORDS.intersection(words) else []
    except ValueError:
        raise SettingsError("--on-event: a quotation mark is not closed.") from None
    if not words:
        raise SettingsError("--on-event: the command is empty.")
    if "=" in words[0] and not shutil.which(words[0]):
        raise SettingsError("--on-event runs no shell. To set a variable, start with env.")
    if found := _SHELL_WORDS.intersection(bare):
        raise SettingsError(
            f"--on-event runs no shell, so {min(found)} would only be an argument. "
            "Put the command in a script, or in sh -c '...'."
        )
    words[0] = os.path.expanduser(words[0])  # noqa: PTH111 (Path would drop the ./ of ./script)
    if shutil.which(words[0]) is None:
        program = "the first word" if "://" in words[0] or " " in words[0] else words[0]
        raise SettingsError(
            f"--on-event: {program} is not a program that can be run. "
            "Check its path, and that it is executable."
        )
    return words


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):  # it has just ended
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
