"""Sources that do not wait for their reader, which gets the newest frame. Others are dropped."""

import gc
import statistics
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from time import monotonic

import numpy as np

from prost.errors import InputError
from prost.video.frames import Frame
from prost.video.packets import Packet, from_last_key, shifted
from prost.video.source import DEFAULT_FRAME_RATE, FileSource
from prost.video.timeline import Playtime

FIRST_RETRY_SECONDS = 0.25
LAST_RETRY_SECONDS = 8.0
_HEALTHY_SECONDS = 0.5  # a connection that gives frames for this long restarts the back-off
_POLL_SECONDS = 0.05
_MAX_CARRIED_BYTES = 64 * 2**20


@dataclass(frozen=True, slots=True)
class Picture:
    image: np.ndarray
    arrived: float  # by `time.monotonic`
    duration: float | None = None  # None if only the arrivals tell
    skipped: int = 0  # frames before it that there was no time to decode
    polled: bool = False  # fetched at the wanted rate, so the rate limit does not drop it
    packets: tuple[Packet, ...] = ()  # since the last picture, timed like `arrived`
    pixel_aspect: float = 1.0


class FeedError(InputError):
    """Why a camera or stream gives no frames. The message has no name in it, nor a password."""


class Silence(FeedError):
    """No picture has come for too long. A feed that goes on waiting yields this."""


Feed = Callable[[], Generator[Picture | Silence, None, None]]


class LiveSource:
    """Receives on a thread of its own. Iteration ends with the input, or when ``stop`` is set."""

    def __init__(self, name: str, stop: threading.Event, max_rate: float | None) -> None:
        self.name = name  # safe to show
        self.frame_rate = DEFAULT_FRAME_RATE
        self.frame_shape: tuple[int, ...] = ()  # of the first frame
        self.pixel_aspect = 1.0
        self.connected = True
        self.dropped = 0
        self.reconnects = 0
        self.origin = 0.0  # when frame 0 arrived, by `time.monotonic`
        self.notify: Callable[[str, str], None] = lambda kind, message: None
        self.stop = stop
        self._closed = threading.Event()
        self._spacing = 1 / max_rate if max_rate else 0.0
        self._due = 0.0
        self._intervals: deque[float] = deque(maxlen=30)
        self._last_arrival: float | None = None
        self._changed = threading.Condition()
        self._newest: Picture | None = None
        self._carried: list[Packet] = []  # those of dropped frames too: a clip needs them all
        self._carried_bytes = 0
        self._ended = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="prost-receive", daemon=True)

    def __iter__(self) -> Iterator[Frame]:
        strides: deque[int] = deque([1] * 9, maxlen=9)
        index = counted = 0
        time = 0.0
        while self._wait():
            with self._changed:
                picture, self._newest = self._newest, None
                assert picture is not None
                packets, self._carried, self._carried_bytes = self._carried, [], 0
                if index == 0:  # frames that came during start-up do not count as dropped
                    self.origin, self.dropped = picture.arrived, 0
                strides.append(1 + self.dropped - counted)
                counted = self.dropped
                interval = statistics.fmean(self._intervals or [1 / self.frame_rate])
            # A frame also stands for those that are regularly dropped beside it.
            duration = max(picture.duration or interval, self._spacing) * statistics.median(strides)
            time = max(time, picture.arrived - self.origin)
            yield Frame(index, time, duration, picture.image, shifted(packets, -self.origin))
            index += 1

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            # A stalled read cannot be interrupted. It ends by its own timeout, or with the process.
            self._thread.join(1)

    def _receive(self) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        try:
            self._receive()
        except BaseException as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify()

    def _carry(self, packets: tuple[Packet, ...]) -> None:
        with self._changed:
            if self._carried_bytes > _MAX_CARRIED_BYTES:  # the reader has stalled
                self._carried, self._carried_bytes = list(from_last_key(tuple(self._carried))), 0
            self._carried += packets
            self._carried_bytes += sum(len(packet.data) for packet in packets)

    def _offer(self, picture: Picture) -> None:
        self._carry(picture.packets)
        if picture.arrived < self._due - self._spacing / 4 and not picture.polled:
            return
        self._due = max(self._due, picture.arrived - self._spacing / 4) + self._spacing
        with self._changed:
            if self._last_arrival is not None:
                self._intervals.append(
                    (picture.arrived - self._last_arrival) / (1 + picture.skipped)
                )
            self._last_arrival = picture.arrived
            self.dropped += picture.skipped + (self._newest is not None)
            self._newest = picture
            self._changed.notify()

    def _wait(self) -> bool:
        """Wait for a picture. False if none will come."""
        with self._changed:
            while self._newest is None and not self._ended and not self.stop.is_set():
                self._changed.wait(_POLL_SECONDS)
            if self._newest is None and self._error is not None:
                raise self._error
            return self._newest is not None and not self.stop.is_set()


class Playback(LiveSource):
    """A file, at the pace of its own times. The clock starts when it is first read."""

    def __init__(self, file: FileSource, stop: threading.Event, max_rate: float | None) -> None:
        super().__init__(str(file.path), stop, max_rate)
        self.file = file
        self.frame_rate, self.frame_shape = file.frame_rate, file.frame_shape
        self.pixel_aspect = file.pixel_aspect

    def __iter__(self) -> Iterator[Frame]:
        self._thread.start()
        return super().__iter__()

    def close(self) -> None:
        super().close()
        if not self._thread.is_alive():
            self.file.close()

    def _receive(self) -> None:
        start, playtime = monotonic(), Playtime(self.file.longest_pause)
        for number, frame in enumerate(self.file):
            time, duration = playtime(frame.time, frame.duration)
            if self._closed.wait(start + time - monotonic()):
                return
            packets = shifted(frame.packets, start + time - frame.time)
            self._offer(Picture(frame.image, start + time, duration, packets=packets))
            # The first frame is never dropped, so that times are those of the file.
            while number == 0 and self._newest is not None and not self._closed.wait(0.001):
                pass


class Reconnecting(LiveSource):
    """A camera or stream. It must give a first frame; after that it is reopened for ever.

    ``notify`` gets ``source_lost`` and ``source_back``, on the receiving thread.
    """

    def __init__(
        self, name: str, feed: Feed, stop: threading.Event, max_rate: float | None
    ) -> None:
        super().__init__(name, stop, max_rate)
        self._feed = feed
        self._connected_at = 0.0
        self._thread.start()
        if not self._wait():
            self.close()
            raise InputError(f"{name}: stopped before the first frame came.")

    def _receive(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while True:
            try:
                self._read()
                raise FeedError("the stream has ended.")
            except FeedError as error:
                self._lose(error, "Reconnecting.")
            if self._last_arrival is not None:
                if self._last_arrival - self._connected_at > _HEALTHY_SECONDS:
                    pause = FIRST_RETRY_SECONDS
                self._last_arrival = None
                # The error's traceback holds the decoder, its threads and its pictures in a cycle.
                # A run makes so few objects that Python would let dozens of those pile up.
                gc.collect()
            if self._closed.wait(pause):
                return
            pause = min(2 * pause, LAST_RETRY_SECONDS)

    def _lose(self, cause: FeedError, remedy: str) -> None:
        if not self.frame_shape:
            raise InputError(f"{self.name}: {cause}") from None
        if self.connected and not self._closed.is_set():
            self.connected = False
            self.notify("source_lost", f"{self.name}: {cause} {remedy}")

    def _read(self) -> None:
        with closing(self._feed()) as pictures:
            for picture in pictures:
                if self._closed.is_set():
                    return
                if isinstance(picture, Silence):
                    self._lose(picture, "Waiting.")
                    self._last_arrival = None
                    continue
                if not self.frame_shape:
                    self.frame_shape, self.pixel_aspect = picture.image.shape, picture.pixel_aspect
                if self._last_arrival is None:
                    self._connected_at = picture.arrived
                if not self.connected:
                    self.connected = True
                    self.reconnects += 1
                    self.notify("source_back", f"{self.name}: connected again.")
                self._offer(picture)


class Piped(Reconnecting):
    """A feed that cannot be reopened. It ends as a file does."""

    def _receive(self) -> None:
        try:
            self._read()
            if not self.frame_shape:
                raise FeedError("it ended before the first frame.")
        except FeedError as error:
            raise InputError(f"{self.name}: {error}") from None
