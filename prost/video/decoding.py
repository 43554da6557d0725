"""Decoding a stream to its end whatever the damage, and noticing the damage."""

import os
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from pathlib import Path

import av
from av.container import InputContainer
from av.format import Flags

from prost.threads import thread_limit
from prost.video.integrity import Integrity
from prost.video.pyav import avi_positions, codec_name
from prost.video.source import MAX_PIXELS

DECODER_OPTIONS = {"max_pixels": str(MAX_PIXELS + 2**20)}  # decoders pad their rows
_MAX_THREADS = 4  # each holds frames, and more would only wait for the other stages
_MAX_READ_ERRORS = 1000  # in a row
_THREADED_CODECS = ("h264", "hevc", "vp9", "av1", "prores", "ffv1")


def has_times(container: InputContainer) -> bool:
    """False for a bare stream, such as raw H.264 or JPEG images back to back."""
    bare = Flags.no_timestamps in Flags(container.format.flags)
    return not (bare or container.format.name.endswith("_pipe"))


class Decoder:
    """Calls ``on_fault`` wherever it meets damage. The attributes hold once the frames are read."""

    def __init__(
        self,
        path: Path,
        container: InputContainer,
        stream: av.VideoStream,
        on_fault: Callable[[], None],
    ) -> None:
        self.cut_off = False
        self.started_late = False
        self._path, self._container, self._stream = path, container, stream
        self._on_fault = on_fault
        self._is_avi = container.format.name == "avi"
        # A recording of a stream starts wherever the stream happened to be. That is no damage.
        self._joining = not has_times(container) or container.format.name in ("mpegts", "mpeg")
        self._latest_packet = self._latest_frame = -(2**63)
        self._step = 0  # the last packet's duration, as an older PyAV gives none for a frame

        self._codec = codec = stream.codec_context
        codec.options = dict(DECODER_OPTIONS)
        if codec.name == "hevc":  # which otherwise drops damaged frames without a word
            codec.options["flags"] = "+output_corrupt"
        # Threads make errors late and easy to miss, so only slow codecs get them.
        threads = min(thread_limit() or os.cpu_count() or 1, _MAX_THREADS)
        codec.thread_count = threads if codec_name(codec) in _THREADED_CODECS else 1
        # On damaged HEVC, FFmpeg 8.1's frame threads can wait for each other for ever.
        codec.thread_type = "SLICE" if codec.name == "hevc" else "AUTO"

    def frames(self) -> Generator[tuple[av.VideoFrame, float | None, float], None, None]:
        """Each frame with its timestamp, if any, and its duration or 0, in seconds."""
        tick = float(self._stream.time_base or 0) if has_times(self._container) else 0
        with self._path.open("rb") as file:
            packets = self._checked(self._demux(), Integrity(file, self._container.format.name))
            for frame in self._decode(packets):
                # AVI stores no presentation times, and FFmpeg's guesses come out of order.
                ticks = frame.dts if self._is_avi else frame.pts
                stamp = ticks * tick if ticks is not None and tick else None
                yield frame, stamp, max((getattr(frame, "duration", self._step) or 0) * tick, 0)
        # PyAV swallows an error that comes while threads are drained, and the frames after it.
        lost = (self._latest_packet - self._latest_frame) * tick * (self._stream.guessed_rate or 0)
        if self._codec.name == "h264" and not self._is_avi and lost > 0.75:
            self._fault()

    def _decode(self, packets: Iterator[av.Packet]) -> Iterator[av.VideoFrame]:
        for packet in chain(packets, [None]):
            try:
                frames = self._codec.decode(packet)
            except av.FFmpegError:
                self._fault()
                continue
            for frame in frames:
                self._latest_frame = max(self._latest_frame, frame.pts or 0)
                if frame.is_corrupt:
                    self._fault()
                    if self._joining:
                        continue
                self._joining = False
                yield frame

    def _demux(self) -> Iterator[av.Packet]:
        errors = 0
        while errors < _MAX_READ_ERRORS:
            try:
                for packet in self._container.demux(self._stream):
                    if packet.size:  # an empty one would tell the decoder that the stream is over
                        errors = 0
                        yield packet
                return
            except (av.FFmpegError, OSError):
                errors += 1
                self._fault()

    def _checked(self, packets: Iterator[av.Packet], integrity: Integrity) -> Iterator[av.Packet]:
        # AVI's demuxer skips what it cannot parse and counts on; its index shows what was skipped.
        index = avi_positions(self._stream, self._path) if self._is_avi else []
        indexed = len(index)
        entry = skipped = end = 0
        for packet in packets:
            position = packet.pos or 0
            end = position + packet.size
            while entry + 1 < indexed and index[entry + 1] <= position:
                entry += 1
                if entry + 1 < indexed and index[entry + 1] <= position:
                    skipped += 1
                    self._fault()
            if skipped and packet.dts is not None:
                packet.dts += skipped
            if packet.is_corrupt and integrity.is_at_end(end):
                self.cut_off = True
                # These cannot decode a part of a packet, and the error would cost the frames that
                # the decoder still holds.
                if self._codec.name in ("h264", "hevc") and not self._is_avi:
                    continue
            elif (
                integrity.breaks_before(position)
                or packet.is_corrupt
                or integrity.has_hole(memoryview(packet))
            ):
                self._fault()
            self._step = packet.duration or 0
            if not packet.is_discard:
                self._latest_packet = max(self._latest_packet, packet.pts or 0)
            yield packet
        self.cut_off |= integrity.is_cut_off(end)

    def _fault(self) -> None:
        if self._joining:
            self.started_late = True
        else:
            self._on_fault()
