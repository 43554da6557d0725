"""A source's compressed video and its sound, handed on with the frames, for clips."""

import io
import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

import av
from av.container import InputContainer

from prost.video.pyav import CAN_COPY, add_stream_like, codec_name, has_times, open_input

_BARE_FORMATS = {"mpeg4": "m4v", "mpeg1video": "mpegvideo", "mpeg2video": "mpegvideo"}
# HEVC's sequence parameters, up to the next start code.
_HEVC_PARAMETERS = re.compile(rb"\0\0\x01\x42\x01(.*?)\0{2,}\x01", re.DOTALL)
_MOST_WAITING = 2000  # packets of one track
_MOST_REORDERED = 32  # packets that can be decoded before an earlier one is shown
_LATE_SECONDS = 2.0  # sound that is further behind the picture is on another clock


class Track:
    """What a file needs to know of a stream. It stays valid when the source has been closed."""

    def __init__(self, stream: av.VideoStream | av.AudioStream) -> None:
        context = stream.codec_context
        self.is_video = isinstance(context, av.VideoCodecContext)
        self.codec = codec_name(context)
        self.sound: Track | None = None  # the one that goes with this video
        self.reorders = bool(getattr(context, "has_b_frames", False))
        self.rate: int = getattr(context, "sample_rate", 0)
        self.channels: int = getattr(context, "channels", 0)
        size = getattr(context, "width", 0), getattr(context, "height", 0)
        self.pixel_aspect = (
            stream.sample_aspect_ratio if isinstance(stream, av.VideoStream) else None
        )
        self.lacks_size = self.is_video and not all(size)
        # Packets of tracks with the same signature can follow each other in one file.
        self.signature = self.codec, context.extradata, size, self.rate, self.channels
        # PyAV copies a stream's parameters only from an open container, so one is kept.
        self._holder = av.open(io.BytesIO(), "w", format="matroska")
        self.template: av.stream.Stream | None = None
        with suppress(av.FFmpegError, ValueError):
            self.template = add_stream_like(self._holder, stream) if CAN_COPY else None


@dataclass(frozen=True, slots=True)
class Packet:
    track: Track
    data: bytes
    time: float  # when it is shown or heard, on the frames' timeline
    duration: float
    is_key: bool
    samples: list[av.AudioFrame] = field(default_factory=list)  # the sound, decoded


def shifted(packets: Iterable[Packet], seconds: float) -> tuple[Packet, ...]:
    return tuple(replace(packet, time=packet.time + seconds) for packet in packets)


def from_last_key(packets: tuple[Packet, ...]) -> tuple[Packet, ...]:
    """Without those that no later picture needs."""
    for index in reversed(range(len(packets))):
        if packets[index].track.is_video and packets[index].is_key:
            return packets[index:]
    return packets[-_MOST_WAITING:]


@dataclass(slots=True)
class _Waiting:
    packet: av.Packet
    track: Track
    time: float | None = None
    duration: float = 0.0


class PacketTap:
    """Takes packets as they are read, and gives them back with the pictures, on their timeline."""

    def __init__(self, container: InputContainer, video: av.VideoStream) -> None:
        sounds = [each for each in container.streams.audio if each.codec_context is not None]
        self._video, self._sound = video, sounds[0] if sounds else None
        self.streams = [video, *sounds[:1]]
        self._track = Track(video)
        self._track.sound = Track(sounds[0]) if sounds else None
        # Without times of showing, packets get numbers, which the decoder hands on to the pictures.
        numbered = not has_times(container) or container.format.name == "avi"
        self._numbers = count() if numbered else None
        self._pictures: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        self._sounds: deque[tuple[float, av.Packet]] = deque(maxlen=_MOST_WAITING)
        self._parameters: bytes | None = None
        self._heard = 0.0  # the end of the last sound, on the stream's clock

    def add(self, packet: av.Packet) -> None:
        """Take a packet of one of ``streams``, before it is decoded."""
        if not packet.size:
            return
        if packet.stream.index == self._video.index:
            if packet.is_keyframe and (self._changes_parameters(packet) or self._track.lacks_size):
                self._read_parameters(packet)
            if self._numbers is not None:
                packet.pts = next(self._numbers)
            self._pictures.append(_Waiting(packet, self._track))
        else:
            tick = float(packet.time_base or 0)
            stamp = self._heard if packet.pts is None else packet.pts * tick
            self._heard = stamp + (packet.duration or 0) * tick
            self._sounds.append((stamp, packet))

    def take(
        self, pts: int | None, stamp: float | None, time: float, duration: float
    ) -> tuple[Packet, ...]:
        """Those up to the picture with ``pts``, which is at ``stamp`` on the stream's clock."""
        video = self._take_video(pts, time, duration)
        return (*video, *self._take_sound(time if stamp is None else stamp, time, duration))

    def _changes_parameters(self, key: av.Packet) -> bool:
        """A file tagged hvc1 keeps only the first ones, so new ones need a file of their own."""
        found = self._track.codec == "hevc" and _HEVC_PARAMETERS.search(bytes(key), 0, 4096)
        if not found:
            return False
        before, self._parameters = self._parameters, found[1]
        return before not in (None, self._parameters)

    def _read_parameters(self, key: av.Packet) -> None:
        """From a key frame, as a stream that was joined between two has none in its header."""
        bare = _BARE_FORMATS.get(self._track.codec, self._track.codec)
        with (
            suppress(av.FFmpegError, ValueError, IndexError),
            open_input(io.BytesIO(bytes(key)), format=bare) as alone,
        ):
            track = Track(alone.streams.video[0])
            track.sound, track.reorders = self._track.sound, True
            self._track = track

    def _take_video(self, pts: int | None, time: float, duration: float) -> list[Packet]:
        waiting = self._pictures
        own = (n for n, each in enumerate(waiting) if each.time is None and each.packet.pts == pts)
        if (place := next(own, None)) is None:
            return []
        waiting[place].time, waiting[place].duration = time, duration
        taken = []
        while waiting:  # in the order of decoding, so a picture waits for those that it needs
            first = waiting[0]
            if first.time is None:
                lead = (first.packet.pts or 0) - (pts or 0)
                if self._numbers is None and lead < 0 <= place:  # it gave no picture
                    first.time = time + lead * float(self._video.time_base or 0)
                elif place > _MOST_REORDERED:
                    first.time = time - place * duration
                else:
                    break
            packet = waiting.popleft().packet
            place -= 1
            taken.append(
                Packet(first.track, bytes(packet), first.time, first.duration, packet.is_keyframe)
            )
        return taken

    def _take_sound(self, stamp: float, time: float, duration: float) -> list[Packet]:
        if self._sound is None or self._track.sound is None:
            return []
        low, high = stamp - _LATE_SECONDS, stamp + duration
        last = max((n for n, (at, _) in enumerate(self._sounds) if low <= at < high), default=-1)
        taken = []
        for _ in range(last + 1):
            at, packet = self._sounds.popleft()
            if low <= at < high:
                samples = []
                with suppress(av.FFmpegError):  # damaged sound becomes silence
                    samples = self._sound.codec_context.decode(packet)
                length = sum(each.samples / each.sample_rate for each in samples)
                track = self._track.sound
                taken.append(Packet(track, bytes(packet), time + at - stamp, length, True, samples))
        return taken
