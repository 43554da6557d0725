"""Bytes that Python receives and FFmpeg reads."""

import math
import os
import queue
import threading
from contextlib import suppress
from time import monotonic

from prost.video.realtime import FeedError
from prost.video.streams import faults

JPEG_START = b"\xff\xd8"
_CHUNK_BYTES = 2**16
_POLL_SECONDS = 0.05


class Wire:
    """A file for FFmpeg. An exception cannot pass through that, so a fault ends it and is kept."""

    name = "stream"  # FFmpeg guesses a format from an extension

    def __init__(self, start: bytes = b"") -> None:
        self.fault: FeedError | None = None
        self.abandoned = False
        self._unread = memoryview(start)
        self._deadline = math.inf

    def limit(self, seconds: float | None) -> None:
        """Time out after so long, even if bytes keep trickling in. None lifts the limit."""
        self._deadline = math.inf if seconds is None else monotonic() + seconds

    def read(self, size: int) -> bytes:
        if not (self._unread or self.fault or self.abandoned):
            try:
                self._unread = memoryview(self._receive())
            except FeedError as fault:
                self.fault = fault
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)

    def peek(self, size: int) -> bytes:
        """The next ``size`` bytes or more, unless it ends before. They can still be read."""
        data = bytearray(self._unread)
        while len(data) < size and (chunk := self._receive()):
            data += chunk
        self._unread = memoryview(bytes(data))
        return bytes(data)

    def _receive(self) -> bytes:
        """Whatever has come, as soon as anything has. Nothing at the end."""
        return b""


class Pipe(Wire):
    """Reads a descriptor, and closes it. That takes a thread, as Windows cannot poll a pipe."""

    def __init__(self, descriptor: int, timeout: float) -> None:
        super().__init__()
        self.timeout = timeout
        self.ended = False
        self._chunks: queue.Queue[bytes] = queue.Queue(4)
        threading.Thread(
            target=self._pump, args=(descriptor,), name="prost-pipe", daemon=True
        ).start()

    def _receive(self) -> bytes:
        deadline = min(monotonic() + self.timeout, self._deadline)
        while not (self.ended or self.abandoned):
            if monotonic() > deadline:
                raise faults.silence(self.timeout)
            with suppress(queue.Empty):
                chunk = self._chunks.get(timeout=_POLL_SECONDS)
                self.ended = not chunk
                return chunk
        return b""

    def _pump(self, descriptor: int) -> None:
        with suppress(OSError):
            while not self.abandoned and (chunk := os.read(descriptor, _CHUNK_BYTES)):
                self._put(chunk)
        os.close(descriptor)
        self._put(b"")

    def _put(self, chunk: bytes) -> None:
        while not self.abandoned:
            with suppress(queue.Full):
                return self._chunks.put(chunk, timeout=_POLL_SECONDS)
