"""Cutting an object out of its frame, and how good a view of it that is."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np

from prost.labels.detections import Corners
from prost.objects import BoundingBox, TrackedObject

CONTEXT = 2.2  # a crop's side, in longer sides of the box. A detector needs the surroundings
LONGEST_SIDE = 640
_LEAST_SIDE = 112  # a crop that is enlarged over threefold gives false detections
_CUT_OFF, _CROWDED = 0.3, 0.5  # factors on the merit


class Crop(NamedTuple):
    image: np.ndarray  # 8-bit BGR in square pixels, with nothing drawn on it
    box: Corners  # of the object, in the image
    merit: float
    time: float

    def jpeg(self) -> bytes:
        return cv2.imencode(".jpg", self.image, (cv2.IMWRITE_JPEG_QUALITY, 92))[1].tobytes()


def crop_name(track: int) -> str:
    """Within the output folder."""
    return f"crops/track{track:06d}.jpg"


def merit(seen: TrackedObject, others: Iterable[TrackedObject], shape: tuple[int, ...]) -> float:
    """The quality of a crop: the object's area, or less if it may be partly hidden."""
    x, y, width, height = seen.box
    cut_off = x <= 0 or y <= 0 or x + width >= shape[1] or y + height >= shape[0]
    crowded = any(other is not seen and _touch(seen.box, other.box) for other in others)
    return seen.area * (_CUT_OFF if cut_off else 1) * (_CROWDED if crowded else 1)


def cut(
    frame: np.ndarray,
    box: BoundingBox,
    display: Callable[[np.ndarray], np.ndarray],
    pixel_aspect: float = 1,
) -> tuple[np.ndarray, Corners]:
    """A copy of the square around ``box``, moved and cut to fit the frame, and the box in it."""
    x, y, width, height = box
    side = max(CONTEXT * max(width * pixel_aspect, height), _LEAST_SIDE)
    left, right = _span(x + width / 2, side / pixel_aspect, frame.shape[1])
    top, bottom = _span(y + height / 2, side, frame.shape[0])
    shown = (right - left) * pixel_aspect, bottom - top
    scale = min(1, LONGEST_SIDE / max(shown))
    size = max(1, round(shown[0] * scale)), max(1, round(shown[1] * scale))
    step = max(1, int(0.5 / scale))  # averaging all pixels of a 4K frame would delay the next
    part = display(np.ascontiguousarray(frame[top:bottom:step, left:right:step]))
    across, down = size[0] / (right - left), size[1] / (bottom - top)
    x, y = x - left, y - top
    corners = x * across, y * down, (x + width) * across, (y + height) * down
    return cv2.resize(part, size, interpolation=cv2.INTER_AREA), corners


def _span(centre: float, length: float, limit: int) -> tuple[int, int]:
    pixels = min(max(round(length), 1), limit)
    start = min(max(round(centre - pixels / 2), 0), limit - pixels)
    return start, start + pixels


def _touch(one: BoundingBox, other: BoundingBox) -> bool:
    return (
        one.x < other.x + other.width
        and other.x < one.x + one.width
        and one.y < other.y + other.height
        and other.y < one.y + one.height
    )
