"""How well identities are kept, and what tracking costs. Scores need the extra `bench`.

    python scripts/benchmark_tracks.py score VIDEO GT.txt --iou 0.5
    python scripts/benchmark_tracks.py count VIDEO --row 150
    python scripts/benchmark_tracks.py cost

`score` gives IDF1 and MOTA by motmetrics, against true tracks in MOTChallenge's format. `count`
gives the tracks whose box's centre crosses a row. Both run `prost segment --mot` with its default
options. `cost` compares runs with and without tracking, on generated video.
"""

import argparse
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import cv2
import numpy as np

from prost.cli import main as prost
from prost.video.sinks import VideoWriter

RATE, FRAMES, SIZE = 30, 600, (640, 480)


def segment(video: Path, scratch: Path, *options: str) -> float:
    """Returns the CPU time."""
    start, output = time.process_time(), ["-o", str(scratch / "out"), "--overwrite"]
    with redirect_stdout(None):
        prost(["segment", str(video), *output, "--threads", "1", *options], standalone_mode=False)
    return time.process_time() - start


def tracks_of(video: Path, scratch: Path) -> np.ndarray:
    segment(video, scratch, "--write", "none", "--mot")
    lines = (scratch / "out" / "mot.txt").read_text().splitlines()
    return np.array([line.split(",") for line in lines], float).reshape(-1, 10)


def score(found: np.ndarray, truth: np.ndarray, least_iou: float) -> None:
    import motmetrics

    truth, matches = truth[truth[:, 6] > 0], motmetrics.MOTAccumulator()
    for frame in np.union1d(found[:, 0], truth[:, 0]):
        wanted, got = truth[truth[:, 0] == frame], found[found[:, 0] == frame]
        # Not its `iou_matrix`, which fails on NumPy 2.
        iou = motmetrics.distances.boxiou(wanted[:, None, 2:6], got[None, :, 2:6])
        distances = np.where(iou >= least_iou, 1 - iou, np.nan)
        matches.update(wanted[:, 1].astype(int), got[:, 1].astype(int), distances, int(frame))
    names = ["idf1", "mota", "recall", "precision", "num_switches"]
    *shares, switches = motmetrics.metrics.create().compute(matches, metrics=names).iloc[0]
    print("| IDF1 | MOTA | Recall | Precision | Switches | Tracks | True tracks |")
    counts = int(switches), len(set(found[:, 1])), len(set(truth[:, 1]))
    print(
        "| --- " * 7 + "|\n|", " | ".join([*(f"{v:.3f}" for v in shares), *map(str, counts)]), "|"
    )


def count(found: np.ndarray, row: float) -> None:
    down = up = 0
    for number in np.unique(found[:, 1]):
        boxes = found[found[:, 1] == number]
        steps = np.diff((boxes[:, 3] - 1 + boxes[:, 5] / 2 > row).astype(int))
        down, up = down + (steps > 0).any(), up + (steps < 0).any()
    print(f"{down} tracks cross y = {row:g} downwards, and {up} upwards.")


def film(path: Path, objects: int, radius: int) -> None:
    random = np.random.default_rng(0)
    ground = cv2.resize(random.uniform(120, 200, (30, 40, 3)), SIZE).astype(np.uint8)
    noise = random.normal(0, 2, (SIZE[1] + 64, SIZE[0], 3)).astype(np.int8)
    starts, steps = random.random((objects, 2)) * SIZE, random.normal(0, 1.5, (objects, 2))
    colours = random.uniform(0, 80, (objects, 3)).tolist()
    with VideoWriter(path, RATE) as writer:
        for index in range(FRAMES):
            frame, places = (
                ground.copy(),
                abs((starts + index * steps) % (2 * np.array(SIZE)) - SIZE),
            )
            for place, colour in zip(places.astype(int).tolist(), colours, strict=True):
                cv2.circle(frame, place, radius, colour, -1)
            frame = cv2.add(frame, noise[random.integers(64) :][: SIZE[1]], dtype=cv2.CV_8U)
            writer.write(frame, index / RATE)


def cost(scratch: Path, rounds: int) -> None:
    print("| Objects | Run | CPU ms a frame | With `--tracks` | Added | Times real time | Tracks |")
    print("| --- " * 7 + "|")
    for objects, radius, kinds in (10, 12, "masks,overlay"), (10, 12, "none"), (200, 5, "none"):
        film(video := scratch / "video.mp4", objects, radius)
        segment(video, scratch, "--tracks", "--end", "1")  # loads the kernels
        runs = [
            [segment(video, scratch, "--write", kinds, *more) for more in ((), ("--tracks",))]
            for _ in range(rounds)
        ]
        plain, tracked = 1000 * np.min(runs, axis=0) / FRAMES
        tracks = len((scratch / "out" / "tracks.csv").read_text().splitlines()) - 1
        print(
            f"| {objects} | `--write {kinds}` | {plain:.2f} | {tracked:.2f} "
            f"| {tracked / plain - 1:.1%} | {1000 / RATE / tracked:.1f} | {tracks} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="command", required=True)
    scoring, counting, costing = map(commands.add_parser, ("score", "count", "cost"))
    for command in scoring, counting:
        command.add_argument("video", type=Path)
    scoring.add_argument("truth", type=Path)
    scoring.add_argument("--iou", type=float, default=0.5)
    counting.add_argument("--row", type=float, required=True)
    costing.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.command == "cost":
            cost(Path(name), arguments.rounds)
        elif arguments.command == "count":
            count(tracks_of(arguments.video, Path(name)), arguments.row)
        else:
            truth = np.loadtxt(arguments.truth, delimiter=",")
            score(tracks_of(arguments.video, Path(name)), truth, arguments.iou)


if __name__ == "__main__":
    main()
