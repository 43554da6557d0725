"""Scores of the default, of the presets, without each part, and on altered copies of the videos.

    python scripts/benchmark_accuracy.py default|presets|parts|copies DATASET...
    python scripts/benchmark_accuracy.py boxes FOLDER...

Each DATASET is in changedetection.net's layout, real or staged. Every frame goes through `apply` in
order, and every labelled frame is scored. A data set's figure is the mean of its videos.
Each FOLDER has video.mp4 and MOTChallenge's gt.txt. A box is found if the mask touches it.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import ceil
from pathlib import Path
from statistics import mean
from typing import Any

import cv2
import numpy as np

from prost import BackgroundSubtractor
from prost.evaluation.layout import GroundTruth, Video, find_videos
from prost.evaluation.peers import Peer
from prost.evaluation.scoring import Counts, count
from prost.model.start import choose_grid
from prost.settings_files import load_settings, preset_names
from prost.threads import limit_threads
from prost.video import open_source

PARTS = {
    "Nothing": {},
    "The subspace: `rank=0`": {"rank": 0},
    "The light: `fit_light=false`": {"fit_light": False},
    "The whole tracker": {"rank": 0, "fit_light": False},
    "Following the camera: `stabilise=false`": {"stabilise": False},
    "Taking in ghosts: `ghost_frames=1000000`": {"ghost_frames": 10**6},
    "Full-size outlines: `sharp_edges=false`": {"sharp_edges": False},
    "Telling shadows: `ignore_shadows=false`": {"ignore_shadows": False},
}


def noisy(image: np.ndarray, gain: float, deviation: float) -> np.ndarray:
    noise = np.empty(image.shape, np.float32)
    cv2.randn(noise.reshape(-1, 1), 0, deviation)
    return cv2.addWeighted(image, gain, noise, 1, 0, dtype=cv2.CV_8U)


def recompressed(image: np.ndarray) -> np.ndarray:
    return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 25])[1], 1)


def scaled(image: np.ndarray, factor: float) -> np.ndarray:
    way = cv2.INTER_AREA if factor < 1 else cv2.INTER_LINEAR
    return cv2.resize(image, None, fx=factor, fy=factor, interpolation=way)


COPIES = {
    "Mirrored": lambda image: cv2.flip(image, 1),
    "Scaled by 0.75": partial(scaled, factor=0.75),
    "Scaled by 2.5": partial(scaled, factor=2.5),
    "Darkened to 15%, noise of 1.5 levels": partial(noisy, gain=0.15, deviation=1.5),
    "Noise of 8 levels": partial(noisy, gain=1, deviation=8),
    "JPEG quality 25": recompressed,
    "Grey": lambda image: cv2.cvtColor(image, cv2.COLOR_BGR2GRAY),
}


SHRUNK = "mog2 on a shrunk frame"


class Shrunk:
    """A peer that works at the size of `default`'s grid, and gives masks of the frame's size."""

    def __init__(self, peer: Any) -> None:
        self.peer, self.settings = peer, load_settings()

    def apply(self, image: np.ndarray) -> np.ndarray:
        grid = choose_grid(image.shape, self.settings)
        small = cv2.resize(image, (grid.columns, grid.rows), interpolation=cv2.INTER_AREA)
        mask = self.peer.apply(small)
        return cv2.resize(mask, image.shape[1::-1], interpolation=cv2.INTER_NEAREST)


def method(name: str, truth: GroundTruth) -> Callable[[np.ndarray], np.ndarray]:
    """The row ``name`` of any of the tables, as a function from a frame to its mask."""
    if name in PARTS:
        return BackgroundSubtractor(**PARTS[name]).apply
    if name in preset_names():
        training: dict[str, Any] = {"init_frames": truth.range[0]} if name == "thesis" else {}
        return BackgroundSubtractor(name, **training).apply
    if name == SHRUNK:
        return Shrunk(Peer("mog2")).apply
    if name not in COPIES:
        return Peer(name).apply
    subtractor = BackgroundSubtractor()

    def on_copy(image: np.ndarray) -> np.ndarray:
        mask = subtractor.apply(COPIES[name](image))
        mask = cv2.flip(mask, 1) if name == "Mirrored" else mask
        return cv2.resize(mask, image.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)

    return on_copy


def score(video: Video, names: list[str]) -> list[Counts]:
    limit_threads(1)
    truth, images = GroundTruth(video), [frame.image for frame in video.frames()]
    labels = {number: truth.labels(number) for number in truth.files}
    scores = []
    for name in names:
        cv2.setRNGSeed(0)
        apply, counts = method(name, truth), Counts()
        for number, image in enumerate(images, 1):
            mask = apply(image)
            if number in labels:
                counts += count(mask, labels[number])
        scores.append(counts)
    return scores


def score_all(
    videos: list[Video], names: list[str], metrics: tuple[str, ...] = ("f_measure",)
) -> dict[str, list[float]]:
    """For each method, or each metric if there are several, the score of each video."""
    with ProcessPoolExecutor() as pool:
        by_video = list(pool.map(partial(score, names=names), videos))
    return {
        metric if len(metrics) > 1 else name: [
            each[row].metrics()[metric] or 0 for each in by_video
        ]
        for row, name in enumerate(names)
        for metric in metrics
    }


def score_boxes(folder: Path) -> None:
    boxes = np.loadtxt(folder / "gt.txt", delimiter=",")
    for name, subtractor in ("prost", BackgroundSubtractor()), ("mog2", Peer("mog2")):
        found = false = 0
        with open_source(folder / "video.mp4") as source:
            for number, frame in enumerate(source, 1):
                blobs, labels = cv2.connectedComponents(subtractor.apply(frame.image))
                true = {0}
                for x, y, width, height in boxes[boxes[:, 0] == number, 2:6] - (1, 1, 0, 0):
                    inside = labels[
                        max(int(y), 0) : ceil(y + height), max(int(x), 0) : ceil(x + width)
                    ]
                    found += inside.any()
                    true.update(np.unique(inside).tolist())
                false += blobs - len(true)
        print(f"| {folder.name} | {name} | {found / len(boxes):.2f} | {false / number:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["default", "boxes", "presets", "parts", "copies"])
    parser.add_argument("datasets", type=Path, nargs="+")
    arguments = parser.parse_args()
    if arguments.table == "boxes":
        print("| Video | Method | Boxes found | False blobs a frame |\n" + "| --- " * 4 + "|")
        for folder in arguments.datasets:
            score_boxes(folder)
        return
    tables = {"presets": [*preset_names(), SHRUNK], "parts": PARTS, "copies": COPIES}
    names = list(tables.get(arguments.table, ["default"]))
    metrics = ("precision", "recall", "f_measure")[0 if names == ["default"] else -1 :]

    header, rows = [""], {}
    for dataset in arguments.datasets:
        videos = find_videos(dataset)
        header += [*(video.name for video in videos), f"**{dataset.name}**"]
        for name, scores in score_all(videos, names, metrics).items():
            cells = [f"{f:.3f}".removeprefix("0") for f in (*scores, mean(scores))]
            rows.setdefault(name, [name]).extend([*cells[:-1], f"**{cells[-1]}**"])
    for cells in (header, ["---"] * len(header), *rows.values()):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
