"""Masks as PNG files, and pictures as H.264 video."""

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Self

import cv2
import numpy as np
from isal import isal_zlib

from prost.errors import OutputError
from prost.safe_files import PARTIAL_SUFFIX, write_bytes, writing
from prost.threads import thread_limit
from prost.video.draw import Display
from prost.video.frames import Result
from prost.video.timeline import MAX_GAP_SECONDS, Playtime

if TYPE_CHECKING:
    import av

    from prost.video.packets import Packet, Track
    from prost.video.sound import SoundWriter

TICKS = 90_000  # a second; MPEG's clock, which is exact for 24, 25, 29.97, 30, 50 and 60 frames
_BT601 = 6  # FFmpeg's number for the matrix that OpenCV converts with


def mask_name(index: int) -> str:
    """The file name of the mask of frame ``index``, which counts from 0."""
    return f"bin{index + 1:06d}.png"


def write_image(path: Path, image: np.ndarray) -> None:
    """Write an image in the format that the suffix names."""
    encoded, data = cv2.imencode(path.suffix, image)
    if not encoded:
        raise OutputError(f"{path}: cannot encode an image of shape {image.shape}.")
    write_bytes(path, data.tobytes())


def _grey_png(mask: np.ndarray) -> bytes:
    """With ISA-L, several times as fast as OpenCV's encoder, which costs more than the model."""

    def chunk(content: bytes) -> bytes:
        return struct.pack(">I", len(content) - 4) + content + isal_zlib.crc32(content).to_bytes(4)

    height, width = mask.shape
    rows = cv2.copyMakeBorder(
        mask, 0, 0, 1, 0, cv2.BORDER_CONSTANT | cv2.BORDER_ISOLATED
    )  # filter 0
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    pixels = b"IDAT" + isal_zlib.compress(rows.data, 1)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(pixels) + chunk(b"IEND")


def cannot_write_video(path: Path, error: Exception) -> OutputError:
    return OutputError(
        f"{path}: cannot write the video: {getattr(error, 'strerror', error)}. "
        "Check the path, its permissions and the free space."
    )


class MaskSink:
    """Writes ``bin000001.png`` and so on into ``folder``, as 8-bit grey."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)

    def write(self, result: Result) -> None:
        if not self.folder.is_dir():  # a live run outlasts its deletion
            with writing(self.folder):
                self.folder.mkdir(exist_ok=True)
        write_bytes(self.folder / mask_name(result.index), _grey_png(result.mask))

    def close(self) -> None:
        """Every file is complete as soon as it is written."""


class VideoWriter:
    """An H.264 MP4 file that browsers play. It gets its name only when it is closed.

    The first image fixes the size; an odd width or height grows by one pixel, as H.264 needs.
    The video starts at the first image's time. Without any image, no file is made. A pause of over
    ``longest_pause`` seconds is left out.
    """

    def __init__(
        self,
        path: Path,
        frame_rate: float,
        *,
        pixel_aspect: float = 1,
        sound: "Track | None" = None,
        longest_pause: float = MAX_GAP_SECONDS,
    ) -> None:
        self._playtime = Playtime(longest_pause)
        self.path = path
        self._sound_track = sound
        self._sound: SoundWriter | None = None
        self._pixel_aspect = pixel_aspect
        self._partial = path.with_name(path.name + PARTIAL_SUFFIX)
        self._frame_rate = frame_rate
        self._display = Display()
        self._container: av.container.OutputContainer | None = None
        self._durations: dict[int, int] = {}  # of the frames inside the encoder, by their tick
        self._last_tick = -1

    def write(
        self,
        image: np.ndarray,
        time: float,
        duration: float | None = None,
        sound: "Sequence[Packet]" = (),
    ) -> None:
        """Show a grey or BGR image from ``time`` on. ``duration`` matters for the last one."""
        from prost.video.pyav import yuv_frame

        time, duration = self._playtime(time, duration or 1 / self._frame_rate)
        if self._container is None:
            self._size, self._start = (image.shape[1], image.shape[0]), time
        frame = yuv_frame(self._to_yuv(image))
        frame.time_base = Fraction(1, TICKS)
        frame.pts = self._last_tick = max(round((time - self._start) * TICKS), self._last_tick + 1)
        self._durations[frame.pts] = max(1, round(duration * TICKS))
        self._encode(frame, sound)

    def close(self, sound: "Sequence[Packet]" = ()) -> None:
        if self._container is not None:
            self._encode(None, sound)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _to_yuv(self, image: np.ndarray) -> np.ndarray:
        image = self._display(image)
        width, height = self._size
        if image.shape[:2] != (height, width):
            image = cv2.resize(image, self._size, interpolation=cv2.INTER_AREA)
        if width % 2 or height % 2:
            image = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        return cv2.cvtColor(image, cv2.COLOR_BGR2YUV_I420)

    def _open(self, width: int, height: int) -> "av.container.OutputContainer":
        import av

        # "file:" keeps FFmpeg from taking a name with a colon for a protocol.
        self._container = av.open(
            f"file:{self._partial}", "w", format="mp4", options={"movflags": "+faststart"}
        )
        self._stream = self._container.add_stream(
            "libx264",
            rate=Fraction(max(self._frame_rate, 1)).limit_denominator(1001),
            # No look-ahead and no B-frames: the encoder holds few frames, which keeps memory low.
            options={"preset": "ultrafast", "tune": "zerolatency", "crf": "23", "deblock": "0:0"},
        )
        codec = self._stream.codec_context
        codec.width, codec.height, codec.pix_fmt = width, height, "yuv420p"
        codec.time_base = self._stream.time_base = Fraction(1, TICKS)
        codec.sample_aspect_ratio = Fraction(self._pixel_aspect).limit_denominator(1000)
        codec.colorspace = _BT601
        codec.thread_count = thread_limit() or 0
        if self._sound_track is not None:
            from prost.video.sound import SoundWriter

            self._sound = SoundWriter(self._container, self._sound_track, self._start)
        return self._container

    def _encode(self, frame: "av.VideoFrame | None", sound: "Sequence[Packet]" = ()) -> None:
        """Encode a frame, or with None finish the file. A failure leaves no file."""
        import av

        try:
            container = self._container
            if container is None:
                assert frame is not None
                container = self._open(frame.width, frame.height)
            for packet in self._stream.encode(frame):
                packet.duration = self._durations.pop(packet.pts or 0)
                container.mux(packet)
            if self._sound is not None:
                for heard in sound:
                    self._sound.write(replace(heard, time=self._playtime(heard.time, 0)[0]))
                if frame is None:
                    self._sound.finish()
            if frame is None:
                container.close()
                self._container = None
                self._partial.replace(self.path)
        except (av.FFmpegError, OSError, ValueError) as error:
            failed, self._container = self._container, None
            discard(failed, self._partial)
            raise cannot_write_video(self.path, error) from error


def discard(container: "av.container.OutputContainer | None", partial: Path) -> None:
    """Remove a video that could not be finished."""
    if container is not None:
        with suppress(Exception):  # the first error is the one to report
            container.close()
    with suppress(OSError):
        partial.unlink()


class VideoSink:
    """A video of ``draw(result)`` at the input's timing."""

    def __init__(
        self,
        path: Path,
        frame_rate: float,
        draw: Callable[[Result], np.ndarray],
        *,
        pixel_aspect: float = 1,
        longest_pause: float = MAX_GAP_SECONDS,
    ) -> None:
        self._draw = draw
        self._writer = VideoWriter(
            path, frame_rate, pixel_aspect=pixel_aspect, longest_pause=longest_pause
        )

    def write(self, result: Result) -> None:
        self._writer.write(self._draw(result), result.time, result.duration)

    def close(self) -> None:
        self._writer.close()
