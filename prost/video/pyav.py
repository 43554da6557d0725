"""The calls into PyAV that differ between the releases that prost supports."""

import struct
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.format import Flags
from av.video.reformatter import VideoReformatter

_RELEASE = int(av.__version__.partition(".")[0])
# Older releases raise on a tag that is not UTF-8, unless they are told not to.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if _RELEASE < 19 else {}
# Newer releases start threads for a conversion, which cost more than they save.
_ONE_THREAD: dict[str, Any] = {"threads": 1} if _RELEASE >= 17 else {}
# Older releases open an encoder for a copied stream, which replaces the stream's parameters.
CAN_COPY = _RELEASE >= 15


def open_input(file: Any, **arguments: Any) -> InputContainer:
    """`av.open` for reading, whatever the encoding of the file's tags."""
    if _RELEASE < 18:  # they crash on decoder options for a file whose streams appear as it is read
        arguments.pop("options", None)
    return av.open(file, "r", **arguments, **_LENIENT_TAGS)


def has_times(container: InputContainer) -> bool:
    """False for a bare stream, such as raw H.264 or JPEG images back to back."""
    bare = Flags.no_timestamps in Flags(container.format.flags)
    return not (bare or container.format.name.endswith("_pipe"))


def add_stream_like(container: OutputContainer, template: Any) -> Any:
    """A stream for ``template``'s packets. Needs ``CAN_COPY``."""
    return container.add_stream_from_template(template, opaque=True)


def reformat(reformatter: VideoReformatter, frame: av.VideoFrame, pixels: str) -> av.VideoFrame:
    """``frame`` in the format ``pixels``; ``frame`` itself if it has that already."""
    return reformatter.reformat(frame, format=pixels, **_ONE_THREAD)


def colour_tags(frame: av.VideoFrame, codec: av.VideoCodecContext) -> tuple[int, int]:
    """The transfer and the primaries. Older releases give only those of the codec."""
    tagged: Any = frame if hasattr(frame, "color_trc") else codec
    return int(tagged.color_trc), int(tagged.color_primaries)


def yuv_frame(planes: np.ndarray) -> av.VideoFrame:
    """From OpenCV's I420. Older releases must copy it, or they round the height down."""
    wrap = av.VideoFrame.from_numpy_buffer if _RELEASE >= 18 else av.VideoFrame.from_ndarray
    return wrap(planes, format="yuv420p")


def stop_reading(stream: av.stream.Stream) -> None:
    """Let FFmpeg leave out a stream's packets. Older releases cannot, which only costs traffic."""
    if hasattr(av.stream, "Discard"):
        stream.discard = av.stream.Discard.all


def codec_name(context: av.CodecContext) -> str:
    """That of the format, such as "av1", whichever library decodes it."""
    name = context.codec.name
    return getattr(context.codec, "canonical_name", {"libdav1d": "av1"}.get(name, name))


def avi_positions(stream: av.VideoStream, path: Path) -> list[int]:
    """Where the index has the stream's packets. Older releases hide FFmpeg's copy of it."""
    if _RELEASE >= 17:
        return [entry.pos for entry in stream.index_entries]
    with path.open("rb") as file:
        start, movie = 12, 0
        while file.seek(start) and len(header := file.read(12)) == 12:
            size = int.from_bytes(header[4:8], "little")
            if header[8:] == b"movi":
                movie = start + 8
            elif header[:4] == b"idx1":
                table = (header[8:] + file.read(min(size, path.stat().st_size)))[:size]
                entries = list(struct.iter_unpack("<2s6xII", table[: len(table) // 16 * 16]))
                # Offsets count from the list of packets or from the file; the first tells which.
                origin = movie + 4 - entries[0][1] if entries else 0
                own = b"%02d" % stream.index
                return [origin + at for number, at, length in entries if number == own and length]
            start += 8 + size + size % 2
    return []
