"""Colours that FFmpeg's scaler does not convert: HDR, YCgCo and ICtCp."""

from functools import cache

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from prost.video.pyav import colour_tags, reformat
from prost.video.source import shrunk_to

# The numbers of ITU-T H.273.
_PQ, _HLG = 16, 18
_BT709, _RESERVED, _YCGCO, _BT2020, _BT2020_CONSTANT = 1, 3, 8, 9, 10
_CHROMA_DERIVED, _ICTCP = 12, 14
_SCALER_KNOWS = (0, 1, 2, 4, 5, 6, 7, 9)
_FULL_RANGE = 2

_FROM_YCGCO = np.array([[1, -1, 1], [1, 1, 0], [1, -1, -1]])
# ITU-R BT.2100, tables 7 and 6.
_FROM_ICTCP = {
    _PQ: np.linalg.inv([[2048, 2048, 0], [6610, -13613, 7003], [17933, -17390, -543]]) * 4096,
    _HLG: np.linalg.inv([[2048, 2048, 0], [3625, -7465, 3840], [9500, -9212, -288]]) * 4096,
}
_FROM_LMS = np.linalg.inv([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) * 4096
_FROM_BT2020 = [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
_FROM_P3 = [[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]]
_TO_BT709 = {9: _FROM_BT2020, 11: _FROM_P3, 12: _FROM_P3}  # by the primaries

_WHITE_NITS = 203  # the white of paper in HDR, by ITU-R BT.2408
_KNEE = 0.7  # of that white; brighter light is compressed into what is left
_BRIGHTEST = 16  # times that white
_GAMMA = 2.4
_TOP = 2**16 - 1


class Colours:
    """Converts the frames of one stream to BGR. HDR is tone-mapped to 8 bits, as a player does."""

    def __init__(self, first: av.VideoFrame, codec: av.VideoCodecContext) -> None:
        self._matrix = int(first.colorspace)
        self._transfer, self._primaries = colour_tags(first, codec)
        self._is_hdr = self._transfer in (_PQ, _HLG) or self._matrix == _ICTCP
        known = (*_SCALER_KNOWS, _RESERVED, _YCGCO, _ICTCP, _CHROMA_DERIVED)
        self.are_approximate = self._matrix not in known
        self.are_special = self._is_hdr or self._matrix not in _SCALER_KNOWS
        self._reformatter = VideoReformatter()

    def __call__(self, frame: av.VideoFrame, size: tuple[int, int] | None = None) -> np.ndarray:
        """At the frame's size, or at a smaller (width, height)."""
        size = size or (frame.width, frame.height)
        if frame.format.is_rgb or len(frame.planes) < 3:
            signal = shrunk_to(reformat(self._reformatter, frame, "gbrp16le").to_ndarray(), size)
        else:
            signal = self._from_planes(frame, size)
        if self._is_hdr:
            return self._tone_mapped(signal)
        image = cv2.cvtColor(signal, cv2.COLOR_RGB2BGR)
        is_deep = frame.format.components[0].bits > 8
        return image if is_deep else cv2.convertScaleAbs(image, alpha=1 / 257)

    def _from_planes(self, frame: av.VideoFrame, size: tuple[int, int]) -> np.ndarray:
        """RGB, or for ICtCp LMS, in 16 bits."""
        bits = frame.format.components[0].bits
        kind = "u1" if bits <= 8 else ">u2" if frame.format.is_big_endian else "<u2"
        planes = []
        for plane in frame.planes[:3]:
            rows = np.frombuffer(plane, kind).reshape(plane.height, -1)  # type: ignore[call-overload]
            planes.append(shrunk_to(rows[:, : plane.width].astype(np.uint16), size))
        zero, span = np.array([[16, 128, 128], [219, 224, 224]]) * 2 ** (bits - 8)
        if frame.color_range == _FULL_RANGE:
            zero[0], span[:] = 0, 2**bits - 1
        matrix = self._to_signal() * _TOP / span
        return cv2.transform(cv2.merge(planes), np.column_stack([matrix, -matrix @ zero]))

    def _to_signal(self) -> np.ndarray:
        if self._matrix == _YCGCO:
            return _FROM_YCGCO
        if self._matrix == _ICTCP:
            return _FROM_ICTCP.get(self._transfer, _FROM_ICTCP[_PQ])
        is_wide = self._matrix in (_BT2020, _BT2020_CONSTANT)
        is_wide |= self._matrix != _BT709 and self._primaries == _BT2020
        red, blue = (0.2627, 0.0593) if is_wide else (0.2126, 0.0722)
        luma = np.array([red, 1 - red - blue, blue])
        differences = ((0, 0, 1) - luma) / (2 - 2 * blue), ((1, 0, 0) - luma) / (2 - 2 * red)
        return np.linalg.inv([luma, *differences])

    def _tone_mapped(self, signal: np.ndarray) -> np.ndarray:
        light = _light(self._transfer).take(signal)
        matrix = np.array(_TO_BT709.get(self._primaries, np.eye(3)))
        if self._matrix == _ICTCP:
            matrix = np.array(_FROM_BT2020) @ _FROM_LMS
        light = cv2.transform(light, matrix[::-1] * _TOP**2 / _BRIGHTEST)
        # A table by the square root has fine steps where the picture is dark.
        roots = cv2.sqrt(light.clip(0, _TOP**2, out=light)).astype(np.uint16)
        shown: np.ndarray = _shown().take(roots)
        return shown


@cache
def _light(transfer: int) -> np.ndarray:
    """What a display emits for each 16-bit signal, with white at 1 (BT.2100, tables 4 and 5)."""
    signal = np.linspace(0, 1, _TOP + 1)
    if transfer == _HLG:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        nits = 1000 * np.where(signal <= 0.5, signal**2 / 3, bright) ** 1.2
    else:
        power = signal ** (1 / 78.84375)
        ratio = np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)
        nits = 10_000 * ratio ** (1 / 0.1593017578125)
    return (nits / _WHITE_NITS).astype(np.float32)


@cache
def _shown() -> np.ndarray:
    light = _BRIGHTEST * np.linspace(0, 1, _TOP + 1) ** 2
    above, room = np.maximum(light - _KNEE, 0), 1 - _KNEE
    mapped = np.minimum(light, _KNEE) + room * above / (above + room)
    shown: np.ndarray = (255 * mapped ** (1 / _GAMMA)).round().astype(np.uint8)
    return shown
