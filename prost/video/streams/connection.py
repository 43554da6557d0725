"""From an address or a wire to pictures, through PyAV. All protocols end here."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from time import monotonic
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from prost.threads import thread_limit
from prost.video.colours import Colours
from prost.video.pyav import open_input, reformat
from prost.video.realtime import FeedError, Picture
from prost.video.source import MAX_PIXELS
from prost.video.streams import faults
from prost.video.streams.carrying import Carrier
from prost.video.streams.pacing import Pacer
from prost.video.streams.packets import Packets
from prost.video.streams.request import Request
from prost.video.streams.wire import JPEG_START, Pipe, Wire

KEY_FRAME_PATIENCE = 3  # timeouts; a picture can only start at a key frame
RESERVE_SECONDS = 0.1  # of buffer, in case a burst is late
_LISTS = {"concat", "dash", "hls", "imf", "vobsub"}  # of further inputs, which may be lists again
_BURSTY_FORMATS = ("mov", "matroska")  # they are sent a fragment at a time


def read_pictures(
    source: str | Wire, request: Request, options: dict[str, str], **arguments: Any
) -> Generator[Picture, None, None]:
    """The pictures of one connection. ``options`` go to FFmpeg."""
    with opened(source, request, options, **arguments) as container:
        pacer = (
            Pacer(RESERVE_SECONDS) if container.format.name.startswith(_BURSTY_FORMATS) else None
        )
        with closing(Connection(container, source, request, pacer)) as connection:
            yield from connection.pictures(request.timeout)


@contextmanager
def opened(
    source: str | Wire, request: Request, options: dict[str, str], **arguments: Any
) -> Iterator[InputContainer]:
    """FFmpeg opens nothing else, and so no local file, unless ``options`` name the protocols."""
    options = {
        "protocol_whitelist": "none",
        "format_whitelist": ",".join(av.formats_available - (_LISTS - {arguments.get("format")})),
        # Microseconds. It stops sooner, once it knows the size of the picture and the sound.
        "analyzeduration": str(round(min(request.timeout / 2, 5) * 1e6)),
        "fpsprobesize": "0",
        "max_ts_probe": "0",
        **options,
    }
    if isinstance(source, str):  # a wire has its own
        arguments["timeout"] = request.timeout
    else:
        if source.peek(len(JPEG_START)).startswith(JPEG_START):
            arguments["format"] = "mjpeg"  # FFmpeg would wait for a megabyte before it is sure
        # A pipe is opened only once, so it may take until a key frame.
        source.limit(request.timeout * (KEY_FRAME_PATIENCE if isinstance(source, Pipe) else 1))
    started = monotonic()
    try:
        container = open_input(source, container_options=options, **arguments)
    except av.FFmpegError as error:
        raise _cause(error, source, started, request.timeout) from None
    if isinstance(source, Wire):
        source.limit(None)
    with container:
        yield container


class Connection:
    """Receives from now until it is closed."""

    def __init__(
        self, container: InputContainer, source: str | Wire, request: Request, pacer: Pacer | None
    ) -> None:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise _fault(source) or FeedError(
                "there is no video in it that can be decoded. Check the stream's address."
            )
        video = container.streams.video[0]
        self._source, self._decodes = source, request.decode
        self._decoder = video.codec_context
        self._decoder.thread_type = "SLICE"  # threads across frames would hold each one back
        self._decoder.thread_count = thread_limit() or 0
        self._decoder.options = {"max_pixels": str(MAX_PIXELS)}
        self._converter = VideoReformatter()
        self._colours: Colours | None = None
        self._aspect = video.sample_aspect_ratio
        self._carrier: Carrier | None = None
        if request.packets:
            self._carrier = Carrier(container, video, copy=request.copy, paced=pacer is not None)
        self._packets = Packets(container, video, pacer, request.packets)

    def pictures(self, timeout: float) -> Generator[Picture, None, None]:
        """To the end of the stream. After ``Silence``, a new call goes on."""
        last_picture = monotonic()
        deadline = last_picture + KEY_FRAME_PATIENCE * timeout
        try:
            while item := self._packets.take(deadline):
                for picture in self._decode(*item):
                    yield picture
                    last_picture = monotonic()
                    deadline = last_picture + timeout
        except av.FFmpegError as error:
            raise _cause(error, self._source, last_picture, timeout) from None
        except TimeoutError:
            raise _fault(self._source) or faults.silence(timeout) from None
        if fault := _fault(self._source):
            raise fault

    def close(self) -> None:
        if isinstance(self._source, Wire):
            self._source.abandoned = True
        self._packets.close()

    def _decode(self, packet: av.Packet, due: float) -> Iterator[Picture]:
        if self._carrier is not None:
            for each in (*self._packets.take_undecoded(), packet):
                self._carrier.tap.add(each)
            if not self._decodes:
                packets = self._carrier.take_undecoded(packet, due)
                yield Picture(np.empty((0, 0), np.uint8), due, packets=packets)
                return
        try:
            frames = self._decoder.decode(packet)
            images = list(map(self._image, frames))
        except av.FFmpegError:
            return  # a damaged packet; if all are, the deadline passes
        for frame, image in zip(frames, images, strict=True):
            packets = self._carrier.take(frame, due) if self._carrier else ()
            aspect = float(self._aspect or self._decoder.sample_aspect_ratio or 1)
            skipped = self._packets.take_skipped()
            yield Picture(image, due, skipped=skipped, packets=packets, pixel_aspect=aspect)

    def _image(self, frame: av.VideoFrame) -> np.ndarray:
        self._colours = self._colours or Colours(frame, self._decoder)
        if not self._colours.are_special:
            return reformat(self._converter, frame, "bgr24").to_ndarray()
        image = self._colours(frame)
        return image if image.dtype == np.uint8 else cv2.convertScaleAbs(image, alpha=1 / 257)


def _fault(source: str | Wire) -> FeedError | None:
    return source.fault if isinstance(source, Wire) else None


def _cause(error: av.FFmpegError, source: str | Wire, since: float, timeout: float) -> FeedError:
    # FFmpeg reports a timeout under several names, "invalid data" among them.
    timed_out = monotonic() - since >= timeout or isinstance(error, av.error.ExitError)
    return _fault(source) or (faults.silence(timeout) if timed_out else faults.of_ffmpeg(error))
