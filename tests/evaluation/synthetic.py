"""Tiny labelled videos in changedetection.net's layout, and a way to evaluate them."""

import json

import cv2
import numpy as np
from click.testing import CliRunner

from prost.cli import main

HEIGHT, WIDTH, SIDE = 24, 32, 8


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())


def square(number):
    """The true mask: nothing for five frames, then a square that moves."""
    mask = np.zeros((HEIGHT, WIDTH), np.uint8)
    if number > 5:
        left = 3 * number % (WIDTH - SIDE)
        mask[8 : 8 + SIDE, left : left + SIDE] = 255
    return mask


def make_video(folder, frames=20, first=11, seed=0):
    random = np.random.default_rng(seed)
    background = random.integers(30, 60, (HEIGHT, WIDTH, 3), np.uint8)
    for number in range(1, frames + 1):
        image = background + random.integers(0, 8, background.shape, np.uint8)
        image[square(number) > 0] = 230
        save(folder / "input" / f"in{number:06d}.jpg", image)
        save(folder / "groundtruth" / f"gt{number:06d}.png", square(number))
    (folder / "temporalROI.txt").write_text(f"{first} {frames}")
    return folder


def make_masks(folder, draw=square, numbers=range(11, 21)):
    for number in numbers:
        save(folder / f"bin{number:06d}.png", draw(number))


def evaluate(*arguments, status=0):
    result = CliRunner().invoke(main, ["evaluate", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def read_scores(output):
    return json.loads((output / "scores.json").read_text("utf-8"))


def counts(output):
    scores = read_scores(output)
    return {
        (method["method"], row["video"]): tuple(row[name] for name in ("tp", "fp", "fn", "tn"))
        for method in (scores, *scores["compare"])
        for row in method["videos"]
    }
