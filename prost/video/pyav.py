"""The calls into PyAV that differ between the releases that prost supports."""

from typing import Any

import av
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

_RELEASE = int(av.__version__.partition(".")[0])
# Older releases raise on a tag that is not UTF-8, unless they are told not to.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if _RELEASE < 19 else {}
# Newer releases start threads for a conversion, which cost more than they save.
_ONE_THREAD: dict[str, Any] = {"threads": 1} if _RELEASE >= 17 else {}


def open_input(file: Any, **arguments: Any) -> InputContainer:
    """`av.open` for reading, whatever the encoding of the file's tags."""
    return av.open(file, "r", **arguments, **_LENIENT_TAGS)


def reformat(reformatter: VideoReformatter, frame: av.VideoFrame, pixels: str) -> av.VideoFrame:
    """``frame`` in the format ``pixels``; ``frame`` itself if it has that already."""
    return reformatter.reformat(frame, format=pixels, **_ONE_THREAD)


def stop_reading(stream: av.stream.Stream) -> None:
    """Let FFmpeg leave out a stream's packets. Older releases cannot, which only costs traffic."""
    if hasattr(av.stream, "Discard"):
        stream.discard = av.stream.Discard.all
