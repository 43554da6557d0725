"""The picture that stands for an event."""

from collections.abc import Sequence

import cv2
import numpy as np

from prost.events.boxes import Box
from prost.video.draw import HIGHLIGHT, to_display

LONGEST_SIDE = 640


def picture_size(shape: Sequence[int], pixel_aspect: float = 1) -> tuple[int, int]:
    """The width and height, in square pixels, of a picture of a frame of that ``shape``."""
    height, width = shape[0], shape[1] * pixel_aspect
    scale = min(1, LONGEST_SIDE / max(height, width))
    return max(1, round(width * scale)), max(1, round(height * scale))


class BestMoment:
    """The frame that shows the most of its objects, and preferably the whole of them."""

    def __init__(self, pixel_aspect: float = 1) -> None:
        self._pixel_aspect = pixel_aspect
        self._merit = -1.0

    @property
    def is_empty(self) -> bool:
        return self._merit < 0

    def offer(self, frame: np.ndarray, boxes: Sequence[Box], size: tuple[int, ...]) -> None:
        """``boxes`` are in a frame of ``size``, of which ``frame`` may be a smaller copy."""
        merit = sum(box.area * (0.3 if box.is_cut(size) else 1) for box in boxes)
        if merit > self._merit:
            self._merit, self._frame, self._boxes, self._size = merit, frame, boxes, size

    def jpeg(self) -> bytes:
        height, width = self._size[:2]
        size = picture_size(self._size, self._pixel_aspect)
        picture = cv2.resize(to_display(self._frame), size, interpolation=cv2.INTER_AREA)
        for box in self._boxes:
            x, y, across, down, _ = box.scaled(size[0] / width, size[1] / height)
            cv2.rectangle(picture, (x - 4, y - 4), (x + across + 3, y + down + 3), HIGHLIGHT, 2)
        return cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 80))[1].tobytes()
