"""Filling polygons, however many points they have."""

from collections.abc import Sequence

import cv2
import numpy as np

_MANY_POINTS = 2000  # OpenCV's time grows with the square of the edges that cross a row


def without_repeats(points: np.ndarray) -> np.ndarray:
    """A long outline with one point for each pixel that it passes."""
    if len(points) <= _MANY_POINTS:
        return points
    kept = (points.round() != np.roll(points, 1, axis=0).round()).any(axis=1)
    kept[:3] = True
    return points[kept]


def fill(polygons: Sequence[np.ndarray], width: int, height: int) -> np.ndarray:
    """Their union, outlines included, as 255 on 0."""
    mask = np.zeros((height, width), np.uint8)
    for polygon in polygons:  # one by one: in a single call, overlaps would cancel
        points = polygon.round().astype(np.int32)
        if len(points) <= _MANY_POINTS:
            cv2.fillPoly(mask, [points], (255,))
        else:
            mask[_enclosed(points, width, height)] = 255
            cv2.polylines(mask, [points], True, (255,))
    return mask


def _enclosed(points: np.ndarray, width: int, height: int) -> np.ndarray:
    """The pixels that have an odd number of edges to their left."""
    (x, y), (next_x, next_y) = points.T, np.roll(points, -1, axis=0).T
    tops, bottoms = np.minimum(y, next_y), np.maximum(y, next_y)
    slopes = (next_x - x) / np.where(tops == bottoms, 1, next_y - y)
    at_row_zero = x - slopes * y
    inside = np.zeros((height, width), bool)
    for row in range(max(tops.min(), 0), min(bottoms.max(), height)):
        crossing = np.flatnonzero((tops <= row) & (row < bottoms))
        columns = np.ceil(at_row_zero[crossing] + slopes[crossing] * row).clip(0, width)
        inside[row] = np.bincount(columns.astype(int), minlength=width)[:width].cumsum() % 2
    return inside
