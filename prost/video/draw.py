"""Pictures of results, for people to look at."""

import functools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from prost.video.frames import Tracks

HIGHLIGHT = (60, 60, 255)  # BGR
TRACK = (60, 230, 255)
_WIDE_RANGE = 2**15


class Display:
    """Turns the frames of one video into 8-bit BGR.

    Thermal and scientific cameras fill a sliver of the 16-bit range, so such frames are stretched.
    The range only ever widens, which keeps the brightness from flickering.
    """

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """The result may be ``image`` itself: copy it before drawing on it."""
        if image.dtype != np.uint8:
            step = max(1, min(image.shape[:2]) // 128)
            low, high = np.percentile(image[::step, ::step], (0.1, 99.9))  # not the dead pixels
            self._low, self._high = min(self._low, low), max(self._high, high)
            if self._high - self._low > _WIDE_RANGE:  # ordinary footage, such as 10-bit video
                self._low, self._high = 0, 2**16 - 1
            gain = 255 / max(self._high - self._low, 1)
            image = cv2.addWeighted(image, gain, image, 0, -gain * self._low, dtype=cv2.CV_8U)
        return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image


def to_display(image: np.ndarray) -> np.ndarray:
    """One image as 8-bit BGR. For a video, keep a ``Display``."""
    return Display()(image)


def without_shadows(mask: np.ndarray) -> np.ndarray:
    """Only 255 is an object; a mask may mark shadows with less."""
    return cv2.threshold(mask, 254, 255, cv2.THRESH_BINARY)[1]


def overlay(
    image: np.ndarray,
    mask: np.ndarray,
    tracks: Tracks | None = None,
    names: Mapping[int, str] | None = None,
) -> np.ndarray:
    """A copy of ``image`` in 8-bit BGR, with the foreground tinted and tracks numbered."""
    picture = to_display(image).copy()
    left, top, width, height = cv2.boundingRect(mask)
    if width:
        box = np.s_[top : top + height, left : left + width]
        tint = np.column_stack([0.6 * np.eye(3), 0.4 * np.array(HIGHLIGHT)])
        objects = without_shadows(mask[box])
        cv2.copyTo(cv2.transform(picture[box], tint), objects, picture[box])
        outlines, _ = cv2.findContours(
            objects, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=(left, top)
        )
        cv2.drawContours(picture, outlines, -1, HIGHLIGHT, max(1, min(mask.shape) // 400))
    width, size = line_width(mask.shape), text_size(mask.shape)
    for number, (x, y, across, down) in (tracks or {}).items():
        cv2.rectangle(picture, (x, y, across, down), TRACK, width)
        tag = label(" ".join([str(number), *(names or {}).get(number, "").split()]), TRACK, size)
        paste(picture, tag, x, y - len(tag))
    return picture


def line_width(shape: Sequence[int]) -> int:
    return max(1, round(min(shape[:2]) / 600))


def text_size(shape: Sequence[int]) -> int:
    return max(11, min(shape[:2]) // 40)


@functools.lru_cache(maxsize=2048)
def label(text: str, colour: tuple[int, int, int], size: int) -> np.ndarray:
    """Black text on a box of ``colour``. It is kept, as drawing text costs more than pasting."""
    from PIL import Image, ImageDraw

    font, margin = _font(size), size // 5
    box = Image.new("RGB", (round(font.getlength(text)) + 2 * margin, size + margin), colour)
    ImageDraw.Draw(box).text((margin, box.height / 2), text, (0, 0, 0), font, "lm")
    return np.asarray(box)


def paste(picture: np.ndarray, patch: np.ndarray, x: int, y: int) -> None:
    """With its top left corner as near to (x, y) as the picture allows."""
    (height, width), (down, across) = picture.shape[:2], patch.shape[:2]
    x, y = max(min(x, width - across), 0), max(min(y, height - down), 0)
    picture[y : y + down, x : x + across] = patch[:height, :width]


@functools.cache
def _font(size: int) -> Any:
    """Matplotlib's DejaVu has arrows, accents, Greek and Cyrillic, which OpenCV's fonts lack."""
    from PIL import ImageFont

    with suppress(OSError):
        if (package := find_spec("matplotlib")) and package.origin:
            file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
            return ImageFont.truetype(file, size)
    return ImageFont.load_default(size)


def foreground(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """A copy of ``image`` in 8-bit BGR, black outside the foreground."""
    picture = to_display(image)
    return cv2.copyTo(picture, without_shadows(mask), np.zeros_like(picture))
