"""Which backend is faster here, for frames that arrive on the CPU."""

import statistics
from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np

_WARM_FRAMES = 3  # these load kernels and wake the GPU
_TIMED_FRAMES = 9


def fastest(runners: Sequence[Callable[[np.ndarray], object]], shape: tuple[int, ...]) -> int:
    """The index of the runner that takes least time for a frame. Each returns with a mask."""
    height, width, channels = (*shape, 1)[:3]
    scene = np.random.default_rng(0).integers(40, 120, (height, width, channels), np.uint8)
    seconds: list[list[float]] = [[] for _ in runners]
    for number in range(_WARM_FRAMES + _TIMED_FRAMES):
        frame, left = scene.copy(), number * width // 16
        frame[height // 3 : height // 2, left : left + width // 8] = 255
        for run, times in zip(runners, seconds, strict=True):  # in turns, as the load may change
            start = perf_counter()
            run(frame)
            times.append(perf_counter() - start)
    return int(np.argmin([statistics.median(times[_WARM_FRAMES:]) for times in seconds]))
