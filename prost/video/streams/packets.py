"""The packets between the network and the decoder."""

import threading
from collections import deque
from time import monotonic

import av
from av.container import InputContainer

from prost.video.streams.pacing import Pacer

_BEHIND_SECONDS = 0.2
_MAX_BACKLOG = 500  # packets, for streams that have no key frames to skip to
# A paced stream is read no further ahead than any of these.
MAX_AHEAD_SECONDS = 30.0
_MAX_AHEAD_BYTES = 64 * 2**20
_MAX_AHEAD_PACKETS = 10_000


class Packets:
    """Empties the network's buffers on a thread, so that a slow decoder skips and does not lag."""

    def __init__(
        self,
        container: InputContainer,
        video: av.VideoStream,
        pacer: Pacer | None,
        for_clips: bool,
    ) -> None:
        self._container, self._video = container, video
        self._pacer = pacer
        self._undecoded: deque[av.Packet] = deque(maxlen=_MAX_AHEAD_PACKETS if for_clips else 0)
        self._waiting: deque[tuple[av.Packet, float]] = deque()
        self._bytes = self._skipped = 0
        self._changed = threading.Condition()
        self._ended = self._unwanted = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="prost-network", daemon=True)
        self._thread.start()

    def take(self, deadline: float) -> tuple[av.Packet, float] | None:
        """The next packet once it is due, and when that was; None at the end of the stream.

        Raises ``TimeoutError`` at the deadline.
        """
        with self._changed:
            while (now := monotonic()) < deadline:
                if self._waiting and self._waiting[0][1] <= now:
                    self._catch_up(now)
                    self._changed.notify_all()
                    return self._pop()
                if self._ended and not self._waiting:
                    if self._error is not None:
                        raise self._error
                    return None
                due = self._waiting[0][1] if self._waiting else deadline
                self._changed.wait(min(due, deadline) - now)
        raise TimeoutError

    def take_skipped(self) -> int:
        with self._changed:
            skipped, self._skipped = self._skipped, 0
        return skipped

    def take_undecoded(self) -> list[av.Packet]:
        """For clips: the sound, and the pictures that were skipped."""
        with self._changed:
            packets = list(self._undecoded)
            self._undecoded.clear()
        return packets

    def close(self) -> None:
        with self._changed:
            self._unwanted = True
            self._changed.notify_all()
        self._thread.join()

    def _run(self) -> None:
        try:
            self._read()
        except Exception as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _read(self) -> None:
        sound = [stream.index for stream in self._container.streams.audio[:1]]
        for packet in self._container.demux():  # all streams, to get here while only sound comes
            if self._unwanted:
                return
            if packet.size and packet.stream_index == self._video.index:
                now = monotonic()
                self._add(
                    packet, self._pacer.frame_due(_stamp(packet), now) if self._pacer else now
                )
            elif packet.stream_index in sound:
                with self._changed:
                    self._undecoded.append(packet)

    def _add(self, packet: av.Packet, due: float) -> None:
        with self._changed:
            if not self._pacer and len(self._waiting) >= _MAX_BACKLOG:
                keys = [place for place, (old, _) in enumerate(self._waiting) if old.is_keyframe]
                self._skip(max(keys, default=0) or len(self._waiting))
            self._waiting.append((packet, due))
            self._bytes += packet.size
            self._changed.notify_all()
            while self._pacer and self._is_full(due) and not self._unwanted:
                self._pacer.sender_waited()
                self._changed.wait()

    def _is_full(self, last_due: float) -> bool:
        return bool(self._waiting) and (
            last_due - monotonic() > MAX_AHEAD_SECONDS
            or self._bytes > _MAX_AHEAD_BYTES
            or len(self._waiting) > _MAX_AHEAD_PACKETS
        )

    def _catch_up(self, now: float) -> None:
        """If the decoder is behind, skip to the last key frame that is due."""
        if now - self._waiting[0][1] > _BEHIND_SECONDS:
            due = (packet for packet, when in self._waiting if when <= now)
            self._skip(max((n for n, packet in enumerate(due) if packet.is_keyframe), default=0))

    def _skip(self, count: int) -> None:
        self._skipped += count
        for _ in range(count):
            self._undecoded.append(self._pop()[0])

    def _pop(self) -> tuple[av.Packet, float]:
        self._bytes -= self._waiting[0][0].size
        return self._waiting.popleft()


def _stamp(packet: av.Packet) -> float | None:
    """In decoding order, which is that of the packets."""
    return None if packet.dts is None else float(packet.dts * packet.time_base)
