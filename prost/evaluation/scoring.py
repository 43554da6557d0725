"""The counts and metrics of changedetection.net (Goyette et al. 2012)."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

STATIC, SHADOW, OUTSIDE, UNKNOWN, MOVING = LABELS = 0, 50, 85, 170, 255

# The official seven in the leaderboard's order, then the share of shadow taken for foreground.
METRICS = (
    "recall",
    "specificity",
    "fpr",
    "fnr",
    "pwc",
    "f_measure",
    "precision",
    "shadow_fpr",
)
Metrics = dict[str, float | None]


@dataclass(frozen=True, slots=True)
class Counts:
    """Scored pixels. Counts add: ``sum(counts, Counts())`` gives those of a video."""

    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0
    shadow_errors: int = 0
    shadow_pixels: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(getattr(self, name) + getattr(other, name) for name in self.__match_args__))

    @property
    def total(self) -> int:
        return self.tp + self.fp + self.fn + self.tn

    @property
    def f_measure(self) -> float | None:
        # Equal to 2PR / (P + R), and also defined, as 0, for a method that finds nothing.
        return _ratio(2 * self.tp, 2 * self.tp + self.fp + self.fn)

    def metrics(self) -> Metrics:
        """Every metric; None where its denominator is zero."""
        return {
            "recall": _ratio(self.tp, self.tp + self.fn),
            "specificity": _ratio(self.tn, self.tn + self.fp),
            "fpr": _ratio(self.fp, self.fp + self.tn),
            "fnr": _ratio(self.fn, self.tp + self.fn),
            "pwc": _ratio(100 * (self.fn + self.fp), self.total),
            "f_measure": self.f_measure,
            "precision": _ratio(self.tp, self.tp + self.fp),
            "shadow_fpr": _ratio(self.shadow_errors, self.shadow_pixels),
        }


def is_scored(labels: np.ndarray) -> np.ndarray:
    return (labels != OUTSIDE) & (labels != UNKNOWN)


def count(mask: np.ndarray, labels: np.ndarray) -> Counts:
    """Score one mask against one label image, both (height, width).

    As in the official tool, only 255 is foreground, in the mask and in the labels.
    """
    scored, found = is_scored(labels), mask == MOVING
    moving, shadow = labels == MOVING, labels == SHADOW
    tp = _ones(found & moving)
    fp = _ones(found & scored) - tp
    fn = _ones(moving) - tp
    return Counts(tp, fp, fn, _ones(scored) - tp - fp - fn, _ones(found & shadow), _ones(shadow))


def average(rows: Iterable[Metrics]) -> Metrics:
    """Each metric's mean over the rows that define it: videos to a category, or those to all."""
    rows = list(rows)
    defined = {name: [v for row in rows if (v := row[name]) is not None] for name in METRICS}
    return {name: fmean(values) if values else None for name, values in defined.items()}


def _ones(flags: np.ndarray) -> int:
    return int(np.count_nonzero(flags))


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
