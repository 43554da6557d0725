"""Time `apply` against OpenCV's subtractors on real frames. Run it while nothing else runs.

    python scripts/benchmark_speed.py BUSY [--calm CALM] [--clip VIDEO] [--plot DATASET FILE.png]

BUSY and CALM are any inputs of prost, scaled to each size and played to and fro. Times are CPU time
on one thread. The methods take turns of 20 frames, and the peers are timed without clean-up. With
CALM, each x86 build that this processor can run is timed too, in a process of its own.
CNT and GSOC need OpenCV's contrib build. With a GPU, the cuda backend gets rows of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import mean, median
from time import perf_counter, thread_time
from typing import Any

import cv2
import numpy as np
from benchmark_accuracy import SHRUNK, Shrunk, score_all
from llvmlite import binding

from prost import BackgroundSubtractor
from prost.backends import backend_status
from prost.evaluation.layout import find_videos
from prost.threads import limit_threads
from prost.video import open_source

SIZES = ((320, 240), (1280, 720), (1920, 1080))
PRESETS = ("default", "fast", "accurate", "thesis")
TURN, FIRST, SETTLED = 20, 100, 200  # frames
BUILDS = {  # Numba's name of a processor, and its features
    "AVX-512": ("skylake-avx512", "avx,avx2,fma,avx512f,avx512bw,avx512dq,avx512vl"),
    "AVX2": ("haswell", "avx,avx2,fma,bmi,bmi2,sse4.2,f16c"),
    "SSE4.2": ("goldmont-plus", "sse4.2,ssse3,popcnt"),
}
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


def time_frames(
    images: list[np.ndarray], size: tuple[int, int], names: tuple[str, ...] = ()
) -> dict[str, list[float]]:
    """The milliseconds that each method, or each of ``names``, took for each frame."""
    models = {name: make() for name, make in methods(size).items() if name in (names or [name])}
    times: dict[str, list[float]] = {name: [] for name in models}
    for first in range(0, len(images), TURN):
        how = cv2.INTER_AREA if size[0] < images[0].shape[1] else cv2.INTER_LINEAR
        frames = [
            cv2.resize(image, size, interpolation=how) for image in images[first : first + TURN]
        ]
        for name, model in models.items():
            clock = perf_counter if name.endswith("cuda") else thread_time
            for frame in frames:
                start = clock()
                model.apply(frame)
                times[name].append(1000 * (clock() - start))
    return times


def one_build(name: str, busy: list[np.ndarray], calm: list[np.ndarray]) -> None:
    """A row: both scenes settled, both at first, and so much noise that every tile is active."""
    random, cells = np.random.default_rng(0), []
    grain = (cv2.resize(random.normal(0, 25, (120, 160, 3)), image.shape[1::-1]) for image in busy)
    noisy = [cv2.add(image, each, dtype=cv2.CV_8U) for image, each in zip(busy, grain, strict=True)]
    runs = [time_frames(images, SIZES[0], ("default", "mog2")) for images in (busy, calm, noisy)]
    settled, first = slice(SETTLED, None), slice(FIRST)
    for run, part in (0, settled), (1, settled), (0, first), (1, first), (2, settled):
        ours, theirs = (mean(runs[run][method][part]) for method in ("default", "mog2"))
        cells.append(f"**{theirs / ours:.1f}x**, {ours:.2f} ms")
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def all_builds() -> None:
    print("| Build | Busy | Calm | Busy, first 100 | Calm, first 100 | Every tile active |")
    print("| --- " * 6 + "|", flush=True)
    host = binding.get_host_cpu_features()
    for name, (processor, features) in BUILDS.items():
        if all(host.get(feature) for feature in features.split(",")):
            variables = {
                "NUMBA_CPU_NAME": processor,
                "NUMBA_CPU_FEATURES": "+" + features.replace(",", ",+"),
                "NUMBA_CACHE_DIR": str(Path(tempfile.gettempdir(), f"prost-{processor}")),
            }
            command = [sys.executable, *sys.argv, "--build", name]
            subprocess.run(command, env=os.environ | variables, check=True)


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
    parser.add_argument("--calm", type=Path)
    parser.add_argument("--build", choices=BUILDS, help=argparse.SUPPRESS)
    parser.add_argument("--frames", type=int, default=600)
    parser.add_argument("--clip", help="also run benchmark_segment.py on this video")
    parser.add_argument("--plot", type=Path, nargs=2, metavar=("DATASET", "FILE"))
    arguments = parser.parse_args()
    limit_threads(1)

    def read(path: Path) -> list[np.ndarray]:
        with open_source(path) as source:
            frames = [frame.image for frame in islice(source, arguments.frames)]
        return list(islice(cycle(frames + frames[-2:0:-1]), arguments.frames))

    images = read(arguments.input)
    if arguments.build:
        return one_build(arguments.build, images, read(arguments.calm))
    by_size = {
        size: {name: times[SETTLED:] for name, times in time_frames(images, size).items()}
        for size in SIZES
    }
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

    if arguments.calm:
        print()
        all_builds()
    if arguments.clip:
        print(flush=True)
        script = Path(__file__).with_name("benchmark_segment.py")
        subprocess.run([sys.executable, script, arguments.clip, "--frames", "150"], check=True)
    if arguments.plot:
        plot(by_size[SIZES[0]], *arguments.plot)


if __name__ == "__main__":
    main()
