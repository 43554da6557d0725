"""From PyAV's frames to arrays."""

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from prost.video.colours import Colours
from prost.video.pyav import reformat
from prost.video.source import shrunk_to

_PLANAR = ("yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p", "yuvj444p")
_UPRIGHT = (1, 0, 0, 0, 1)


class Converter:
    """Gives the frames of one stream as grey or BGR, upright, in 16 bits if they have over 8.

    HDR comes in 8 bits.
    """

    def __init__(self, first: av.VideoFrame, codec: av.VideoCodecContext) -> None:
        self.colours = Colours(first, codec)
        # Kept, because setting one up takes as long as converting a frame.
        self._reformatter = VideoReformatter()
        self._size = first.width, first.height
        pixels = first.format
        colours = [part for part in pixels.components if not part.is_alpha]
        deep = any(part.bits > 8 for part in colours)
        if len(colours) == 1 and not pixels.has_palette:
            self._format = "gray16le" if deep else "gray"
        else:
            # In planes, because FFmpeg 8.0 garbles packed colour of 16 bits.
            self._format = "gbrp16le" if deep else "bgr24"

        # The display matrix sends a pixel (x, y) to (a x + c y, b x + d y): turns and mirrors.
        matrix = first.side_data.get("DISPLAYMATRIX")
        a, b, _, c, d = map(int, np.frombuffer(bytes(matrix), np.int32)[:5] if matrix else _UPRIGHT)
        self.transposes = abs(b) > abs(a)
        mirrors = (c < 0, b < 0) if self.transposes else (a < 0, d < 0)
        self._flip = {(True, False): 1, (False, True): 0, (True, True): -1}.get(mirrors)

    def __call__(self, frame: av.VideoFrame, size: tuple[int, int] | None = None) -> np.ndarray:
        """The frame may come at ``size``, an even (width, height), where that is cheap."""
        if size and (frame.width, frame.height) == self._size:
            size = size[::-1] if self.transposes else size
        else:
            size = None
        if self.colours.are_special and not self._format.startswith("gray"):
            image = self.colours(frame, size)
        else:
            image = self._plain(
                _shrunk(frame, size) if size and frame.format.name in _PLANAR else frame
            )
        if self.transposes:
            image = cv2.transpose(image)
        if self._flip is not None:
            image = cv2.flip(image, self._flip)
        return np.ascontiguousarray(image)

    def _plain(self, frame: av.VideoFrame) -> np.ndarray:
        converted = reformat(self._reformatter, frame, self._format)
        image: np.ndarray = converted.to_ndarray()
        if self._format == "gbrp16le":  # which PyAV gives as RGB
            return cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
        # An unconverted frame is the decoder's own, from which it predicts the next ones.
        return image.copy() if converted is frame else image


def _shrunk(frame: av.VideoFrame, size: tuple[int, int]) -> av.VideoFrame:
    """Averaged plane by plane, which costs a fraction of converting the whole frame."""
    small = av.VideoFrame(*size, frame.format.name)
    small.colorspace, small.color_range = frame.colorspace, frame.color_range
    for source, target in zip(frame.planes, small.planes, strict=True):
        _pixels(target)[:] = shrunk_to(_pixels(source), (target.width, target.height))
    return small


def _pixels(plane: av.video.plane.VideoPlane) -> np.ndarray:
    rows = np.frombuffer(plane, np.uint8, plane.height * plane.line_size)  # type: ignore[call-overload]
    pixels: np.ndarray = rows.reshape(plane.height, plane.line_size)[:, : plane.width]
    return pixels
