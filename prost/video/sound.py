"""The sound track of a clip."""

from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer

from prost.video.packets import Packet, Track
from prost.video.pyav import add_stream_like

_COPIED = ("aac", "mp3")  # every player takes these in MP4, which cannot hold cameras' G.711
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_SLACK_SECONDS = 0.03  # timestamps are this rough; beyond it, sound is cut or silence added


class SoundWriter:
    """Adds a track to ``container``, whose time 0 is ``start``. Make it before any muxing."""

    def __init__(
        self, container: OutputContainer, track: Track, start: float, *, copy: bool = False
    ) -> None:
        self._container, self._start, self._signature = container, start, track.signature
        self._written = 0  # samples
        self._resampler: tuple[object, av.AudioResampler] | None = None
        self._encoder: av.AudioStream | None = None
        if copy and track.codec in _COPIED and track.template is not None and track.rate:
            self._rate, self._copy = track.rate, add_stream_like(container, track.template)
        else:
            self._rate = track.rate if track.rate in _AAC_RATES else 48000
            self._layout = "mono" if track.channels == 1 else "stereo"
            self._encoder = container.add_stream("aac", rate=self._rate)
            self._encoder.codec_context.layout = self._layout
            # FFmpeg 9 hangs on its default bit rate if the sampling rate is too low for it.
            channels = 1 if track.channels == 1 else 2
            self._encoder.codec_context.bit_rate = channels * min(64_000, 2 * self._rate)

    def write(self, packet: Packet) -> None:
        position = round((packet.time - self._start) * self._rate)
        if self._encoder is not None:
            self._encode_at(position, packet)
        elif packet.track.signature == self._signature:
            self._copy_at(position, packet)

    def finish(self) -> None:
        if self._encoder is not None and self._written:
            self._container.mux(self._encoder.encode(None))

    def _is_in_step(self, position: int) -> bool:
        return self._written > 0 and abs(position - self._written) < _SLACK_SECONDS * self._rate

    def _copy_at(self, position: int, packet: Packet) -> None:
        if self._is_in_step(position):
            position = self._written
        length = round(packet.duration * self._rate)
        if position >= self._written and length:
            copy = av.Packet(packet.data)
            copy.stream, copy.time_base = self._copy, Fraction(1, self._rate)
            copy.pts = copy.dts = position
            copy.duration, copy.is_keyframe = length, True
            self._written = position + length
            self._container.mux(copy)

    def _encode_at(self, position: int, packet: Packet) -> None:
        parts = [part for frame in packet.samples for part in self._resampled(frame)]
        if not parts:
            return
        samples = np.concatenate(parts, axis=1)
        if not self._is_in_step(position):
            while (gap := min(position - self._written, self._rate)) > 0:
                self._encode(np.zeros((len(samples), gap), np.float32))
            samples = samples[:, self._written - position :]
        if samples.size:
            self._encode(np.nan_to_num(samples))

    def _resampled(self, frame: av.AudioFrame) -> list[np.ndarray]:
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if self._resampler is None or self._resampler[0] != kind:
            self._resampler = kind, av.AudioResampler("fltp", self._layout, self._rate)
        return [part.to_ndarray() for part in self._resampler[1].resample(frame)]

    def _encode(self, samples: np.ndarray) -> None:
        assert self._encoder is not None
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._layout)
        frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
        frame.pts = self._written
        self._written += frame.samples
        self._container.mux(self._encoder.encode(frame))
