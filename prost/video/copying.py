"""A video made of a source's own packets, which are not encoded again."""

import heapq
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av

from prost.safe_files import PARTIAL_SUFFIX
from prost.video.packets import Packet, Track
from prost.video.pyav import add_stream_like
from prost.video.sinks import TICKS, cannot_write_video, discard
from prost.video.sound import SoundWriter
from prost.video.timeline import LONGEST_PAUSE, Playtime

_IN_MP4 = ("h264", "hevc", "av1", "vp9", "mpeg4", "mpeg2video", "mpeg1video")
_IN_MATROSKA = ("mjpeg", "vp8", "ffv1", "prores", "h263", "msmpeg4v2", "msmpeg4v3", "wmv2", "wmv3")
_REORDERED = 4  # pictures that may be decoded before they are shown


def can_copy(track: Track) -> bool:
    described = track.template is not None and not track.lacks_size
    return described and track.codec in _IN_MP4 + _IN_MATROSKA


class CopyWriter:
    """Starts at the key frame ``first``, which is still to be written. Sets the suffix of ``path``.

    The file gets its name only when it is closed. A failure leaves no file.
    """

    def __init__(self, path: Path, first: Packet) -> None:
        self.track, self._start = first.track, first.time
        self._playtime = Playtime(LONGEST_PAUSE)
        in_mp4 = self.track.codec in _IN_MP4
        self.path = path.with_suffix(".mp4" if in_mp4 else ".mkv")
        self._partial = self.path.with_name(self.path.name + PARTIAL_SUFFIX)
        # Not every source has times of decoding. The times of showing, in order, will do.
        step = max(1, round(min(first.duration, LONGEST_PAUSE) * TICKS))
        self._unused_ticks = list(range(-step * _REORDERED * self.track.reorders, 0, step))
        self._last_tick = -step * (_REORDERED + 1)
        self._container: av.container.OutputContainer | None = None
        with self._failing_cleanly():
            self._container = container = av.open(
                f"file:{self._partial}",
                "w",
                format="mp4" if in_mp4 else "matroska",
                options={"movflags": "+faststart"} if in_mp4 else {},
            )
            assert self.track.template is not None
            self._stream = add_stream_like(container, self.track.template)
            self._stream.time_base = Fraction(1, TICKS)
            codec = self._stream.codec_context
            if self.track.pixel_aspect:  # which only the source's container may have held
                codec.sample_aspect_ratio = self.track.pixel_aspect
            if self.track.codec == "hevc":  # Apple's players refuse FFmpeg's default, hev1
                codec.codec_tag = "hvc1"
            sound = self.track.sound
            self._sound = SoundWriter(container, sound, first.time, copy=True) if sound else None

    def write(self, packet: Packet) -> None:
        time, duration = self._playtime(packet.time, packet.duration)
        packet = replace(packet, time=time, duration=duration)
        with self._failing_cleanly():
            if not packet.track.is_video:
                if self._sound is not None:
                    self._sound.write(packet)
            elif packet.time >= self._start:  # an earlier one needs pictures before the key frame
                self._write_video(packet)

    def close(self) -> None:
        if self._container is not None:
            with self._failing_cleanly():
                if self._sound is not None:
                    self._sound.finish()
                self._container.close()
                self._container = None
                self._partial.replace(self.path)

    def _write_video(self, packet: Packet) -> None:
        assert self._container is not None
        tick = round((packet.time - self._start) * TICKS)
        self._last_tick = max(heapq.heappushpop(self._unused_ticks, tick), self._last_tick + 1)
        copy = av.Packet(packet.data)
        copy.stream, copy.time_base = self._stream, Fraction(1, TICKS)
        copy.pts, copy.dts = max(tick, self._last_tick), self._last_tick
        copy.duration, copy.is_keyframe = round(packet.duration * TICKS), packet.is_key
        self._container.mux(copy)

    @contextmanager
    def _failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError, ValueError) as error:
            failed, self._container = self._container, None
            discard(failed, self._partial)
            raise cannot_write_video(self.path, error) from error
