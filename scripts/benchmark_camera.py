"""What following the camera costs, in CPU time on one thread.

    python scripts/benchmark_camera.py FRAMES

FRAMES is any input of prost from a fixed camera. A window on it rests, shakes, pans and zooms.
"""

import argparse
from itertools import islice
from pathlib import Path
from time import process_time

import cv2
import numpy as np

from prost import BackgroundSubtractor
from prost.threads import limit_threads
from prost.video import open_source

SIZES = ((320, 240), (1280, 720), (1920, 1080))
TURN = 10
# From the frame's number to the window's offset, as a share of the width, and its zoom
MOVES = {
    "At rest": lambda t: (0, 1),
    "Shake": lambda t: (0.01 * np.sin(2.4 * t), 1),
    "Pan": lambda t: (0.1 * np.sin(t / 20), 1),
    "Zoom": lambda t: (0, 1.25 - 0.25 * np.cos(t / 30)),
}


def window(image: np.ndarray, size: tuple[int, int], offset: float, zoom: float) -> np.ndarray:
    height, width = image.shape[:2]
    across, down = 0.75 * width / size[0] / zoom, 0.75 * height / size[1] / zoom
    left, top = width * (0.5 + offset) - across * size[0] / 2, (height - down * size[1]) / 2
    matrix = np.array([[across, 0, left], [0, down, top]])
    return cv2.warpAffine(image, matrix, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)


def compare(images: list[np.ndarray], size: tuple[int, int], move: str) -> str:
    """At rest the peer is `camera=fixed`, and on the move MOG2."""
    ours, resting = BackgroundSubtractor(), move == "At rest"
    peer = BackgroundSubtractor(camera="fixed") if resting else cv2.createBackgroundSubtractorMOG2()
    ours.warm_up()
    seconds = {ours: 0.0, peer: 0.0}
    for turn, first in enumerate(range(0, len(images), TURN)):
        numbers = range(first, min(first + TURN, len(images)))
        frames = [window(images[t], size, *MOVES[move](t)) for t in numbers]
        for method in list(seconds)[:: (-1) ** turn]:
            start = process_time()
            for frame in frames:
                method.apply(frame)
            seconds[method] += process_time() - start
    ratio = seconds[ours] / seconds[peer]
    return f"{ratio - 1:+.1%} over `camera=fixed`" if resting else f"{1 / ratio:.1f}x MOG2's speed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input", type=Path)
    parser.add_argument("--frames", type=int, default=600)
    arguments = parser.parse_args()
    limit_threads(1)
    with open_source(arguments.input) as source:
        images = [frame.image for frame in islice(source, arguments.frames)]
    print("| Camera |", " | ".join(f"{w}x{h}" for w, h in SIZES), "|\n" + "| --- " * 4 + "|")
    for move in MOVES:
        print(f"| {move} |", " | ".join(compare(images, s, move) for s in SIZES), "|", flush=True)


if __name__ == "__main__":
    main()
