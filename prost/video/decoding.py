"""Decoding a stream to its end whatever the damage, and noticing the damage."""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import av
from av.container import InputContainer

from prost.threads import thread_limit
from prost.video.integrity import Integrity
from prost.video.packets import PacketTap
from prost.video.pyav import avi_positions, codec_name, has_times
from prost.video.skipping import SKIPPABLE, skip_to
from prost.video.source import MAX_PIXELS
from prost.video.thinning import Thinner

DECODER_OPTIONS = {"max_pixels": str(MAX_PIXELS + 2**20)}  # decoders pad their rows
_MAX_THREADS = 4  # each holds frames, and more would only wait for the other stages
_MAX_READ_ERRORS = 1000  # in a row
_MAX_HELD_FOR_SOUND = 60  # packets
_THREADED_CODECS = ("h264", "hevc", "vp9", "av1", "prores", "ffv1")


class Decoder:
    """Calls ``on_fault`` wherever it meets damage. The attributes hold once the frames are read.

    ``path`` is None for a pipe. ``tap`` is given the packets, with those of the sound.
    """

    def __init__(
        self,
        path: Path | None,
        container: InputContainer,
        stream: av.VideoStream,
        on_fault: Callable[[], None],
        tap: PacketTap | None = None,
    ) -> None:
        self.cut_off = False
        self.started_late = False
        self._skipping = False  # damage before the start spoils nothing
        self._path, self._container, self._stream = path, container, stream
        self._on_fault, self._tap = on_fault, tap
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

    def frames(
        self, start: float = 0, frame_rate: float = 1, gap: Callable[[], float] | None = None
    ) -> Generator[tuple[av.VideoFrame | None, float | None, float], None, None]:
        """Each frame with its timestamp, if any, and its duration or 0, in seconds.

        Frames well before ``start`` may be None. So may those between two that are given, and
        that are at most ``gap()`` seconds apart.
        """
        tick = float(self._stream.time_base or 0) if has_times(self._container) else 0

        def stamp(item: av.Packet | av.VideoFrame) -> float | None:
            # AVI stores no presentation times, and FFmpeg's guesses come out of order.
            ticks = item.dts if self._is_avi else item.pts
            return ticks * tick if ticks is not None and tick else None

        with ExitStack() as stack:
            packets = self._demux() if self._tap is None else self._behind_sound(self._tap)
            if self._path is not None:
                file = stack.enter_context(self._path.open("rb"))
                integrity = Integrity(file, self._container.format.name)
                packets = self._checked(packets, self._path, integrity)
            # In AVI, the time of a reordered frame is known only once it is decoded.
            reorders = self._is_avi and self._codec.has_b_frames
            if start > 0 and codec_name(self._codec) in SKIPPABLE and not reorders:
                kept: list[av.Packet] = []
                self._skipping = True
                for passed in skip_to(start, packets, stamp, 1 / frame_rate, kept):
                    yield None, passed, self._step * tick
                self._skipping = False
                packets = chain(kept, packets)
            thinner = Thinner()
            if gap and tick and codec_name(self._codec) == "h264" and not self._tap:
                packets = self._thinned(packets, thinner, gap, tick)
            for frame in self._decode(packets):
                duration = getattr(frame, "duration", self._step) or 0
                for ticks in thinner.skipped_before(frame):
                    yield None, ticks * tick, max(duration * tick, 0)
                yield frame, stamp(frame), max(duration * tick, 0)
        # PyAV swallows an error that comes while threads are drained, and the frames after it.
        lost = (self._latest_packet - self._latest_frame) * tick * (self._stream.guessed_rate or 0)
        if self._codec.name == "h264" and not self._is_avi and lost > 0.75:
            self._fault()

    def _thinned(
        self, packets: Iterator[av.Packet], thinner: Thinner, gap: Callable[[], float], tick: float
    ) -> Iterator[av.Packet]:
        for packet in packets:
            if longest := gap() / tick:
                spared = thinner.spares(packet, longest)
                self._codec.skip_frame = "NONREF" if spared else "DEFAULT"
            yield packet

    def _decode(self, packets: Iterator[av.Packet]) -> Iterator[av.VideoFrame]:
        for packet in chain(packets, [None]):
            if packet is not None and self._tap is not None:
                self._tap.add(packet)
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

    def _behind_sound(self, tap: PacketTap) -> Iterator[av.Packet]:
        """Files may store sound after its picture, when a clip that ends there would lack it."""
        held: deque[av.Packet] = deque()
        heard = -math.inf if len(tap.streams) > 1 else math.inf
        for packet in self._demux():
            if packet.stream.index == self._stream.index:
                held.append(packet)
            else:
                tap.add(packet)
                heard = _seconds(packet)
            while held and (len(held) > _MAX_HELD_FOR_SOUND or _seconds(held[0]) < heard):
                yield held.popleft()
        yield from held

    def _demux(self) -> Iterator[av.Packet]:
        streams = self._tap.streams if self._tap else [self._stream]
        errors = 0
        while errors < _MAX_READ_ERRORS:
            try:
                for packet in self._container.demux(*streams):
                    if packet.size:  # an empty one would tell the decoder that the stream is over
                        errors = 0
                        if packet.stream.index == self._stream.index:
                            self._step = packet.duration or 0
                        yield packet
                return
            except (av.FFmpegError, OSError):
                errors += 1
                self._fault()

    def _checked(
        self, packets: Iterator[av.Packet], path: Path, integrity: Integrity
    ) -> Iterator[av.Packet]:
        # AVI's demuxer skips what it cannot parse and counts on; its index shows what was skipped.
        index = avi_positions(self._stream, path) if self._is_avi else []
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
            if not packet.is_discard:
                self._latest_packet = max(self._latest_packet, packet.pts or 0)
            yield packet
        self.cut_off |= integrity.is_cut_off(end)

    def _fault(self) -> None:
        if self._skipping:
            return
        if self._joining:
            self.started_late = True
        else:
            self._on_fault()


def _seconds(packet: av.Packet) -> float:
    return float((packet.pts or packet.dts or 0) * (packet.time_base or 0))
