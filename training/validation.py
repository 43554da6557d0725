"""Score weights on a fixed set of generated scenes: ``python -m training.validation [WEIGHTS]``.

Each family of objects is shown without nuisances, and each nuisance with ordinary objects.
"""

import argparse
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from prost.model.weights import FILE, read_weights
from training.labels import grown, object_cells
from training.samples import Run
from training.scenes import FAMILIES, NUISANCES

SCENES = 8  # of each row
ORDINARY = "small", "middling", "large", "middling"


class Score(NamedTuple):
    """Means over the scenes."""

    recall: float
    false_area: float  # the share of the picture that is masked, over a cell from any object
    f_measure: float
    false_blobs: float  # in a frame, that are wholly so far from any object


def score(name: str, weights: list[np.ndarray], scenes: int, **changes: Any) -> Score:
    """``name`` is that of a family or of a nuisance."""
    recalls, areas, f_measures, blobs = [], [], [], []
    for number in range(scenes):
        random = np.random.default_rng([zlib.crc32(name.encode()), number])
        family, nuisances = (name, []) if name in FAMILIES else (ORDINARY[number % 4], [name])
        run, counts = Run(random, weights, family, nuisances, sharp_edges=True, **changes), []
        for time in run.frames():
            mask = run.apply(time)
            if time >= max(run.first, 10):
                counts.append(_count(mask, run.scene.pixel_cover(time), run.scene.fine))
        found, wanted, masked, false, false_blobs = np.mean(counts, axis=0)
        areas.append(false)
        blobs.append(false_blobs)
        if wanted:
            recalls.append(found / wanted)
            f_measures.append(2 * found / (wanted + masked))
    scores = recalls, areas, f_measures, blobs
    return Score(*(float(np.mean(each or [np.nan])) for each in scores))


def _count(mask: np.ndarray, cover: np.ndarray, cell: int) -> list[float]:
    """The shares of the pixels that are found, wanted, masked and false; and the false blobs."""
    inside, far = object_cells(cover) > 0.5, grown(cover, 2 * cell + 1) == 0
    count, blobs = cv2.connectedComponents(mask.view(np.uint8))
    shares = [float(plane.mean()) for plane in (mask & inside, inside, mask, mask & far)]
    return [*shares, count - 1 - len(np.unique(blobs[mask & ~far]))]


def validate(
    weights: list[np.ndarray], scenes: int = SCENES, mapper: Callable[..., Iterable[Score]] = map
) -> dict[str, Score]:
    names = [*FAMILIES, *NUISANCES]
    scores = dict(
        zip(names, mapper(partial(score, weights=weights, scenes=scenes), names), strict=True)
    )
    return scores | {"mean": Score(*np.nanmean(list(scores.values()), axis=0).tolist())}


def table(scores: dict[str, Score]) -> str:
    rows = [
        f"| {name} | {s.recall:.3f} | {s.false_area:.3%} | {s.f_measure:.3f} "
        f"| {s.false_blobs:.2f} |"
        for name, s in scores.items()
    ]
    head = "| Scenes | Recall | False area | F | False blobs |", "| --- " * 5 + "|"
    return "\n".join([*head, *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training.validation", description=__doc__)
    parser.add_argument("weights", type=Path, nargs="?", default=FILE)
    print(table(validate(read_weights(parser.parse_args().weights))))
