"""The verdict on a track, from its features. ``python -m training.visits.fit`` fits it."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from prost.tracking.features import FEATURES

WEIGHTS = Path(__file__).with_name("classifier.npz")
CLASSES = ("object", "in_place", "light", "weather")

# Plain cases overrule the network, which knows only the generated clips. Each is a set of bounds
# on features. What is solid and keeps a course is an object, and what stays put is not.
_PASSING = {
    "size": (0.04, np.inf),
    "travel": (3, np.inf),
    "straightness": (0.9, np.inf),
    "sharpness": (1, np.inf),
    "hits": (4, np.inf),
    "jitter": (0, 0.15),
    "texture": (-1, 0.3),
    "downpour": (0, 0),
    "escort": (0, 0.3),
    "clutter": (0, 0.5),
}
_STILL = {"travel": (0, 0), "speed": (0, 0.03), "jitter": (0, 0.05)}
_LOWS, _HIGHS = np.array(
    [[case.get(name, (-np.inf, np.inf)) for name in FEATURES] for case in (_PASSING, _STILL)]
).transpose(2, 0, 1)[:, :, None]

Weights = Mapping[str, np.ndarray]


@functools.cache
def _shipped() -> Weights:
    with np.load(WEIGHTS) as file:
        return dict(file)


def compress(features: np.ndarray, weights: Weights) -> np.ndarray:
    """Bound each feature to the range that was fitted, and make large values logarithmic."""
    bounded = np.minimum(np.maximum(features, weights["low"]), weights["high"])
    return np.asarray(np.arcsinh(bounded / weights["scale"]))


def classify(features: np.ndarray, weights: Weights | None = None) -> np.ndarray:
    """The logits of ``CLASSES``, a row for each track. It is an object if that is the highest."""
    weights = weights or _shipped()
    hidden = np.tanh(compress(features, weights) @ weights["hidden"] + weights["hidden_bias"])
    logits: np.ndarray = hidden @ weights["output"] + weights["output_bias"]
    passing, still = ((features >= _LOWS) & (features <= _HIGHS)).all(axis=2)
    logits[passing, 0], logits[still, 0] = np.inf, -np.inf
    return logits
