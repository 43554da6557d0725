"""RTSP and HTTP streams, through PyAV."""

import errno
import threading
from collections import deque
from collections.abc import Callable, Generator
from pathlib import Path
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

import av

from prost.threads import thread_limit
from prost.video.live import FeedError, Picture
from prost.video.pyav import open_input, reformat
from prost.video.source import MAX_PIXELS

PacketHook = Callable[[av.Packet, float], None]

SCHEMES = ("rtsp", "rtsps", "http", "https")

_OPTIONS = {
    "protocol_whitelist": "http,https,httpproxy,tcp,tls,rtp,udp,crypto",  # never a local file
    "rtsp_flags": "prefer_tcp",  # UDP loses packets, which smears the picture and looks like motion
    "analyzeduration": "200000",  # microseconds; FFmpeg would study the stream for five seconds
    "fpsprobesize": "0",
}
_BEHIND_SECONDS = 0.2
_MAX_BACKLOG = 500  # packets, for streams that have no key frames to skip to
_KEY_FRAME_PATIENCE = 3  # timeouts; a picture can only start at a key frame

_CAUSES: dict[type, str] = {
    av.error.HTTPUnauthorizedError: "the user name or password was refused. "
    "Give them as user:password@host, with special characters percent-encoded.",
    av.error.HTTPForbiddenError: "access is forbidden. Check the user, password and their rights.",
    av.error.HTTPNotFoundError: "the server has no such stream. Check the path.",
    av.error.ConnectionRefusedError: "the connection was refused. Check the address and port.",
    av.error.InvalidDataError: "what the server sends is not video. Check the stream's address.",
    av.error.EOFError: "the server closed the connection.",
}


def read_stream(
    url: str,
    timeout: float,
    ca_file: Path | None = None,
    insecure: bool = False,
    on_packet: PacketHook | None = None,
) -> Generator[Picture, None, None]:
    """The pictures of one connection. ``timeout`` is the longest silence, in seconds."""
    try:
        if not urlsplit(url).hostname or urlsplit(url).port == 0:
            raise ValueError
    except ValueError:
        raise FeedError(
            "not a valid address. In a password, write / ? # [ ] as %2F %3F %23 %5B %5D."
        ) from None
    name, rest = url.split(":", 1)
    options = _OPTIONS | {"allowed_media_types": "video+audio" if on_packet else "video"}
    if name.lower().endswith("s"):
        options["tls_verify"] = "0" if insecure else "1"
        options |= {"ca_file": str(ca_file)} if ca_file else {}
    waiting_since = monotonic()
    try:
        with open_input(
            f"{name.lower()}:{rest}",
            container_options=options,
            timeout=timeout,
        ) as container:
            for picture in _decode(container, timeout, on_packet):
                waiting_since = picture.arrived
                yield picture
    except av.FFmpegError as error:
        # FFmpeg reports a timeout under several names, "invalid data" among them.
        timed_out = monotonic() - waiting_since >= timeout
        # PyAV's own message holds the address, and so the password.
        raise FeedError(_silence(timeout) if timed_out else _cause(error)) from None


def _cause(error: av.FFmpegError) -> str:
    if error.errno == errno.EIO:
        return "the host is unknown, has hung up, or sends no video. Check the address."
    other = f"cannot read the stream: {error.strerror}. Check the address and the network."
    return _CAUSES.get(type(error), other)


def _silence(timeout: float) -> str:
    return f"timed out: no picture for {timeout:g} s. Check the camera, or raise --timeout."


def _decode(
    container: av.container.InputContainer, timeout: float, on_packet: PacketHook | None
) -> Generator[Picture, None, None]:
    if not container.streams.video or container.streams.video[0].codec_context is None:
        raise FeedError("there is no video in it that can be decoded. Check the stream's address.")
    if container.format.name != "rtsp" and (container.duration or 0) > av.time_base:
        raise FeedError("this is a recording, not a live stream. Download it and give the file.")
    stream = container.streams.video[0]
    decoder = stream.codec_context
    decoder.thread_type = "SLICE"  # threads across frames would hold each one back
    decoder.thread_count = thread_limit() or 0
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    converter = av.video.reformatter.VideoReformatter()
    packets = _Packets(container, stream.index, on_packet)
    deadline = monotonic() + _KEY_FRAME_PATIENCE * timeout
    try:
        while item := packets.take(deadline, timeout):
            packet, arrived = item
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                continue  # a damaged packet; if all are, the deadline passes
            for frame in frames:
                image = reformat(converter, frame, "bgr24").to_ndarray()
                yield Picture(image, arrived, skipped=packets.take_skipped())
                deadline = monotonic() + timeout
    finally:
        packets.close()


class _Packets:
    """Empties the network's buffers on a thread, so that a slow decoder skips and does not lag."""

    def __init__(
        self,
        container: av.container.InputContainer,
        stream_index: int,
        on_packet: PacketHook | None,
    ) -> None:
        self._on_packet = on_packet
        self._waiting: deque[tuple[Any, float]] = deque()
        self._changed = threading.Condition()
        self._skipped = 0
        self._ended = self._unwanted = False
        self._error: Exception | None = None
        self._thread = threading.Thread(
            target=self._read, args=(container, stream_index), name="prost-network", daemon=True
        )
        self._thread.start()

    def take(self, deadline: float, timeout: float) -> tuple[Any, float] | None:
        """The next packet and when it arrived, or None at the end of the stream."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._ended, deadline - monotonic())
            if monotonic() >= deadline:
                raise FeedError(_silence(timeout))
            if self._waiting:
                return self._waiting.popleft()
        if self._error is not None:
            raise self._error
        return None

    def take_skipped(self) -> int:
        with self._changed:
            skipped, self._skipped = self._skipped, 0
        return skipped

    def close(self) -> None:
        self._unwanted = True
        self._thread.join()

    def _read(self, container: av.container.InputContainer, stream_index: int) -> None:
        wanted = {stream_index, *(sound.index for sound in container.streams.audio[:1])}
        try:
            for packet in container.demux():  # all streams, to get here while only sound comes
                if self._unwanted:
                    break
                now = monotonic()
                if self._on_packet and packet.size and packet.stream_index in wanted:
                    self._on_packet(packet, now)
                if packet.size and packet.stream_index == stream_index:
                    self._add(packet, now)
        except av.FFmpegError as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()

    def _add(self, packet: Any, now: float) -> None:
        with self._changed:
            behind = self._waiting and now - self._waiting[0][1] > _BEHIND_SECONDS
            if (behind and packet.is_keyframe) or len(self._waiting) >= _MAX_BACKLOG:
                self._skipped += len(self._waiting)
                self._waiting.clear()
            self._waiting.append((packet, now))
            self._changed.notify()
