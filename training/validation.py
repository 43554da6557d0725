"""Score weights on a fixed set of generated scenes: ``python -m training.validation [WEIGHTS]``.

Each family of objects is shown without nuisances, and each nuisance with ordinary objects.
"""

import argparse
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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


def score(name: str, weights: list[np.ndarray], scenes: int, **changes: Any) -> Score:
    """``name`` is that of a family or of a nuisance."""
    recalls, areas, f_measures = [], [], []
    for number in range(scenes):
        random = np.random.default_rng([zlib.crc32(name.encode()), number])
        family, nuisances = (name, []) if name in FAMILIES else (ORDINARY[number % 4], [name])
        run, counts = Run(random, weights, family, nuisances, **changes), []
        for time in run.frames():
            mask = run.apply(time)
            if time >= max(run.first, 10):
                cover = run.scene.cover(time)
                inside, far = object_cells(cover) > 0.5, grown(cover, 3) == 0
                counts.append([plane.mean() for plane in (mask & inside, inside, mask, mask & far)])
        found, wanted, masked, false = np.mean(counts, axis=0)
        areas.append(false)
        if wanted:
            recalls.append(found / wanted)
            f_measures.append(2 * found / (wanted + masked))
    return Score(*(float(np.mean(each or [np.nan])) for each in (recalls, areas, f_measures)))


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
        f"| {name} | {s.recall:.3f} | {s.false_area:.3%} | {s.f_measure:.3f} |"
        for name, s in scores.items()
    ]
    return "\n".join(["| Scenes | Recall | False area | F |", "| --- | --- | --- | --- |", *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training.validation", description=__doc__)
    parser.add_argument("weights", type=Path, nargs="?", default=FILE)
    print(table(validate(read_weights(parser.parse_args().weights))))
