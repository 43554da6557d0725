"""What looking ahead and each of its parts is worth, and what it costs.

    python scripts/benchmark_look_ahead.py accuracy|parts|cuts DATASET...
    python scripts/benchmark_look_ahead.py cost VIDEO [--minutes 10]

Each DATASET is in changedetection.net's layout; `parts` adds generated scenes. `cuts` puts two
seconds of each video, upside down, in front of it. `cost` is for Linux: it scales VIDEO to 1080p,
repeats it, and runs `prost segment` on one core.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from statistics import mean
from typing import NamedTuple
from unittest.mock import patch

import cv2
import numpy as np
from benchmark_segment import encode, measure

from prost import BackgroundSubtractor
from prost.ahead import LookAhead
from prost.evaluation.layout import GroundTruth, find_videos
from prost.evaluation.scoring import Counts, count
from prost.model import ahead
from prost.pipeline import process
from prost.threads import limit_threads
from prost.video.frames import Frame

RATE = 25


class Clip(NamedTuple):
    name: str
    images: list[np.ndarray]
    labels: dict[int, np.ndarray]  # by index


class Start(NamedTuple):
    seconds: float | None = None
    median: bool = False
    grpca: bool = True
    after_cuts: bool = True


TABLES = {
    "accuracy": {"Causal": Start(0), "Looking ahead": Start()},
    "parts": {
        "Median": Start(median=True, grpca=False),
        "Median and GRPCA": Start(median=True),
        "Clean picture": Start(grpca=False),
        "Clean picture and GRPCA": Start(),
    },
    "cuts": {"Only at the start": Start(after_cuts=False), "After the cut too": Start()},
}


def recorded(dataset: Path, *, cut: bool) -> Iterator[Clip]:
    for video in find_videos(dataset):
        truth, images = GroundTruth(video), [frame.image for frame in video.frames()]
        before = [cv2.flip(image, 0) for image in images[: 2 * RATE * cut]]
        labels = {len(before) + number - 1: truth.labels(number) for number in truth.files}
        yield Clip(video.name, before + images, labels)


def generated() -> Iterator[Clip]:
    """Four seconds of a grey object on a background that is never at rest."""
    random = np.random.default_rng(0)
    coarse = random.normal(125, 30, (20, 27, 1)) + random.normal(0, 10, (20, 27, 3))
    backdrop = cv2.resize(coarse, (160, 120), interpolation=cv2.INTER_CUBIC)
    y, x, _ = np.indices((120, 160, 1))
    changes: dict[str, Callable[[int], np.ndarray]] = {
        "belt": lambda time: 45 * np.sin(x / 2 + time) * (abs(y - 65) < 25),
        "lamp": lambda time: 60.0 * (time % 14 < 7) * (np.hypot(x - 80, y - 60) < 30),
    }
    for name, change in changes.items():
        inside = [(abs(x - 20 - 1.2 * time) < 8) & (abs(y - 65) < 16) for time in range(4 * RATE)]
        pictures = (np.where(each, 150, backdrop + change(n)) for n, each in enumerate(inside))
        images = [random.normal(each, 2).clip(0, 255).astype(np.uint8) for each in pictures]
        yield Clip(name, images, {n: each[..., 0] * np.uint8(255) for n, each in enumerate(inside)})


def f_measure(clip: Clip, start: Start) -> float:
    frames = [Frame(n, n / RATE, 1 / RATE, image) for n, image in enumerate(clip.images)]
    subtractor = BackgroundSubtractor() if start.grpca else BackgroundSubtractor(batch_frames=0)
    looking, counts = LookAhead(subtractor, start.seconds), Counts()
    median = patch.object(ahead, "clean_picture", lambda frames, _: np.median(frames, axis=0))
    with median if start.median else nullcontext():
        looking.start(lambda: nullcontext(frames))
        again = looking if start.after_cuts else None
        for result in process(frames, subtractor, read_ahead=False, ahead=again):
            if result.index in clip.labels:
                counts += count(result.mask, clip.labels[result.index])
    return counts.f_measure or 0.0


def accuracy(table: str, datasets: list[Path]) -> list[list[str]]:
    limit_threads(1)
    groups = {path.name: recorded(path, cut=table == "cuts") for path in datasets}
    if table == "parts":
        groups["generated"] = generated()
    starts = TABLES[table]
    rows = [["", *starts]]
    for group, clips in groups.items():
        scores = {clip.name: [f_measure(clip, each) for each in starts.values()] for clip in clips}
        scores[f"**{group}**"] = [mean(column) for column in zip(*scores.values(), strict=True)]
        rows += [[name, *(f"{f:.3f}".lstrip("0") for f in row)] for name, row in scores.items()]
    return rows


def cost(video: Path, minutes: float) -> list[list[str]]:
    rows = [["Length", "Causal, CPU", "Added", "Share", "Causal, memory", "Added"]]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        piece, path = scratch / "piece.h264", scratch / "video.h264"
        # In another process: a child's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1) as pool:
            frames = pool.submit(encode, video, piece, 10 * RATE).result()

        def command(path: Path, *options: str) -> list[str]:
            return [sys.executable, "-m", "prost", "segment", str(path), *options, "-o"]

        options = "--write", "masks", "--threads", "1"
        measure(command(piece, *options), scratch, frames)  # fills the cache of the kernels
        for length in sorted({1.0, minutes}):
            copies = max(1, round(60 * length * RATE / frames))
            with path.open("wb") as file:
                file.writelines(piece.read_bytes() for _ in range(copies))
            causal, looking = (
                measure(command(path, *options, *more), scratch, copies * frames)
                for more in (["--look-ahead", "0"], [])
            )
            added = looking.cpu_seconds - causal.cpu_seconds
            rows.append(
                [
                    f"{length:g} min",
                    f"{causal.cpu_seconds:.1f} s",
                    f"{added:.1f} s",
                    f"{added / causal.cpu_seconds:.1%}",
                    f"{causal.megabytes:.0f} MB",
                    f"{looking.megabytes - causal.megabytes:.0f} MB",
                ]
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=[*TABLES, "cost"])
    parser.add_argument("inputs", type=Path, nargs="+")
    parser.add_argument("--minutes", type=float, default=10)
    arguments = parser.parse_args()
    if arguments.table == "cost":
        header, *rows = cost(arguments.inputs[0], arguments.minutes)
    else:
        header, *rows = accuracy(arguments.table, arguments.inputs)
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
