"""Time `apply` against OpenCV's subtractors on real frames. Run it while nothing else runs.

    python scripts/benchmark_speed.py FRAMES [--clip VIDEO] [--plot DATASET FILE.png]

FRAMES is any input of prost; it is scaled to each size. The methods take turns of 20 frames, on one
thread each, and every frame counts, those of the start too. The peers are timed without clean-up.
CNT and GSOC need OpenCV's contrib build. With a GPU, the cuda backend gets rows of its own.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import mean, median
from time import perf_counter
from typing import Any

import cv2
import numba
import numpy as np
from benchmark_accuracy import SHRUNK, Shrunk, score_all

from prost import BackgroundSubtractor
from prost.backends import backend_status
from prost.evaluation.layout import find_videos
from prost.threads import limit_threads
from prost.video import open_source

SIZES = ((320, 240), (1280, 720), (1920, 1080))
PRESETS = ("default", "fast", "accurate", "thesis")
TURN = 20
# pybgs 3.3.1 needs a compiler, so this comes from a run of its own, on the videos of the manual.
SUBSENSE = 3.1 / 70, 0.871  # speed as a multiple of MOG2's, and mean F


def ours(preset: str, backend: str = "cpu") -> BackgroundSubtractor:
    subtractor = BackgroundSubtractor(preset, backend)
    subtractor.warm_up()
    return subtractor


def methods(size: tuple[int, int]) -> dict[str, Callable[[], Any]]:
    makers: dict[str, Callable[[], Any]] = {name: partial(ours, name) for name in PRESETS}
    if backend_status()["cuda"] is None:
        makers |= {f"{name} on cuda": partial(ours, name, "cuda") for name in PRESETS}
    makers["mog2"] = cv2.createBackgroundSubtractorMOG2
    makers[SHRUNK] = lambda: Shrunk(cv2.createBackgroundSubtractorMOG2())
    if size == SIZES[0]:
        makers["knn"] = cv2.createBackgroundSubtractorKNN
    if hasattr(cv2, "bgsegm"):
        makers["cnt"] = cv2.bgsegm.createBackgroundSubtractorCNT
        if size == SIZES[0]:
            makers["gsoc"] = cv2.bgsegm.createBackgroundSubtractorGSOC
    return makers


def time_frames(images: list[np.ndarray], size: tuple[int, int]) -> dict[str, list[float]]:
    """The milliseconds that each method took for each frame."""
    models = {name: make() for name, make in methods(size).items()}
    times: dict[str, list[float]] = {name: [] for name in models}
    for first in range(0, len(images), TURN):
        frames = [cv2.resize(image, size) for image in images[first : first + TURN]]
        for name, model in models.items():
            for frame in frames:
                start = perf_counter()
                model.apply(frame)
                times[name].append(1000 * (perf_counter() - start))
    return times


def two_streams(images: list[np.ndarray], size: tuple[int, int]) -> float:
    """Frames a second of two cameras on two threads, over those of one on one."""
    frames = [cv2.resize(image, size) for image in images[:150]]

    def rate(streams: int) -> float:
        def run(subtractor: BackgroundSubtractor) -> None:
            for frame in frames + frames[::-1] + frames:
                subtractor.apply(frame)

        subtractors = [ours("default") for _ in range(streams)]
        start = perf_counter()
        with ThreadPoolExecutor(streams) as pool:
            list(pool.map(run, subtractors))
        return streams / (perf_counter() - start)

    return median(rate(2) / rate(1) for _ in range(5))


@numba.njit(fastmath=True)
def trip(values: np.ndarray, factor: float) -> None:
    for i in range(values.size):
        values[i] *= factor


def tracker_and_floor(images: list[np.ndarray], preset: str) -> tuple[float, float]:
    """Milliseconds of the tracker's stage, and of one trip that reads and writes its basis."""
    subtractor, tracker, floor = ours(preset), [], []
    subtractor.apply(cv2.resize(images[0], SIZES[0]))
    model: Any = subtractor._model
    track = model.stages.track

    def timed(state: Any, *rest: Any) -> None:
        start = perf_counter()
        track(state, *rest)
        middle = perf_counter()
        trip(state.basis.reshape(-1), np.float32(1))
        tracker.append(middle - start)
        floor.append(perf_counter() - middle)

    model.stages.track = timed
    for image in images:
        subtractor.apply(cv2.resize(image, SIZES[0]))
    return 1000 * median(tracker), 1000 * median(floor)


def plot(times: dict[str, list[float]], dataset: Path, path: Path) -> None:
    from matplotlib.figure import Figure

    scores = score_all(find_videos(dataset), [name for name in times if " on cuda" not in name])
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    print("\n| Method | Mean F |\n| --- | --- |")
    for name, values in scores.items():
        print(f"| {name} | {mean(values):.3f} |")
        point = mean(times["mog2"]) / mean(times[name]), mean(values)
        axes.scatter(*point, color="tab:blue" if name in PRESETS else "tab:gray")
        offset = (-6, 7) if name == "accurate" else (6, -9)
        axes.annotate(name, point, offset, textcoords="offset points")
    axes.scatter(*SUBSENSE, facecolor="none", edgecolor="tab:gray")
    axes.annotate("SuBSENSE (measured apart)", SUBSENSE, (6, -9), textcoords="offset points")
    axes.set(xscale="log", xlabel="Speed at 320x240, as a multiple of MOG2's", ylabel="Mean F")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xticks([0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10], minor=False)
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input", type=Path)
    parser.add_argument("--frames", type=int, default=600)
    parser.add_argument("--clip", help="also run benchmark_segment.py on this video")
    parser.add_argument("--plot", type=Path, nargs=2, metavar=("DATASET", "FILE"))
    arguments = parser.parse_args()
    limit_threads(1)
    with open_source(arguments.input) as source:
        images = [frame.image for frame in islice(source, arguments.frames)]

    by_size = {size: time_frames(images, size) for size in SIZES}
    print("| Method |", " | ".join(f"{w}x{h}" for w, h in SIZES), "|\n" + "| --- " * 4 + "|")
    for name in by_size[SIZES[0]]:
        cells = [
            f"**{mean(times['mog2']) / mean(times[name]):.1f}x**, {mean(times[name]):.2f} ms "
            f"({np.percentile(times[name], 99):.1f})"
            if name in times
            else ""
            for times in by_size.values()
        ]
        print(f"| {name} |", " | ".join(cells), "|")
    print("| Two streams |", " | ".join(f"{two_streams(images, s):.2f}x" for s in SIZES), "|")

    print("\n| Preset | Tracker | One trip through the basis | Ratio |\n" + "| --- " * 4 + "|")
    for preset in ("default", "thesis"):
        tracker, floor = tracker_and_floor(images, preset)
        print(
            f"| {preset} | {tracker:.2f} ms | {floor:.3f} ms | {tracker / floor:.1f} |", flush=True
        )
    if arguments.clip:
        print(flush=True)
        script = Path(__file__).with_name("benchmark_segment.py")
        subprocess.run([sys.executable, script, arguments.clip, "--frames", "150"], check=True)
    if arguments.plot:
        plot(by_size[SIZES[0]], *arguments.plot)


if __name__ == "__main__":
    main()
