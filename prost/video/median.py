"""The median of frames, pixel by pixel."""

from collections.abc import Sequence

import numpy as np


def median_of(
    frames: Sequence[np.ndarray],
    covered: Sequence[np.ndarray] | None = None,
    otherwise: np.ndarray | None = None,
) -> np.ndarray:
    """Of up to 255 8-bit frames, each without its ``covered`` pixels, which are 255.

    Where all are covered, it is ``otherwise``, or else the first frame.
    """
    shape = (*frames[0].shape[:2], -1)
    values = [frame.reshape(shape) for frame in frames]
    counts = np.full((*shape[:2], 1), len(frames), np.uint8)
    for number, mask in enumerate(covered or ()):  # white sorts last
        values[number] = values[number] | mask[..., None]
        counts -= mask[..., None] & 1
    # Bit by bit, which is many times as fast as sorting.
    median = np.zeros_like(values[0])
    for bit in range(7, -1, -1):
        trial, below = median | 1 << bit, np.zeros_like(median)
        for each in values:
            below += (each < trial).view(np.uint8)
        median |= (below <= counts // 2).view(np.uint8) << bit
    fallback = frames[0] if otherwise is None else otherwise
    return np.where(counts > 0, median, fallback.reshape(shape)).reshape(frames[0].shape)
