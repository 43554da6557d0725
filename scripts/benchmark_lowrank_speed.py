"""Print the speed tables of docs/lowrank.md: GRPCA beside IALM on changedetection.net videos.

Needs the `bench` extra. Exits with status 1 if a target is missed.
"""

import argparse
import sys
import time
from pathlib import Path

import cv2
import numpy as np
from benchmark_lowrank import header, missed, row, target
from pyrpca import rpca_pcp_ialm
from threadpoolctl import threadpool_limits

from prost.evaluation.layout import GroundTruth, find_videos
from prost.evaluation.scoring import count
from prost.lowrank import grpca
from prost.video import read_image

SIZE, FRAMES, THRESHOLD = (160, 120), 300, 20


def read_matrix(video, numbers):
    files = video.inputs()
    images = (read_image(files[number], grey=True) for number in numbers)
    shrunk = [cv2.resize(image, SIZE, interpolation=cv2.INTER_AREA) for image in images]
    return np.reshape(shrunk, (len(shrunk), -1)).astype(np.float32)


def evenly_spaced(numbers, most):
    places = np.linspace(0, len(numbers) - 1, min(most, len(numbers)), dtype=int)
    return np.array(sorted(numbers))[places].tolist()


def ours(data):
    """With the settings of `prost decompose --rank 3`."""
    return grpca(data, 3, noise=THRESHOLD / 3, center=True)


def ialm(data):
    # Single precision cannot reach the default tolerance of 1e-7.
    return rpca_pcp_ialm(data.T, max(data.shape) ** -0.5, tol=1e-6, verbose=False)[1].T


def timed(solve, data):
    start = time.process_time()
    return solve(data), time.process_time() - start


def f_measure(sparse, labels):
    masks = (np.abs(sparse) > THRESHOLD).reshape(-1, *SIZE[::-1]) * np.uint8(255)
    cleaned = np.vstack([cv2.medianBlur(mask, 3) for mask in masks])
    return count(cleaned, np.vstack(labels)).f_measure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, help="a folder in changedetection.net's layout")
    videos = find_videos(parser.parse_args().dataset)
    threadpool_limits(1)

    header("Video", "Frames", "GRPCA", "IALM", "Ratio", "F of GRPCA", "F of IALM")
    results = []
    for video in videos:
        truth = GroundTruth(video)
        numbers = evenly_spaced(truth.files, FRAMES)
        labels = [
            cv2.resize(truth.labels(number), SIZE, interpolation=cv2.INTER_NEAREST_EXACT)
            for number in numbers
        ]
        data = read_matrix(video, numbers)
        parts, seconds = zip(timed(lambda x: ours(x).sparse, data), timed(ialm, data), strict=True)
        results.append([*seconds, *(f_measure(sparse, labels) for sparse in parts)])
        row(video.name, len(numbers), *cells(*results[-1]))
    means = np.mean(results, axis=0)
    row("mean", "", *cells(*means))
    target("ten times as fast", means[1] >= 10 * means[0])
    target("masks no worse", means[2] >= means[3])

    header("Frames", "Iterations", "Time", "Time a frame")
    data = read_matrix(videos[0], videos[0].inputs())
    data = data[: len(data) // 10 * 10]
    rates = []
    for part in data[::10].copy(), data:
        fit, seconds = timed(ours, part)
        rates.append(1000 * seconds / len(part))
        row(len(part), fit.iterations, f"{seconds:.2f} s", f"{rates[-1]:.1f} ms")
    target("linear time", rates[1] <= 1.5 * rates[0])
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


def cells(our_time, peer_time, our_f, peer_f):
    times = f"{our_time:.2f} s", f"{peer_time:.1f} s", f"{peer_time / our_time:.0f}"
    return *times, f"{our_f:.3f}", f"{peer_f:.3f}"


if __name__ == "__main__":
    main()
