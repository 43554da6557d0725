"""The records that the tracking kernels share, and the geometry on them.

Lengths are pixels and times seconds. The pixel at (0, 0) has its centre at (0.5, 0.5).
"""

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from prost_kernels.cpu import jit

LEAST_SECONDS = 0.25  # in view; anything shorter is a flash, and gets no verdict
YOUNG_SECONDS = 0.7  # for which an object may still be coming into view
BANDS = 3  # an object's colour is the mean of its top, middle and bottom
COLOURS = 3 * BANDS
ARMS_LENGTH = 0.4  # sizes from an object, within which a blob may belong to it
GRID = 8  # points a side at which the picture is compared, to tell whether an object stirs


def _record(floats: str, integers: str, **arrays: int) -> np.dtype:
    fields: list[Any] = [(name, "f8") for name in floats.split()]
    fields += [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f4", (size,)) for name, size in arrays.items()], align=True)


# Centroid, covariance of the pixels, number of pixels, and bounding box.
_SHAPE = "x y xx xy yy area left top right bottom"

BLOB = _record(
    f"{_SHAPE} "
    "inside "  # pixels within the region
    "confidence "
    "claimed",  # the sum of its tracks' areas
    "first_sample samples "
    "owner "  # index of a track, or -1
    "sharers",  # tracks that have a part of it
    colour=COLOURS,
)
TRACK = _record(
    f"{_SHAPE} "  # filtered, except for the box
    "vx vy var_place covar var_speed "  # a Kalman filter, the same along both axes
    "width height "  # of its box when it is alone and whole
    "born seen seen_x seen_y "
    "redundant "  # seconds for which the blob that it shares has had no room for it
    "apart "  # seconds for which its large pieces have been apart
    # What the verdict needs:
    "origin_left origin_top origin_right origin_bottom origin_size "
    "travel path surprise jitter clutter unrest "
    "brightness texture sharpness novelty escort "
    "next_verdict "
    # Where and when it last stirred, and when it last began to after a rest:
    "rest_left rest_top rest_right rest_bottom stirred onset stirred_x stirred_y stirred_area",
    "key hits frames looks "
    "confirmed "  # and so needs no more verdicts; the tracker itself does not read it
    "entered "  # it began at the border of the frame
    "parent "  # key of the track that it may be a piece of, or that has absorbed it; or 0
    "blob "  # index in this frame, or -1
    "state",
    colour=COLOURS,
    rest_picture=GRID * GRID,
)
# A track's state in a frame. From `LEFT` on, it has ended.
ALONE, SHARING, HIDDEN, MISSING, LEFT, LOST, ABSORBED = range(7)

_VERSION = zlib.crc32(Path(__file__).read_bytes())


def kernel(function: jit.Function) -> jit.Function:
    """Numba renews a cached kernel when its own file changes; this adds the present one."""
    function.__qualname__ += f"_{_VERSION:08x}"
    return jit.kernel(function)


helper = jit.loop


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous, read-only view. Any other kind of array would be compiled for anew."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


@jit.part
def size(shape: Any) -> float:
    return math.sqrt(shape.area)


@jit.part
def speed(track: Any) -> float:
    return math.hypot(track.vx, track.vy)


@helper
def centroid_variance(shape: Any, noise: float) -> float:
    """``noise`` is in sizes. Half a pixel is added for the grid."""
    return (noise * size(shape) + 0.5) ** 2


@helper
def running_mean(mean: float, value: float, count: int) -> float:
    """With ``value`` as the ``count``-th. Beyond the first few, old values fade."""
    return mean + (value - mean) / min(count, 5)


@helper
def project(homography: Any, x: float, y: float) -> tuple[float, float]:
    depth = max(homography[2, 0] * x + homography[2, 1] * y + homography[2, 2], 1e-3)
    across = homography[0, 0] * x + homography[0, 1] * y + homography[0, 2]
    return across / depth, (homography[1, 0] * x + homography[1, 1] * y + homography[1, 2]) / depth


@helper
def absorb(part: Any, whole: Any) -> None:
    """End a track that has turned out to be a piece of another."""
    part.state, part.blob, part.parent = ABSORBED, -1, whole.key


@jit.part
def gap(one: Any, other: Any) -> float:
    """The space between two boxes; negative if they overlap."""
    across = max(one.left - other.right, other.left - one.right)
    return max(across, max(one.top - other.bottom, other.top - one.bottom))


@helper
def common_shift(low: float, high: float) -> float:
    """How far opposite edges have moved the same way. What grows or shrinks does not travel."""
    return min(abs(low), abs(high)) if low * high > 0 else 0.0


@helper
def is_beside(piece: Any, whole: Any) -> bool:
    return gap(piece, whole) <= ARMS_LENGTH * size(whole)


@jit.part
def is_cut(shape: Any, width: int, height: int) -> bool:
    """Whether its box touches the border of the frame."""
    return (
        (shape.left < 1) | (shape.top < 1) | (shape.right > width - 1) | (shape.bottom > height - 1)
    )


@jit.part
def is_established(track: Any) -> bool:
    """Whether it has been seen too often to be blobs that line up by chance."""
    return (track.hits >= 4) & (track.seen - track.born >= LEAST_SECONDS)


@jit.part
def is_young(track: Any) -> bool:
    """Whether it may show only a part of an object that is still coming into view."""
    return track.seen - track.born < YOUNG_SECONDS


@helper
def has_travelled(track: Any) -> bool:
    """Whether it has gone further than swaying would take it."""
    return track.travel > 2 * size(track)


@helper
def mahalanobis(dx: float, dy: float, xx: float, xy: float, yy: float) -> float:
    """Squared. A filled ellipse with this covariance ends at 4."""
    return (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / max(xx * yy - xy * xy, 1e-6)


@helper
def band(y: float, top: float, bottom: float) -> int:
    return min(max(int(BANDS * (y - top) / max(bottom - top, 1.0)), 0), BANDS - 1)


@helper
def colour_distance(one: Any, other: Any) -> float:
    """The mean difference, in grey levels."""
    total = 0.0
    for index in range(COLOURS):
        total += abs(one[index] - other[index])
    return total / COLOURS
