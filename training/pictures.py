"""Random still pictures, as float32 BGR from 0 to 1: the paint of backdrops and of objects."""

import functools
import math
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator

SHAPE = 96, 128  # of a scene, in cells
# scikit-image ships these, and gives each as CC0 or public domain. docs/training.md credits them.
PHOTOGRAPHS = (
    *("astronaut", "camera", "coffee", "chelsea", "rocket"),
    *("brick", "grass", "gravel", "text", "clock"),
)


@functools.cache
def photographs() -> list[list[np.ndarray]]:
    """Each at its full, half and quarter size."""
    from skimage import data

    pyramids = []
    for name in PHOTOGRAPHS:
        image = getattr(data, name)().astype(np.float32) / 255
        image = np.dstack([image] * 3) if image.ndim == 2 else image[..., ::-1]
        sizes = [cv2.resize(image, None, None, s, s, cv2.INTER_AREA) for s in (1, 0.5, 0.25)]
        pyramids.append(sizes)
    return pyramids


def log_uniform(random: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma > 0.25 else image


def coloured(plane: np.ndarray) -> np.ndarray:
    """Three equal channels. NumPy is slow to broadcast over so short an axis."""
    return cv2.merge([plane] * 3)


def waves(random: Generator, shape: Any, size: float, stretch: float = 1) -> np.ndarray:
    """Smooth noise of unit variance, with bumps of ``size`` cells, ``stretch`` times as wide."""
    coarse = int(shape[0] / size) + 3, int(shape[1] / size / stretch) + 3
    noise = random.standard_normal(coarse, np.float32)
    return cv2.resize(noise, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def fractal(random: Generator, shape: Any) -> np.ndarray:
    slope, stretch = random.uniform(-0.2, 0.9), log_uniform(random, 0.7, 3)
    noise: Any = sum(size**slope * waves(random, shape, size, stretch) for size in (1.3, 3, 8, 20))
    return noise / (noise.std() + 1e-6)


def colour(random: Generator, vivid: float) -> np.ndarray:
    level = random.uniform(0.03, 0.97) ** 1.2
    warm, green = random.normal(0, vivid * log_uniform(random, 0.06, 0.65), 2)
    return (level * np.exp([-warm, 0.5 * green, warm])).clip(0, 1).astype(np.float32)


def paint(random: Generator, shape: Any, base: np.ndarray, texture: float) -> np.ndarray:
    """A surface of about the colour ``base``. ``texture`` is its relative contrast."""
    kind = random.random()
    if kind < 0.55:
        pattern = photograph(random, shape)
        pattern = (pattern - pattern.mean((0, 1))) / (pattern.std() + 0.03)
        grey = coloured(pattern.mean(2))
        pattern = grey + random.uniform(0, 1) * (pattern - grey)
    elif kind < 0.9:
        pattern = coloured(fractal(random, shape))
        if random.random() < 0.4:
            pattern += 0.3 * cv2.merge(
                [waves(random, shape, log_uniform(random, 2, 12)) for _ in "bgr"]
            )
    else:
        y, x = np.indices(shape, np.float32) / log_uniform(random, 0.5, 4)
        angle = random.choice([0, math.pi / 2, random.uniform(0, 3)])
        pattern = coloured(np.tanh(3 * np.sin(x * math.cos(angle) + y * math.sin(angle))))
    shading = coloured(1 + log_uniform(random, 0.005, 0.2) * waves(random, shape, max(shape) / 2))
    return (shading * (base + (base + 0.08) * np.float32(texture) * pattern)).clip(0, 1.1)


def photograph(random: Generator, shape: Any) -> np.ndarray:
    sizes = photographs()[random.integers(5 if random.random() < 0.6 else len(PHOTOGRAPHS))]
    image = sizes[random.integers(3)]
    angle = random.choice([0, 90, 180, random.uniform(0, 360)])
    matrix = cv2.getRotationMatrix2D((0, 0), angle, random.uniform(0.6, 1.2))
    centre = random.uniform(0.2, 0.8, 2) * image.shape[1::-1]
    matrix[:, 2] = np.divide(shape[::-1], 2) - matrix[:, :2] @ centre
    return cv2.warpAffine(image, matrix, shape[::-1], borderMode=cv2.BORDER_REFLECT)


def region(random: Generator, shape: Any) -> np.ndarray:
    """A part of the picture, from 0 to 1: beyond a straight or ragged line, or in a polygon."""
    if random.random() < 0.5:
        y, x = np.indices(shape, np.float32)
        angle = random.choice([math.pi / 2, -math.pi / 2, 0, random.uniform(0, 7)])
        angle, (down, across) = angle + random.normal(0, 0.15), random.uniform(0.1, 0.9, 2) * shape
        side = (x - float(across)) * math.cos(angle) + (y - float(down)) * math.sin(angle)
        if random.random() < 0.5:
            side += log_uniform(random, 1, 15) * fractal(random, shape)
        return side.clip(0, 1)
    size = np.array([log_uniform(random, 3, 40), log_uniform(random, 3, 40)])
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) + random.normal(0, 0.12, (4, 2))
    points = corners * size + random.random(2) * shape[::-1]
    inside = np.zeros(shape, np.uint8)
    cv2.fillPoly(inside, [(16 * points).astype(np.int32)], 255, cv2.LINE_AA, 4)
    return inside / np.float32(255)


def over(below: np.ndarray, above: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return below + (above - below) * coloured(alpha)


def plain(random: Generator, shape: Any, vivid: float) -> np.ndarray:
    """Sky, snow or a bare wall."""
    return paint(
        random, shape, 0.15 + 0.8 * colour(random, vivid), log_uniform(random, 0.002, 0.03)
    )


def surface(random: Generator, shape: Any, vivid: float) -> np.ndarray:
    if random.random() < 0.2:
        return photograph(random, shape) * np.float32(random.uniform(0.6, 1.1))
    return paint(random, shape, 0.08 + 0.9 * colour(random, vivid), log_uniform(random, 0.015, 0.6))


def poles(random: Generator, shape: Any) -> np.ndarray:
    """Posts, trunks and rails, from 0 to 1."""
    inside = np.zeros(shape, np.uint8)
    for _ in range(random.integers(1, 4)):
        ends = np.array([random.random() + random.normal(0, 0.08, 2), (-0.1, 1.1)]).T
        start, end = (ends[:, :: random.choice([1, 1, -1])] * shape[::-1]).astype(int)
        cv2.line(
            inside, tuple(start), tuple(end), 255, int(log_uniform(random, 1, 10)), cv2.LINE_AA
        )
    return inside / np.float32(255)


def exposed(random: Generator, picture: np.ndarray) -> np.ndarray:
    """With the brightness and the contrast that a camera gives a scene by day."""
    grey = picture.mean(2) + 0.01
    steeper = np.clip(random.uniform(0.35, 0.6) * grey.mean() / (grey.std() + 1e-3), 1, 2.2)
    picture = picture * coloured(grey ** np.float32(steeper - 1))
    return (picture * np.float32(random.uniform(0.33, 0.55) / picture.mean())).clip(0, 1.15)


def sky(random: Generator, shape: Any) -> np.ndarray:
    """Often brighter than white, so that its clouds show only when the exposure falls."""
    cloud = (0.5 * fractal(random, shape) + waves(random, shape, 14, 2) + random.normal()).clip(
        0, 1
    )
    blue = np.array([1.1, 1, 0.9], np.float32) ** np.float32(random.uniform(0, 3))
    return over(0.85 * blue, np.full(3, 1.15, "f"), cloud) * np.float32(
        log_uniform(random, 0.8, 1.5)
    )


def backdrop(random: Generator, shape: Any, vivid: float) -> np.ndarray:
    picture = surface(random, shape, vivid)
    for _ in range(random.integers(9)):
        picture = over(picture, surface(random, shape, vivid), region(random, shape))
    if random.random() < 0.4:  # a road or a floor
        base = random.uniform(0.3, 0.75) * np.exp(random.normal(0, 0.04 * vivid, 3)).astype("f")
        floor = paint(random, shape, base, log_uniform(random, 0.01, 0.12))
        picture = over(
            floor, picture, region(random, shape) * region(random, shape) ** int(random.integers(2))
        )
    lines = np.zeros(shape, np.uint8)  # kerbs, markings, poles and frames
    for _ in range(random.integers(8)):
        start, end = (random.uniform(-0.2, 1.2, (2, 2)) * shape[::-1]).astype(int)
        end[0] = start[0] if random.random() < 0.4 else end[0]
        cv2.line(lines, tuple(start), tuple(end), 255, int(random.integers(1, 4)), cv2.LINE_AA)
    picture = over(picture, colour(random, vivid), lines * np.float32(random.random() / 255))
    if random.random() < 0.3:  # shade that stays
        shade = blurred(region(random, shape), log_uniform(random, 0.4, 4))
        picture *= coloured(1 - random.uniform(0.3, 0.75) * shade)
    return exposed(random, picture) if random.random() < 0.7 else picture


def landscape(random: Generator, shape: Any, vivid: float) -> np.ndarray:
    """A smooth sky over distant land, whose detail lies in level streaks."""
    y = np.indices(shape, np.float32)[0]
    horizon = random.uniform(0.15, 1.1) * shape[0] + log_uniform(random, 0.5, 6) * fractal(
        random, (1, shape[1])
    )
    streaks: Any = sum(
        waves(random, shape, size, log_uniform(random, 2, 14)) for size in (1, 2.5, 8)
    )
    land = surface(random, shape, vivid) * coloured(
        np.exp(log_uniform(random, 0.03, 0.25) * streaks)
    )
    air = plain(random, shape, vivid) * coloured(
        np.exp(random.normal(0, 0.8) * (y / shape[0] - 0.5))
    )
    return over(air, land, (y - horizon).clip(0, 1)).clip(0, 1.1)


def arena(random: Generator, shape: Any, vivid: float) -> np.ndarray:
    """From above: a dish, a box or a plate of wells, lit from below or strewn with bedding."""
    level = random.uniform(0.5, 0.95) if random.random() < 0.75 else random.uniform(0.05, 0.3)
    base = level * np.exp(random.normal(0, 0.06 * vivid, 3)).astype("f")
    floor = paint(random, shape, base, log_uniform(random, 0.002, 0.15))
    walls, across = np.zeros(shape, np.uint8), random.choice([1, 1, 1, 3, 6, 10])
    step, thickness, round_ = shape[1] / across, int(random.integers(1, 4)), random.random() < 0.6
    for y, x in np.ndindex(across, across):
        centre, half = np.array([x + 0.5, y + 0.375]) * step, step * (0.47 if across > 1 else 0.42)
        corners = [tuple((centre + way * half).astype(int)) for way in (0, -1, 1)]
        if round_:
            cv2.circle(walls, corners[0], int(half), 255, thickness, cv2.LINE_AA)
        else:
            cv2.rectangle(walls, corners[1], corners[2], 255, thickness)
    return over(floor, colour(random, vivid), walls * np.float32(random.random() / 255))
