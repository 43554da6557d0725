"""Clips from a camera's second stream, which is copied and never decoded."""

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from time import monotonic

from prost.errors import ProstError
from prost.events.clips import MAX_HELD_BYTES, Clips, is_copyable
from prost.video.frames import Result
from prost.video.packets import Packet, shifted
from prost.video.realtime import FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS, LiveSource

_WAITING_SECONDS = 15.0  # for which packets wait for the frames of the first stream
_FALLBACK = "Clips come from the first stream meanwhile."


class SecondStream:
    """Connects for as long as the run lasts, on a thread of its own. Times are by ``monotonic``.

    ``say`` gets ``recording_lost`` and ``recording_back``.
    """

    def __init__(self, connect: Callable[[threading.Event], LiveSource]) -> None:
        self.say: Callable[[str, str], None] = lambda kind, message: None
        self.trouble: str | None = None
        self.unbroken_since = math.inf  # the first key frame of this connection
        self._connect = connect
        self._packets: deque[Packet] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="prost-record", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(2)

    def take(self, until: float) -> list[Packet]:
        taken = []
        with self._lock:
            while self._packets and self._packets[0].time <= until:
                taken.append(self._pop())
        return taken

    def _run(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while True:
            try:
                with closing(self._connect(self._stop)) as source:
                    source.notify = self._source_changed
                    for frame in source:
                        if frame.index == 100 and self.unbroken_since == math.inf:
                            self._lose(f"{source.name}: it has nothing that can be copied.")
                        self._add(shifted(frame.packets, source.origin))
                    self._lose(f"{source.name}: it has ended.")
                    return
            except ProstError as error:
                self._lose(str(error))
            if self._stop.wait(pause):
                return
            pause = min(2 * pause, LAST_RETRY_SECONDS)

    def _add(self, packets: tuple[Packet, ...]) -> None:
        keys = tuple(each for each in packets if each.is_key and each.track.is_video)
        if self.unbroken_since == math.inf and is_copyable(keys):
            self.unbroken_since = keys[0].time
            if self.trouble is not None:
                self.trouble = None
                self.say("recording_back", "--record-from: connected again.")
        with self._lock:
            self._packets += packets
            self._bytes += sum(len(packet.data) for packet in packets)
            stale = monotonic() - _WAITING_SECONDS
            while self._packets and (self._packets[0].time < stale or self._bytes > MAX_HELD_BYTES):
                self._pop()

    def _pop(self) -> Packet:
        self._bytes -= len(self._packets[0].data)
        return self._packets.popleft()

    def _source_changed(self, kind: str, message: str) -> None:
        if kind == "source_lost":
            self._lose(message)

    def _lose(self, cause: str) -> None:
        self.unbroken_since = math.inf
        if self.trouble is None and not self._stop.is_set():
            self.trouble = f"--record-from {cause} {_FALLBACK}"
            self.say("recording_lost", self.trouble)


class SecondStreamClips:
    """Clips from the second stream, or from ``fallback`` if it has missed the event's start.

    ``origin`` gives the moment, by ``monotonic``, at which the results' time was 0.
    """

    def __init__(
        self,
        stream: SecondStream,
        origin: Callable[[], float],
        copied: Clips,
        fallback: Clips,
    ) -> None:
        self._stream, self._origin = stream, origin
        self._copied, self._fallback = copied, fallback
        self._chosen = fallback
        self._first_time: float | None = None
        self._first_key = math.inf

    def add(self, result: Result, earliest: float, hurry: bool = False) -> None:
        origin = self._origin()
        packets = shifted(self._stream.take(origin + result.time + result.duration), -origin)
        if self._first_time is None:
            self._first_time = result.time
        if self._first_key == math.inf:  # what came before may be from a disarmed time
            packets = tuple(each for each in packets if each.time >= self._first_time - 0.5)
            keys = tuple(each for each in packets if each.is_key and each.track.is_video)
            self._first_key = keys[0].time if is_copyable(keys) else math.inf
        if self._first_key < math.inf:
            self._copied.add(replace(result, packets=packets), earliest)
        self._fallback.add(result, earliest, hurry)

    def start(self, path: Path, event_start: float) -> None:
        since = max(self._first_key, self._stream.unbroken_since - self._origin())
        self._chosen = self._copied if since <= event_start + 0.5 else self._fallback
        self._chosen.start(path, event_start)

    def finish(self) -> Path | None:
        return self._chosen.finish()
