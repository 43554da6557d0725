"""How well `--individuals` follows animals. IDF1 needs the extra `bench`.

    python scripts/benchmark_individuals.py VIDEO 14 GT.txt
    python scripts/benchmark_individuals.py VIDEO 1 CENTRES.csv

The truth is in MOTChallenge's format; or for one animal, Tracktor's table with a row for each frame
and the columns `pos_x` and `pos_y`.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
from benchmark_tracks import score, segment


def read(path: Path, *columns: str) -> dict[str, np.ndarray]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([row[name] for row in rows], float) for name in columns}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("video", type=Path)
    parser.add_argument("individuals")
    parser.add_argument("truth", type=Path)
    parser.add_argument("--iou", type=float, default=0.3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        options = "--write", "none", "--mot", "--individuals", arguments.individuals
        print(f"{segment(arguments.video, Path(name), *options):.1f} s of CPU time.")
        if arguments.truth.suffix != ".csv":
            found = np.loadtxt(Path(name, "out", "mot.txt"), delimiter=",")
            score(found, np.loadtxt(arguments.truth, delimiter=","), arguments.iou)
            return
        found = read(Path(name, "out", "positions.csv"), "x", "y", "seen")
    truth = read(arguments.truth, "pos_x", "pos_y")
    distances = np.hypot(found["x"] - truth["pos_x"], found["y"] - truth["pos_y"])
    print(
        f"Seen in {found['seen'].sum():.0f} of {len(distances)} frames, a median of "
        f"{np.median(distances):.2f} pixels from the truth and at most {distances.max():.1f}."
    )


if __name__ == "__main__":
    main()
