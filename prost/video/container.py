"""Video files, through PyAV."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import BinaryIO

import av
from av.container import InputContainer
from av.stream import Disposition

from prost.errors import InputError
from prost.video.convert import Converter
from prost.video.decoding import DECODER_OPTIONS, Decoder, has_times
from prost.video.frames import Frame
from prost.video.pyav import open_input
from prost.video.source import MAX_PIXELS, FileSource, too_large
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


class VideoFile(FileSource):
    """Every frame that can be decoded. Damage is reported and skipped."""

    def _read(self) -> Generator[Frame, None, None]:
        self._decoded, self._time = 0, 0.0
        self._last_fault: int | None = None
        with self.path.open("rb") as file, self._open(file) as container:
            stream = self._choose_stream(container)
            self._read_header(container, stream)
            decoder = Decoder(self.path, container, stream, on_fault=self._fault)
            with closing(decoder.frames()) as frames:
                for frame in timed(self._pictures(frames, stream)):
                    self._time = frame.time
                    yield frame
            if decoder.started_late:
                self.warn("it starts between two key frames; results start at the next one.")
            if decoder.cut_off:
                self.warn(f"cut off after frame {self._decoded} ({self._time:.2f} s).", damage=True)

    def _open(self, file: BinaryIO) -> InputContainer:
        try:
            return open_input(
                _Named(file, self.path.suffix),
                container_options=_OPEN_OPTIONS,
                options=DECODER_OPTIONS,
            )
        except (av.FFmpegError, OSError) as error:
            file.seek(4)
            cause = (
                "this MP4 file has no usable index, as when a recording or a copy is cut off. "
                "Copy it again, or repair it with a tool such as untrunc."
                if file.read(4) == b"ftyp"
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
        if _pixels(stream) > MAX_PIXELS:
            raise too_large(self.path)
        return stream

    def _read_header(self, container: InputContainer, stream: av.VideoStream) -> None:
        # For a bare stream, FFmpeg's rates are a default; only the codec's own is information.
        rates = [stream.average_rate, stream.guessed_rate] if has_times(container) else []
        for rate in (*rates, self._given_rate, stream.codec_context.framerate):
            if rate and 1e-4 < rate < 1e4:
                self.frame_rate = float(rate)
                break
        seconds = max(container.duration or 0, 0) / av.time_base
        self.frame_count = stream.frames or round(seconds * self.frame_rate) or None

    def _pictures(
        self, frames: Iterator[tuple[av.VideoFrame, float | None, float]], stream: av.VideoStream
    ) -> Iterator[Stamped]:
        convert = None
        for frame, stamp, duration in frames:
            if convert is None:
                convert = Converter(frame)
                aspect = float(stream.sample_aspect_ratio or 1)
                self.pixel_aspect = 1 / aspect if convert.transposes else aspect
            try:
                image = convert(frame)
            except av.FFmpegError:
                self._fault()
                continue
            self._decoded += 1
            yield Stamped(image, stamp, duration or 1 / self.frame_rate)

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

    def __init__(self, file: BinaryIO, suffix: str) -> None:
        self.name = "video" + (suffix if suffix[1:].isalnum() and suffix.isascii() else "")
        self.read, self.seek, self.tell = file.read, file.seek, file.tell
