"""How an object differs from the background behind it: by light alone, or as something new."""

import math
from typing import Any

import cv2
import numpy as np

from prost.tracking.records import frozen, helper, kernel, project, running_mean

_REFRESH_SECONDS = 0.5  # between two updates of the background
_POINTS = 20  # a side, at most, at which an object is compared
_MARGIN = 2  # further points around its box, so that its outline is among them
_NOISE = 0.03  # a difference of logarithms that means nothing
_DETAIL = 0.15  # larger steps are cut to this, or an outline would outweigh the texture
_SWAY = 0.012  # of the frame's longer side; the background is shifted by 1 and 4 times this
# A gain shifts the logarithm and leaves its detail. The offset keeps noise in the shadows small.
_LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 12)
_POINT = np.dtype(
    [("inside", "i4"), ("x", "f4"), ("y", "f4"), ("now", "f4"), ("before", "f4")], align=True
)


class Appearance:
    """Keeps the latest background of each pixel, since a mask may come without a model."""

    def __init__(self) -> None:
        self._background = np.zeros((0, 0, 1), np.uint8)
        self._to_background = np.eye(3)  # from this frame's pixels
        self._moved = False
        self._refreshed = -math.inf
        self._points = np.zeros((_POINTS + 2 * _MARGIN,) * 2, _POINT)

    def update(
        self, image: np.ndarray, mask: np.ndarray, time: float, camera_step: np.ndarray | None
    ) -> None:
        """Take every frame."""
        if camera_step is not None:
            self._to_background = self._to_background @ np.linalg.pinv(camera_step)
            self._moved = True
        if self._background.shape != image.shape:
            self._background = image.copy()
        elif 0 <= time - self._refreshed < _REFRESH_SECONDS:
            return
        else:
            if self._moved:
                flags, size = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP, mask.shape[::-1]
                old, self._background = self._background, image.copy()
                cv2.warpPerspective(
                    old, self._to_background, size, self._background, flags, cv2.BORDER_TRANSPARENT
                )
            cv2.copyTo(image, cv2.bitwise_not(mask), self._background)
        self._refreshed, self._to_background, self._moved = time, np.eye(3), False

    def forget(self) -> None:
        """The whole scene has changed."""
        self._background = self._background[:0]

    def compare(
        self, tracks: np.ndarray, chosen: np.ndarray, image: np.ndarray, mask: np.ndarray
    ) -> None:
        """Update the features of appearance in the ``chosen`` tracks."""
        _compare_all(
            *(tracks, chosen, image, frozen(mask), self._background, self._to_background),
            *(_LOGARITHM, self._points),
        )


@kernel
def _compare_all(
    tracks: Any,
    chosen: Any,
    image: Any,
    mask: Any,
    background: Any,
    to_background: Any,
    logarithm: Any,
    grid: Any,
) -> None:
    for index in chosen:
        track = tracks[index]
        rows = min(max(int(track.bottom - track.top), 1), _POINTS) + 2 * _MARGIN
        columns = min(max(int(track.right - track.left), 1), _POINTS) + 2 * _MARGIN
        points = grid[:rows, :columns]
        area, brightness, contrast, first, last = _sample_clearest(
            track, image, mask, background, to_background, logarithm, points
        )
        if area == 0:
            continue
        track.looks += 1
        texture, sharpness = _edges(points, area, contrast / area)
        scene = background[:, :, first:last]
        novelty = _least_difference(points, scene, logarithm) / (contrast / area + _NOISE)
        track.brightness = running_mean(track.brightness, brightness / area, track.looks)
        track.texture = running_mean(track.texture, texture, track.looks)
        track.sharpness = running_mean(track.sharpness, sharpness, track.looks)
        track.novelty = running_mean(track.novelty, novelty, track.looks)


@helper
def _sample_clearest(
    track: Any,
    image: Any,
    mask: Any,
    background: Any,
    to_background: Any,
    logarithm: Any,
    points: Any,
) -> tuple[float, float, float, int, int]:
    """Sample in grey, or in one channel if the object differs by its colour alone.

    Returns the sums of ``_sample``, and the range of channels.
    """
    channels = image.shape[2]
    first, last = 0, channels
    now, before = image[:, :, first:last], background[:, :, first:last]
    area, brightness, grey = _sample(track, now, mask, before, to_background, logarithm, points)
    if channels == 1 or grey >= _DETAIL * area:
        return area, brightness, grey, first, last
    most = 2 * grey
    for channel in range(channels):
        now, before = image[:, :, channel : channel + 1], background[:, :, channel : channel + 1]
        contrast = _sample(track, now, mask, before, to_background, logarithm, points)[2]
        if contrast > most:
            most, first, last = contrast, channel, channel + 1
    now, before = image[:, :, first:last], background[:, :, first:last]
    area, brightness, contrast = _sample(track, now, mask, before, to_background, logarithm, points)
    return area, brightness, contrast, first, last


@helper
def _log_grey(image: Any, x: float, y: float, logarithm: Any) -> float:
    height, width, channels = image.shape
    row, column, total = min(max(int(y), 0), height - 1), min(max(int(x), 0), width - 1), 0.0
    for channel in range(channels):
        total += logarithm[image[row, column, channel]]
    return total / channels


@helper
def _sample(
    track: Any,
    image: Any,
    mask: Any,
    background: Any,
    to_background: Any,
    logarithm: Any,
    points: Any,
) -> tuple[float, float, float]:
    """Spread the points over the track's box. Their ``x`` and ``y`` are in the background.

    Returns the number within the mask, and the sums of their differences with and without sign.
    """
    area = brightness = contrast = 0.0
    (rows, columns), (height, width) = points.shape, mask.shape
    step_x = (track.right - track.left) / (columns - 2 * _MARGIN)
    step_y = (track.bottom - track.top) / (rows - 2 * _MARGIN)
    there_x, there_y = project(to_background, track.x, track.y)
    for row in range(rows):
        for column in range(columns):
            point = points[row, column]
            x = track.left + (column - _MARGIN + 0.5) * step_x
            y = track.top + (row - _MARGIN + 0.5) * step_y
            point.x, point.y = x + there_x - track.x, y + there_y - track.y
            point.now = _log_grey(image, x, y, logarithm)
            point.before = _log_grey(background, float(point.x), float(point.y), logarithm)
            in_box = max(track.left, 0) < x < min(track.right, width)
            in_box &= max(track.top, 0) < y < min(track.bottom, height)
            point.inside = in_box and mask[int(y), int(x)] == 255
            change = point.inside * (point.now - point.before)
            area, brightness = area + point.inside, brightness + change
            contrast += abs(change)
    return area, brightness, contrast


@helper
def _edges(points: Any, area: float, contrast: float) -> tuple[float, float]:
    """The correlation of its detail with the background's, and the strength of new edges."""
    both = new = old = pairs = edges = 0.0
    for row in range(points.shape[0] - 1):
        for column in range(points.shape[1] - 1):
            for down in range(2):
                point, other = points[row, column], points[row + down, column + 1 - down]
                now, before = other.now - point.now, other.before - point.before
                edges += max(abs(now - before) - contrast / 4 - _NOISE, 0.0)
                if point.inside and other.inside:
                    now = min(max(now, -_DETAIL), _DETAIL)
                    before = min(max(before, -_DETAIL), _DETAIL)
                    both, new, old = both + now * before, new + now**2, old + before**2
                    pairs += 1
    # Few pairs correlate by chance, so their result is shrunk towards 0.
    texture = both / (math.sqrt(new * old) + _NOISE**2) * pairs / (pairs + _POINTS)
    return texture, edges / (math.sqrt(area) * (contrast + _NOISE))


@helper
def _least_difference(points: Any, background: Any, logarithm: Any) -> float:
    """The mean difference from the background at the best of 25 shifts; small for what sways."""
    unit, least = _SWAY * max(background.shape[0], background.shape[1]), logarithm[-1] * 1.0
    skip = 1 + points.size // _POINTS**2 + (points.size > _POINTS**2 / 4)
    for down in range(-2, 3):
        for across in range(-2, 3):
            dx, dy, total, count = unit * across * abs(across), unit * down * abs(down), 0.0, 0
            for row in range(_MARGIN, points.shape[0] - _MARGIN, skip):
                for column in range(_MARGIN, points.shape[1] - _MARGIN, skip):
                    point = points[row, column]
                    if point.inside:
                        shifted = _log_grey(background, point.x + dx, point.y + dy, logarithm)
                        total, count = total + abs(point.now - shifted), count + 1
            least = min(least, total / max(count, 1))
    return least
