"""Objects: the connected parts of a mask."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from prost.video.draw import without_shadows


class Box(NamedTuple):
    """In pixels, from the top left corner of the frame."""

    x: int
    y: int
    width: int
    height: int
    area: int  # foreground pixels, not width times height

    @property
    def right(self) -> int:
        return self.x + self.width

    @property
    def bottom(self) -> int:
        return self.y + self.height

    @property
    def extent(self) -> int:
        return self.width * self.height

    @property
    def size(self) -> float:
        """The side of a square of the same extent."""
        return math.sqrt(self.width * self.height)

    @property
    def centre(self) -> tuple[float, float]:
        return self.x + self.width / 2, self.y + self.height / 2

    def union(self, other: "Box") -> "Box":
        x, y = min(self.x, other.x), min(self.y, other.y)
        right, bottom = max(self.right, other.right), max(self.bottom, other.bottom)
        return Box(x, y, right - x, bottom - y, self.area + other.area)

    def overlap(self, other: "Box") -> int:
        width = min(self.x + self.width, other.x + other.width) - max(self.x, other.x)
        if width <= 0:
            return 0
        height = min(self.y + self.height, other.y + other.height) - max(self.y, other.y)
        return width * max(height, 0)

    def gap(self, other: "Box") -> int:
        """The space between two boxes; negative if they overlap."""
        return max(
            self.x - other.right, other.x - self.right, self.y - other.bottom, other.y - self.bottom
        )

    def is_near(self, other: "Box") -> bool:
        """Whether the two could be pieces of one object. Equals must be closer than unequals."""
        if 0.4 < self.area / other.area < 2.5:
            return self.gap(other) < 0.2 * min(self.size, other.size)
        return self.gap(other) < 0.25 * max(self.width, self.height, other.width, other.height)

    def is_cut(self, shape: tuple[int, ...]) -> bool:
        """Whether it touches the border of a frame of ``shape``."""
        return self.x <= 0 or self.y <= 0 or self.right >= shape[1] or self.bottom >= shape[0]

    def scaled(self, across: float, down: float) -> "Box":
        x, y = round(self.x * across), round(self.y * down)
        right, bottom = round(self.right * across), round(self.bottom * down)
        return Box(x, y, right - x, bottom - y, round(self.area * across * down))


def find_boxes(mask: np.ndarray, min_area: float) -> list[Box]:
    """The objects of at least ``min_area`` pixels, largest first. Shadows are none."""
    return survey(mask, min_area)[0]


def survey(mask: np.ndarray, min_area: float) -> tuple[list[Box], int]:
    """The same, and the number of foreground pixels."""
    # Labelling costs as much for empty pixels as for full ones, so the margins are cut off first.
    left, top, width, height = cv2.boundingRect(mask)
    if width == 0:
        return [], 0
    objects = without_shadows(mask[top : top + height, left : left + width])
    stats = cv2.connectedComponentsWithStats(objects)[2][1:]
    areas = stats[:, cv2.CC_STAT_AREA]
    large = stats[areas >= min_area] + (left, top, 0, 0, 0)
    order = np.argsort(-large[:, cv2.CC_STAT_AREA], kind="stable")
    return list(map(Box._make, large[order].tolist())), int(areas.sum())
