"""The verdict on a track, from its features. ``python -m training.visits.fit`` fits it."""

import functools
import math
from pathlib import Path

import numpy as np

from prost.tracking.features import FEATURES

WEIGHTS = Path(__file__).with_name("classifier.npz")
CLASSES = ("object", "in_place", "light", "weather")
_CHECKED = [
    list(FEATURES).index(n) for n in ("size", "travel", "reach", "clutter", "unrest", "watched")
]


@functools.cache
def _layers() -> tuple[np.ndarray, ...]:
    with np.load(WEIGHTS) as file:
        return tuple(file[name] for name in ("hidden", "hidden_bias", "output", "output_bias"))


def classify(features: np.ndarray) -> np.ndarray:
    """The logits of ``CLASSES``, a row for each track. It is an object if that is the highest."""
    hidden, hidden_bias, output, output_bias = _layers()
    logits: np.ndarray = np.tanh(features @ hidden + hidden_bias) @ output + output_bias
    logits[_must_travel_further(features), 0] = -np.inf
    return logits


def _must_travel_further(features: np.ndarray) -> np.ndarray:
    """Those that have not yet gone further than swaying or chance would take them.

    That is asked of what was there from the start, unless it is small or close to the lens, and of
    any track amid dense clutter or at a place that is never at rest, as a clock is.
    """
    size, travel, reach, clutter, unrest, watched = features[:, _CHECKED].T
    always_there = (watched < 1) & (size > math.log(0.05)) & (size < math.log(0.2))
    sways = always_there & (travel < math.log(1.3))
    chance = (clutter > math.log(15)) & (travel < math.log(8))
    restless = (unrest > math.log(0.3)) & (reach < math.log(0.05))
    doubtful: np.ndarray = (sways | chance | restless) & (reach < math.log(0.16))
    return doubtful
