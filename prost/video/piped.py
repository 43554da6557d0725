"""A recording on standard input, read to its end at whatever pace it comes."""

import select
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from av.container import InputContainer

from prost.errors import InputError
from prost.video.container import VideoFile

_REMEDY = "Pipe a stream into it, as in: ffmpeg -i FILE -c copy -f matroska - | prost segment - ..."


class PipedVideo(VideoFile):
    def _input(self) -> AbstractContextManager[Any]:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError(f"-: nothing is connected to standard input. {_REMEDY}")
        file = sys.stdin.buffer
        return nullcontext(file if file.seekable() else _Pipe(file, self._gives_up))

    def _gives_up(self) -> bool:
        self.was_stopped = self.reading.is_stopped()
        return self.was_stopped

    def _open(self, file: Any) -> InputContainer:
        try:
            return super()._open(file)
        except InputError as error:
            raise self._unusable() from error

    def _unusable(self) -> InputError:
        return InputError(
            "-: standard input gives no video that can be read as it comes, which an ordinary "
            f"MP4 file cannot. {_REMEDY}"
        )


class _Pipe:
    """While the writer is silent, it asks ``gives_up`` whether to end."""

    def __init__(self, file: Any, gives_up: Callable[[], bool]) -> None:
        self._file, self._gives_up = file.raw, gives_up

    def read(self, size: int) -> bytes:
        with suppress(OSError):  # Windows cannot wait for a pipe
            while not select.select([self._file], [], [], 0.2)[0]:
                if self._gives_up():
                    return b""
        data: bytes = self._file.read(size)
        return data
