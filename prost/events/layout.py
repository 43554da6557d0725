"""Zones and lines in the pixels of a frame."""

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from prost.objects import TrackedObject

Point = tuple[float, float]

_END_TOLERANCE = 1.5  # pixels, so that a line that ends at the last pixel reaches the border


def anchor_of(seen: TrackedObject, anchor: str) -> Point:
    """The point that counts: the centroid, or for ``foot`` the lowest row below it."""
    if anchor == "foot":
        return seen.centroid[0], seen.box.y + seen.box.height - 0.5
    return seen.centroid


class Zone:
    """``mask`` has the frame's size. ``polygons`` are those that it was filled from, if any."""

    def __init__(self, name: str, mask: np.ndarray, polygons: list[np.ndarray] | None) -> None:
        self.name, self.polygons = name, polygons
        self.left, self.top, width, height = cv2.boundingRect(mask)
        self.right, self.bottom = self.left + width, self.top + height
        self._inside = mask[self.top : self.bottom, self.left : self.right] != 0
        self.outlines = list(cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0])

    def holds(self, x: float, y: float) -> bool:
        return (
            self.left <= x < self.right
            and self.top <= y < self.bottom
            and bool(self._inside[int(y) - self.top, int(x) - self.left])
        )

    def is_near(self, x: float, y: float, reach: float) -> bool:
        """Whether any of it lies within ``reach`` along both axes."""
        rows, columns = (
            slice(max(int(middle - reach), 0), max(int(middle + reach) + 1, 0))
            for middle in (y - self.top, x - self.left)
        )
        return bool(self._inside[rows, columns].any())

    def overlaps(self, mask: np.ndarray) -> bool:
        return bool(mask[self.top : self.bottom, self.left : self.right][self._inside].any())

    def is_like(self, other: "Zone") -> bool:
        same_corner = (self.left, self.top) == (other.left, other.top)
        return same_corner and np.array_equal(self._inside, other._inside)

    def mask(self, size: Sequence[int]) -> np.ndarray:
        mask = np.zeros(size, np.uint8)
        mask[self.top : self.bottom, self.left : self.right][self._inside] = 255
        return mask


class Line:
    """Its ``directions`` are those on the screen, whichever end is given first."""

    def __init__(self, name: str, ends: np.ndarray) -> None:
        self.name, self.ends = name, ends
        (self._x, self._y), (dx, dy) = ends[0].tolist(), (ends[1] - ends[0]).tolist()
        self._length = math.hypot(dx, dy)
        self._along = dx / self._length, dy / self._length
        # The first direction is that in which `offset` grows.
        if abs(dx) >= abs(dy):
            self.directions, sign = ("down", "up"), math.copysign(1, dx)
        else:
            self.directions, sign = ("right", "left"), -math.copysign(1, dy)
        self._normal = -sign * self._along[1], sign * self._along[0]

    def offset(self, x: float, y: float) -> float:
        """The signed distance from the line, as if it had no ends."""
        return (x - self._x) * self._normal[0] + (y - self._y) * self._normal[1]

    def spans(self, x: float, y: float) -> bool:
        """Whether the point lies between its ends."""
        along = (x - self._x) * self._along[0] + (y - self._y) * self._along[1]
        return -_END_TOLERANCE <= along <= self._length + _END_TOLERANCE

    def divides(self, width: int, height: int) -> bool:
        """Whether an object within such a frame can cross it."""
        first, last = (self.ends.round().astype(int)).tolist()
        return self._length >= 2 and cv2.clipLine((1, 1, width - 2, height - 2), first, last)[0]


class Layout:
    """``size`` is the frame's height and width."""

    def __init__(
        self, size: tuple[int, ...], zones: Sequence[Zone] = (), lines: Sequence[Line] = ()
    ) -> None:
        self.size, self.zones, self.lines = size, zones, lines

    def __bool__(self) -> bool:
        return bool(self.zones or self.lines)

    def zones_at(self, x: float, y: float) -> list[str]:
        return [zone.name for zone in self.zones if zone.holds(x, y)]

    def outside_of(self, mask: np.ndarray) -> list[str]:
        """The names of those that have no pixel in ``mask``."""
        names = [zone.name for zone in self.zones if not zone.overlaps(mask)]
        for line in self.lines:
            first, last = line.ends.round().astype(int).tolist()
            drawn = cv2.line(np.zeros_like(mask), first, last, (255,), 3)
            names += [line.name] * (not (drawn & mask).any())
        return names

    def stretched(self, size: tuple[int, ...]) -> "Layout":
        """The same parts of a frame of another size."""
        factors = np.divide(size, self.size)[::-1]
        zones = [
            Zone(
                zone.name,
                cv2.resize(zone.mask(self.size), size[::-1], interpolation=cv2.INTER_NEAREST_EXACT),
                zone.polygons and [points * factors for points in zone.polygons],
            )
            for zone in self.zones
        ]
        return Layout(size, zones, [Line(line.name, line.ends * factors) for line in self.lines])

    def describe(self) -> dict[str, Any]:
        """In fractions of the frame. ``masks`` has the outlines of zones that are mask images."""
        scale = np.maximum(np.subtract(self.size[::-1], 1), 1)

        def fractions(points: np.ndarray) -> Any:
            shares = points.reshape(-1, 2) / scale
            # Far beyond the frame, fractions would be read back as pixels.
            return shares.clip(max=2).round(5).tolist()

        zones = self.zones
        return {
            "zones": {z.name: list(map(fractions, z.polygons)) for z in zones if z.polygons},
            "lines": {line.name: fractions(line.ends) for line in self.lines},
            "masks": {z.name: list(map(fractions, z.outlines)) for z in zones if not z.polygons},
        }
