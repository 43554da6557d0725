"""What a detector answers, and which part of that is the track's object."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from prost.errors import InputError

# From a crop in 8-bit BGR to what `as_detections` takes. It may list its labels as `names`.
Detector = Callable[[np.ndarray], Any]
Corners = tuple[float, float, float, float]  # left, top, right, bottom

_LEAST_OVERLAP = 0.15  # IoU. It is low, as a track's box may hold a shadow or a companion
_PART_INSIDE = 0.7  # share of a detection's box that must lie in the track's
_PART_SCORE = 0.8  # of the best detection's score; a lower one is another label for the same object


class Detection(NamedTuple):
    label: str
    score: float = 1.0
    box: Corners | None = None  # in the crop; None stands for the track's own


def as_detections(answer: Any) -> list[Detection]:
    """From None, a label, ``(label, score[, box])``, ``{label: score}``, or a list of those.

    The dictionaries of a transformers pipeline are taken too.
    """
    try:
        return [_checked(*each) for each in _flattened(answer) if each[0]]
    except (TypeError, ValueError, KeyError, RecursionError):
        raise InputError(
            f"The detector returned {repr(answer)[:60]}. It must return None, a label, "
            "(label, score), (label, score, box), {label: score}, or a list of those."
        ) from None


def best_match(
    detections: Iterable[Detection], box: Corners, wants: Callable[[str], bool]
) -> Detection | None:
    """The detection of the object in ``box``. Of a rider and a bicycle, it is the wanted one."""
    fits = [(each, *_overlap(each.box or box, box)) for each in detections if each.score > 0]
    fits = [fit for fit in fits if fit[1] >= _LEAST_OVERLAP]
    if not fits:
        return None
    fits.sort(key=lambda fit: fit[0].score * fit[1], reverse=True)
    best = fits[0][0]
    parts = (
        each
        for each, _, inside in fits
        if inside >= _PART_INSIDE and each.score >= _PART_SCORE * best.score and wants(each.label)
    )
    return best if wants(best.label) else next(parts, best)


def _flattened(answer: Any) -> list[tuple[Any, ...]]:
    if answer is None or isinstance(answer, str):
        return [(answer,)]
    if isinstance(answer, Mapping):
        if isinstance(answer.get("label"), str):
            return [(answer["label"], answer.get("score", 1.0), answer.get("box"))]
        return list(answer.items())
    items = list(answer)
    if len(items) in (2, 3) and isinstance(items[0], str | None) and _is_score(items[1]):
        return [tuple(items)]
    return [each for item in items for each in _flattened(item)]


def _is_score(value: Any) -> bool:
    return isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0


def _checked(label: Any, score: Any = 1.0, box: Any = None) -> Detection:
    if isinstance(box, Mapping):
        box = [box[side] for side in ("xmin", "ymin", "xmax", "ymax")]
    if box is not None:
        left, top, right, bottom = map(float, box)
        box = left, top, right, bottom
    if not isinstance(label, str) or not all(map(math.isfinite, (float(score), *(box or ())))):
        raise ValueError
    return Detection(str(label), float(score), box)


def _overlap(found: Corners, box: Corners) -> tuple[float, float]:
    """Their intersection over their union, and over ``found``."""
    across = min(found[2], box[2]) - max(found[0], box[0])
    down = min(found[3], box[3]) - max(found[1], box[1])
    if across <= 0 or down <= 0:
        return 0.0, 0.0
    own, other = ((right - left) * (bottom - top) for left, top, right, bottom in (found, box))
    return across * down / (own + other - across * down), across * down / own
