"""Video files, through PyAV."""

import math
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from prost.errors import InputError
from prost.video.convert import Converter
from prost.video.dates import from_tags
from prost.video.decoding import DECODER_OPTIONS, Decoder
from prost.video.frames import Frame
from prost.video.packets import Packet, PacketTap
from prost.video.pyav import has_times, open_input
from prost.video.source import MAX_PIXELS, PASSED_OVER, STANDARD_INPUT, FileSource, too_large
from prost.video.timeline import LOOK_AHEAD, Stamped, timed

# Lists of other files or addresses, and formats that would draw any text file as a video.
_REFUSED_FORMATS = {"concat", "dash", "hls", "imf", "rtp", "rtsp", "sap", "sdp", "vobsub"}
_REFUSED_FORMATS |= {"adf", "bin", "idf", "tty", "xbin"}
_OPEN_OPTIONS = {
    # FFmpeg reads through our file object, and may open nothing itself.
    "protocol_whitelist": "none",
    "format_whitelist": ",".join(sorted(av.formats_available - _REFUSED_FORMATS)),
}
_NOT_FOOTAGE = Disposition.attached_pic | Disposition.timed_thumbnails
_SAME_DAMAGE_FRAMES = 12  # faults this close together get one warning
_DOUBTFUL_RATE = 300  # frames a second; few cameras are faster, but recorders claim 1000
_LEAST_SKIPPED = 3  # frames in a step; encoders put up to so many between two reference frames
_PREVIEW_PIXELS = 640 * 360


class VideoFile(FileSource):
    """Every frame that can be decoded. Damage is reported and skipped."""

    choices = ("stream",)

    def _read(self) -> Generator[Frame, None, None]:
        self._decoded, self._time = 0, 0.0
        self._last_fault: int | None = None
        with self._input() as file, self._open(file) as container:
            stream = self._choose_stream(container)
            self._read_header(container, stream)
            retimed = self._check_rate(container)
            tap = PacketTap(container, stream) if self.reading.packets else None
            path = None if self.path == STANDARD_INPUT else self.path
            decoder = Decoder(path, container, stream, self._fault, tap)
            start = 0 if retimed else self.reading.start  # skipping goes by the timestamps
            # Without timestamps, a frame that is not decoded would shorten the time.
            may_skip = has_times(container) and not retimed and container.format.name != "avi"
            gap = self._gap if may_skip else None
            with closing(decoder.frames(start, self.frame_rate, gap)) as decoded:
                stamped = self._retimed(decoded) if retimed else self._stamped(decoded)
                frames = self._with_packets(timed(stamped, self._clock_jumped), tap)
                frames = self._skimmed(self._thinned(frames), stream if may_skip else None)
                yield from self._converted(frames, stream)
            if decoder.started_late:
                self.warn("it starts between two key frames; results start at the next one.")
            if decoder.cut_off:
                self.warn(f"cut off after frame {self._decoded} ({self._time:.2f} s).", damage=True)

    def _gap(self) -> float:
        """The time that may pass between two frames of a scan, with half a frame for rounding."""
        if self.scanning is None or self.skimming:
            return 0
        return (math.ceil(self.scanning.step * self.frame_rate) + 0.5) / self.frame_rate

    def _input(self) -> AbstractContextManager[Any]:
        return self.path.open("rb")

    def _open(self, file: Any) -> InputContainer:
        try:
            return open_input(
                _Named(file, self.path.suffix),
                container_options=_OPEN_OPTIONS,
                options=DECODER_OPTIONS,
            )
        except (av.FFmpegError, OSError) as error:
            is_mp4 = hasattr(file, "seek") and file.seek(4) and file.read(4) == b"ftyp"
            cause = (
                "this MP4 file has no usable index, as when a recording or a copy is cut off. "
                "Copy it again, or repair it with a tool such as untrunc."
                if is_mp4
                else "not a video that can be read. Give a video file or a folder of frames."
            )
            raise InputError(f"{self.path}: {cause}") from error

    def _choose_stream(self, container: InputContainer) -> av.VideoStream:
        streams = [each for each in container.streams.video if not each.disposition & _NOT_FOOTAGE]
        if not streams:
            raise InputError(f"{self.path}: there is no video track in it. Give a video file.")
        streams = [each for each in streams if each.codec_context is not None]
        if not streams:
            raise InputError(f"{self.path}: its video codec is not known. Convert it to H.264.")
        # Cameras add small previews and single stills as tracks of their own.
        stream = max(streams, key=lambda each: (each.frames != 1, _pixels(each)))
        listing = ", ".join(
            f"{number} ({each.codec_context.width}x{each.codec_context.height})"
            for number, each in enumerate(streams, 1)
        )
        least = min(_PREVIEW_PIXELS, _pixels(stream) / 4)
        if self.reading.stream is not None:
            stream = streams[self.choose("stream", len(streams), listing)]
        elif sum(each.frames != 1 and _pixels(each) >= least for each in streams) > 1:
            number = [each.index for each in streams].index(stream.index) + 1
            self.warn(f"it has the streams {listing}. Number {number} is read; see --stream.")
        if _pixels(stream) > MAX_PIXELS:
            raise too_large(self.path)
        return stream

    def _read_header(self, container: InputContainer, stream: av.VideoStream) -> None:
        # For a bare stream, FFmpeg's rates are a default; only the codec's own is information.
        rates = [stream.average_rate, stream.guessed_rate] if has_times(container) else []
        if rates and all(rates) and 10 * rates[0] < rates[1] <= 60:  # type: ignore[operator]
            rates.reverse()  # gaps have lowered the average
        for rate in (*rates, self._given_rate, stream.codec_context.framerate):
            if rate and 1e-4 < rate < 1e4:
                self.frame_rate = float(rate)
                break
        seconds = max(container.duration or 0, 0) / av.time_base
        self.frame_count = stream.frames or round(seconds * self.frame_rate) or None
        self.recorded = from_tags(stream.metadata | container.metadata, seconds)

    def _check_rate(self, container: InputContainer) -> bool:
        """Returns whether the given rate replaces the timestamps."""
        own, given = self.frame_rate, self._given_rate
        if not has_times(container):
            return False
        if given and self.reading.retime:
            if abs(given / own - 1) > 0.01:
                self.warn(f"it states {own:.5g} frames a second, and is read at --fps {given:g}.")
            self.frame_rate = given
            return True
        if own > _DOUBTFUL_RATE and self.reading.retime:
            self.warn(f"it states {own:.5g} frames a second. If that is wrong, give --fps.")
        return False

    def _clock_jumped(self, time: float) -> None:
        if self.recorded:
            self.warn(f"its clock jumps at {time:.1f} s, so later times of day may be wrong.")

    def _retimed(
        self, decoded: Iterator[tuple[av.VideoFrame | None, float | None, float]]
    ) -> Iterator[Stamped]:
        """The sound keeps its own clock, from the first picture on."""
        first = 0.0
        for index, (picture, stamp, _) in enumerate(decoded):
            self._decoded += 1
            first = first if index else stamp or 0.0
            time = index / self.frame_rate
            yield Stamped((picture, first + time), time, 1 / self.frame_rate)

    def _stamped(
        self, decoded: Iterator[tuple[av.VideoFrame | None, float | None, float]]
    ) -> Iterator[Stamped]:
        for picture, stamp, duration in decoded:
            self._decoded += 1
            yield Stamped((picture, stamp), stamp, duration or 1 / self.frame_rate)

    def _with_packets(self, frames: Iterator[Frame], tap: PacketTap | None) -> Iterator[Frame]:
        """These frames' images are still the decoder's, or None."""
        for frame in frames:
            picture, stamp = frame.image
            self._time = frame.time
            packets: tuple[Packet, ...] = ()
            if tap is not None and picture is not None:
                packets = tap.take(picture.pts, stamp, frame.time, frame.duration)
            yield Frame(frame.index, frame.time, frame.duration, picture, packets)

    def _thinned(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        """In a scan, a frame also stands for those that follow it closely."""
        held = None
        for frame in frames:
            if self.scanning is None:
                yield frame
            elif held is not None and (
                frame.time - held.time < self.scanning.step
                or (frame.image is None and held.image is not None)
            ):
                duration = frame.time + frame.duration - held.time
                held = replace(held, duration=duration, packets=held.packets + frame.packets)
            else:
                if held is not None:
                    yield held
                held = frame
        if held is not None:
            yield held
            self.frames_read = self._decoded

    def _skimmed(self, frames: Iterator[Frame], stream: av.VideoStream | None) -> Iterator[Frame]:
        """Frames that no other is predicted from are not even decoded, given their ``stream``."""
        due = 0.0
        for frame in frames:
            if frame.time >= due or not self.skimming:
                yield frame
                due = max(due + self.skimming, frame.time + self.skimming / 2)
            if stream is not None and self.skimming * self.frame_rate > _LEAST_SKIPPED:
                stream.codec_context.skip_frame, stream = "NONREF", None

    def _converted(self, frames: Iterator[Frame], stream: av.VideoStream) -> Iterator[Frame]:
        convert = None
        for frame in frames:
            picture: Any = frame.image
            if picture is None or self.reading.is_early(frame.time):
                if self.reading.is_stopped():
                    return
                yield replace(frame, image=PASSED_OVER)
                continue
            if convert is None:
                convert = Converter(picture, stream.codec_context)
                if convert.colours.are_approximate:
                    self.warn(
                        "its colour matrix is a rare one, so its colours may be a little off."
                    )
                aspect = float(stream.sample_aspect_ratio or 1)
                self.pixel_aspect = 1 / aspect if convert.transposes else aspect
            try:
                image = convert(picture, self.scanning and self.scanning[:2])
            except av.FFmpegError:
                self._fault()
                continue
            yield Frame(frame.index, frame.time, frame.duration, image, frame.packets)

    def _fault(self) -> None:
        if self._last_fault is None or self._decoded > self._last_fault + _SAME_DAMAGE_FRAMES:
            # `timed` looks ahead, so the latest time is that of an earlier frame.
            time = self._time + min(self._decoded, LOOK_AHEAD + 1) / self.frame_rate
            self.warn(
                f"damaged near frame {self._decoded + 1} ({time:.1f} s). "
                "Frames there are garbled or missing.",
                damage=True,
            )
        self._last_fault = self._decoded


def _pixels(stream: av.VideoStream) -> int:
    return stream.codec_context.width * stream.codec_context.height


class _Named:
    """A file under a plain name. FFmpeg would take ``%d`` in the real one for a pattern."""

    def __init__(self, file: Any, suffix: str) -> None:
        self.name = "video" + (suffix if suffix[1:].isalnum() and suffix.isascii() else "")
        self.read = file.read
        if hasattr(file, "seek"):
            self.seek, self.tell = file.seek, file.tell
