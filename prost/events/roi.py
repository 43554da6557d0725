"""The region of interest, from mask images and polygons."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from prost.errors import InputError
from prost.events.layout import Layout
from prost.events.polygons import fill
from prost.events.shapes import Polygons, Shape, as_polygon, fitted_mask, in_pixels, read_shape

_LEAST_SIDE, _LEAST_PIXELS, _LEAST_SHARE = 3, 16, 1 / 40_000  # of a region that can hold an object


class Roi:
    """The union of ``parts``, or else the whole frame, less the union of ``excluded``.

    Each is a mask, its file, a JSON file of polygons, or a polygon such as ``0,0 9,0 9,9``.
    """

    def __init__(
        self, parts: Sequence[str | np.ndarray], excluded: Sequence[str | np.ndarray] = ()
    ) -> None:
        self._parts = [_named_shape(part, "roi") for part in parts]
        self._excluded = [_named_shape(part, "exclude") for part in excluded]

    def __bool__(self) -> bool:
        return any(_is_given(shape) for _, shape in self._parts + self._excluded)

    def mask(self, frame_shape: Sequence[int]) -> np.ndarray:
        """255 inside and 0 outside, at the frame's size."""
        height, width = frame_shape[:2]
        inside = ~union_of(self._excluded, width, height)
        if any(_is_given(part) for _, part in self._parts):
            inside &= union_of(self._parts, width, height, check_size=True)
        if not _can_hold_an_object(inside):
            raise InputError(
                f"--exclude leaves {'too little' if inside.any() else 'nothing'} of the "
                f"{width}x{height} frame. "
                "Masks are white where they exclude."
            )
        return inside

    def polygons(self, frame_shape: Sequence[int]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Those to include and those to exclude, in pixels. Mask images are not among them."""
        height, width = frame_shape[:2]

        def among(parts: Sequence[tuple[str, Shape]]) -> list[np.ndarray]:
            drawn = [(name, part) for name, part in parts if isinstance(part, Polygons)]
            return [points for each in drawn for points in in_pixels(*each, width, height)]

        return among(self._parts), among(self._excluded)

    def with_polygons(self, included: Sequence[Any], excluded: Sequence[Any]) -> "Roi":
        """The same mask images with other polygons. A malformed one is a ``ValueError``."""
        roi = Roi(())
        for new, old, polygons in (
            (roi._parts, self._parts, included),
            (roi._excluded, self._excluded, excluded),
        ):
            new += [(name, part) for name, part in old if isinstance(part, np.ndarray)]
            new.append(("The drawing", Polygons(list(map(as_polygon, polygons)))))
        return roi


class Region:
    """A ``Roi`` in the pixels of ``frame_shape``, or else of the first shape that is asked for."""

    def __init__(self, roi: Roi, frame_shape: Sequence[int] | None = None) -> None:
        self.roi = roi
        self._masks: dict[tuple[int, ...], np.ndarray | None] = {}  # by size; the frame's first
        if frame_shape is not None:
            self.mask(frame_shape)

    def mask(self, shape: Sequence[int]) -> np.ndarray | None:
        """255 inside, stretched to ``shape``. None if that is everywhere."""
        size = tuple(shape[:2])
        if self.roi and size not in self._masks:
            if not self._masks:
                mask = self.roi.mask(size)
                self._masks[size] = None if mask.all() else mask
            elif (first := next(iter(self._masks.values()))) is not None:
                nearest = cv2.INTER_NEAREST_EXACT
                self._masks[size] = cv2.resize(first, size[::-1], interpolation=nearest)
        return self._masks.get(size)

    def warnings(self, layout: Layout) -> list[str]:
        """Of zones and lines outside of it, whose counts would stay at 0 without a word."""
        mask = self.mask(layout.size)
        if mask is None or not (names := layout.outside_of(mask)):
            return []
        listed = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
        return [
            f"These zones or lines lie outside the region, where no object is counted: {listed}. "
            "Widen --roi or narrow --exclude."
        ]


def _named_shape(part: str | np.ndarray, option: str) -> tuple[str, Shape]:
    return (part, read_shape(part, f"--{option}")) if isinstance(part, str) else (option, part)


def union_of(
    parts: Sequence[tuple[str, Shape]], width: int, height: int, *, check_size: bool = False
) -> np.ndarray:
    union = np.zeros((height, width), np.uint8)
    for name, part in parts:
        if isinstance(part, np.ndarray):
            inside = fitted_mask(name, part, width, height)
        else:
            inside = fill(in_pixels(name, part, width, height), width, height)
        if _is_given(part) and not inside.any():
            raise InputError(
                f"{name}: the region covers nothing of the {width}x{height} frame. "
                "Masks are white inside; points are x,y from the top left."
            )
        if check_size and _is_given(part) and not _can_hold_an_object(inside):
            across, down = cv2.boundingRect(inside)[2:]
            raise InputError(
                f"{name}: the region is too small or thin to hold an object: "
                f"{np.count_nonzero(inside)} pixels within {across}x{down}. Points are in pixels "
                f"of the {width}x{height} frame, or in fractions from 0 to 1."
            )
        union |= inside
    return union


def _is_given(part: Shape) -> bool:
    return isinstance(part, np.ndarray) or bool(part.points)


def _can_hold_an_object(inside: np.ndarray) -> bool:
    least = max(min(_LEAST_PIXELS, inside.size / 4), _LEAST_SHARE * inside.size)
    core = cv2.erode(inside, np.ones((_LEAST_SIDE, _LEAST_SIDE), np.uint8))
    return bool(np.count_nonzero(inside) >= least and core.any())
