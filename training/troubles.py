"""What changes a picture and is no object. Each trouble maps a picture and its time to another.

Those that move the ground work on cells, and those of the light on pixels.
"""

import math
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator

from training.pictures import (
    SHAPE,
    blurred,
    colour,
    coloured,
    fractal,
    log_uniform,
    over,
    plain,
    region,
    waves,
)

Trouble = Callable[[np.ndarray, int], np.ndarray]
FRAMES = 400  # no scene is longer


def wander(random: Generator, steps: float) -> np.ndarray:
    """A smooth random course of unit variance, which turns about every ``steps`` frames."""
    return waves(random, (1, FRAMES), 1, steps)[0]


def gusts(random: Generator) -> np.ndarray:
    strength = np.exp(random.uniform(0, 0.7) * wander(random, log_uniform(random, 8, 50)))
    if random.random() < 0.45:  # the wind rises
        strength[: random.integers(10, 80)] *= random.uniform(0.15, 0.45)
    return strength


def sway(random: Generator, shape: Any, reach: Any, slowness: float = 0) -> Trouble:
    """Bends a picture as a whole by about ``reach`` cells, and makes its parts flutter."""
    sizes, slowness = [40, 40, 10, 10, 3, 3], slowness or log_uniform(random, 0.5, 5)
    fields = np.array([[reach * waves(random, shape, size) for _ in "xy"] for size in sizes])
    courses = np.array([wander(random, slowness * size**0.6) for size in sizes])
    shares = np.array([1, 1, 0.4, 0.4, 0.2, 0.2], np.float32) ** random.uniform(1, 2)
    courses *= 0.8 * shares[:, None] * gusts(random)
    grid = np.indices(shape, np.float32)[::-1]

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        x, y = grid + np.tensordot(courses[:, time], fields, 1)
        return cv2.remap(picture, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)

    return trouble


def cloth(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """A part of the backdrop itself moves, as a curtain, a trunk or hot air does."""
    return sway(random, where.shape, blurred(where, 3) * log_uniform(random, 0.2, 1.5))


def shimmer(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """Through a long lens, hot air makes every edge tremble."""
    rows, columns = where.shape
    size, reach = log_uniform(random, 1.5, 10), blurred(where, 5) * log_uniform(random, 0.02, 0.25)
    sheets = [waves(random, (3 * rows, 3 * columns), size, 2) for _ in "xy"]
    speed, grid = log_uniform(random, 0.3, 3) * size, np.indices(where.shape, np.float32)[::-1]

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        top, left = int(speed * time) % (2 * rows), int(0.7 * speed * time) % (2 * columns)
        x, y = grid + reach * np.array([s[top : top + rows, left : left + columns] for s in sheets])
        return cv2.remap(picture, x, y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)

    return trouble


def leaves(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """A crown with gaps, often against the sky."""
    shape = where.shape
    gaps = waves(random, shape, log_uniform(random, 1.3, 5)) + 0.7 * waves(random, shape, 12)
    dense = blurred(where, log_uniform(random, 1, 7))  # it thins out towards its edge
    twigs = waves(random, shape, log_uniform(random, 4, 9)) - random.uniform(0.7, 1.8)  # stand out
    dense = np.maximum(dense, (4 * twigs).clip(0, 1) * (blurred(where, 6) > 0.02))
    alpha = (2 * (gaps + random.uniform(-0.9, 1.6) - 5 * (1 - dense) ** 2)).clip(0, 1)
    hue = np.array([0.5, 0.8, random.uniform(0.5, 1.1)], np.float32)
    crown = (colour(random, vivid) * hue + 0.03) * coloured(
        np.exp(random.uniform(0.2, 0.6) * fractal(random, shape))
    )
    crown, wind = (
        np.dstack([crown.clip(0, 1), alpha]),
        sway(random, shape, log_uniform(random, 0.6, 8)),
    )
    sky = np.array([1, 0.92, 0.85], np.float32) * random.uniform(0.7, 1.1)
    behind = (waves(random, shape, 30) + random.normal(0.3, 1)).clip(0, 0.1) * 10
    behind *= (blurred(where, 7) * 40 - 1).clip(0, 1)

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        *colours, cover = cv2.split(wind(crown, time))
        return over(over(picture, sky, behind), cv2.merge(colours), cover)

    return trouble


def tufts(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """Single sprays of leaves swing slowly on their stalks, and look much like small objects."""
    shape, count, size = where.shape, random.integers(3, 14), log_uniform(random, 3, 6)
    places = np.argwhere(where >= where.max())
    inside, angle = np.zeros(shape, np.uint8), random.uniform(0, 2 * math.pi)
    stalks = inside.copy()
    for y, x in places[random.integers(len(places), size=count)].tolist():
        radii = (size * random.uniform(0.6, 1.5, 2)).astype(int).tolist()
        cv2.ellipse(inside, (x, y), radii, random.uniform(0, 180), 0, 360, 255, -1)
        way, length = angle + random.normal(0, 0.5), random.uniform(8, 35)
        end = int(x + length * math.cos(way)), int(y + length * math.sin(way))
        cv2.line(stalks, (x, y), end, int(random.integers(40, 220)), 1, cv2.LINE_AA)
    ragged = blurred(inside / np.float32(255), 1.5) * (5 + 1.5 * waves(random, shape, 1.5)) - 1.5
    alpha = np.maximum(ragged.clip(0, 1), stalks / np.float32(255))
    shade = np.exp(random.uniform(0.3, 0.7) * waves(random, shape, log_uniform(random, 1, 2.5)))
    leaf = (0.6 * colour(random, 1.5 * vivid) + 0.03) * coloured(shade)
    sprays = np.dstack([leaf.clip(0, 1), alpha]).astype("f")
    wind = sway(random, shape, log_uniform(random, 1, 6), log_uniform(random, 1, 6))
    behind = plain(random, shape, 0.4 * vivid) * 0.5 + 0.45
    clear = (blurred(where, 5) * 40 - 1).clip(0, 1) * (random.random() < 0.6)

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        *colours, cover = cv2.split(wind(sprays, time))
        return over(over(picture, behind, clear), cv2.merge(colours), cover)

    return trouble


def water(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """Ripples or swell that travel, with glints or foam. Upright and fine, they are a fountain."""
    rows, columns = where.shape
    size, stretch = log_uniform(random, 1, 10), log_uniform(random, 0.7, 9)
    swell = log_uniform(random, 2, 5)
    sheets = [waves(random, (2 * rows, 2 * columns), size * s, stretch) for s in (1, 1, swell)]
    speeds, strength = random.normal(0, log_uniform(random, 0.1, 3), (3, 2)), gusts(random) ** 0.5
    depth, glint = (
        log_uniform(random, 0.01, 0.18),
        random.choice([0, log_uniform(random, 0.05, 0.5)]),
    )
    tint = np.exp(random.normal(0, 0.2 * vivid, 3)).astype(np.float32) * coloured(where)
    surface, opaque = colour(random, vivid) * 0.7 + 0.15, where * random.choice([0, 0.8, 1])

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        height: Any = 0
        for sheet, speed in zip(sheets, speeds, strict=True):
            x, y = np.abs((speed * time + 40) % (2 * rows) - rows) + np.divide((columns, rows), 2)
            height += cv2.getRectSubPix(sheet, (columns, rows), (x, y)) * float(
                0.6 * strength[time]
            )
        light = depth * height + float(glint) * np.maximum(height - 1.3, 0)
        return over(picture, surface, opaque.astype("f")) + coloured(light) * tint

    return trouble


def glitter(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """It is new in every frame, as sun on ripples, an aspen or a screen is, and may set in late."""
    size, begins = log_uniform(random, 1.5, 5), random.integers(-30, 30)
    depth = log_uniform(random, 0.04, 0.22) * np.exp(random.normal(0, 0.25 * vivid, 3)).astype("f")
    depth = depth * coloured(where)

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        return picture + (time > begins) * depth * coloured(waves(random, where.shape, size))

    return trouble


def surf(random: Generator, where: np.ndarray, vivid: float) -> Trouble:
    """Breakers run up a beach: bands as wide as the picture, with a dark foot and foam behind."""
    shape, period = where.shape, log_uniform(random, 25, 110)
    tall = 4 * shape[0], shape[1]
    y, x = np.indices(shape, np.float32)
    front = y + random.normal(0, 0.08) * x + log_uniform(random, 1, 6) * waves(random, shape, 30, 2)
    ragged, size = log_uniform(random, 0.5, 3), log_uniform(random, 1.5, 5)
    sheets = [
        waves(random, tall, s, log_uniform(random, 1, 8)) + 0.7 * waves(random, tall, 3 * s, 4)
        for s in (size, size)
    ]
    speed = random.choice([1, 1, -1]) * log_uniform(random, 0.2, 2)
    travel = np.cumsum(speed * (1 + 0.5 * wander(random, 25))) + random.uniform(0, period)
    foam, foot, fading = (
        log_uniform(random, 0.04, 0.3),
        random.uniform(0, 1),
        log_uniform(random, 2, 10),
    )
    ripples = log_uniform(random, 0.005, 0.04)
    sand = plain(random, shape, 0.5 * vivid) * 0.6 + 0.15

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        first, second = (
            sheet[int(-share * travel[time]) % (3 * shape[0]) :][: shape[0]]
            for sheet, share in zip(sheets, (1, -0.4), strict=True)
        )
        behind = (float(travel[time]) - front + ragged * first) / period % 1
        light = foam * np.exp(-fading * behind) * (1 + 0.35 * (first + second))
        light += ripples * second - foot * foam * np.exp((behind - 1) * (period / 3))
        return over(picture, sand + coloured(light.astype("f")), where)

    return trouble


def clouds(random: Generator, shape: Any) -> Trouble:
    fine = shape[0] / SHAPE[0]
    sky = waves(
        random,
        (shape[0], 8 * shape[1]),
        fine * log_uniform(random, 22, 80),
        log_uniform(random, 0.7, 2),
    )
    cover = (log_uniform(random, 0.3, 1.3) * sky + random.uniform(0, 0.6)).clip(0, 1)
    depth = random.uniform(0.2, 0.6) * np.array([random.uniform(0.8, 1), 1, 1.03], np.float32)
    gain, speed = (1 - coloured(cover) * depth).astype("f"), fine * log_uniform(random, 0.3, 4)
    return lambda picture, time: (
        picture * gain[:, int(speed * time) % (7 * shape[1]) :][:, : shape[1]]
    )


def beam(random: Generator, shape: Any) -> Trouble:
    """Headlights or a torch sweep past."""
    y, x = np.indices(shape, np.float32) * (SHAPE[0] / shape[0])
    width, tall, level = (
        log_uniform(random, 10, 50),
        log_uniform(random, 0.6, 2),
        random.uniform(0, SHAPE[0]),
    )
    speed, first = random.choice([-1, 1]) * log_uniform(random, 1.5, 12), random.uniform(0, 400)
    tint = log_uniform(random, 0.4, 2.5) * np.exp(random.normal(0, 0.1, 3)).astype("f")

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        centre = float((first + speed * time) % (SHAPE[1] + 6 * width) - 3 * width)
        glow = np.exp(-((x - centre) ** 2 + (tall * (y - level)) ** 2) / width**2)
        return picture * (1 + cv2.merge([glow * share for share in tint]))

    return trouble


def lamp(random: Generator, shape: Any) -> Trouble:
    """A lamp is switched, or the sun comes out: some surfaces gain more than others."""
    field = random.normal(0, 0.4) + random.uniform(0.05, 0.35) * waves(random, SHAPE, 40)
    field += random.normal(0, 0.2) * blurred(region(random, SHAPE), log_uniform(random, 1, 8))
    field = coloured(cv2.resize(field, shape[::-1])) + random.normal(0, 0.06, 3).astype("f")
    start, takes = random.integers(10, 70), random.choice([1, log_uniform(random, 2, 50)])
    return lambda picture, time: (
        picture * np.exp(field * float(np.clip((time - start) / takes, 0, 1)))
    )


def exposure(random: Generator, shape: Any) -> Trouble:
    """It drifts or jumps, and the white balance and the tone curve go with it."""
    course = wander(random, log_uniform(random, 3, 40))
    if random.random() < 0.6:
        course = random.normal(0, 1, FRAMES).repeat(random.integers(8, 50))
    gains = np.exp(np.outer(course, log_uniform(random, 0.03, 0.35) * random.normal(1, 0.12, 3)))
    curve = random.choice([0, random.normal(0, 0.06)])
    return lambda picture, time: cv2.transform(
        cv2.pow(np.abs(picture), 1 + curve * float(course[time])) if curve else picture,
        np.diag(gains[time]),
    )


def haze(random: Generator, shape: Any) -> Trouble:
    veil = waves(random, (shape[0], 4 * shape[1]), shape[0] * log_uniform(random, 0.15, 0.5), 2)
    veil, speed = (
        (log_uniform(random, 0.03, 0.15) * veil + 0.2).clip(0, 1),
        log_uniform(random, 0.3, 5),
    )
    white = np.full(3, random.uniform(0.6, 0.9), np.float32)
    return lambda picture, time: over(
        picture, white, veil[:, int(speed * time) % (3 * shape[1]) :][:, : shape[1]].copy()
    )


def fog(random: Generator, shape: Any) -> Trouble:
    """It stands, and is denser in the distance, where objects all but vanish."""
    ends = random.uniform(0.75, 0.95), random.uniform(0, 0.7)
    veil = np.linspace(*ends, shape[0], dtype=np.float32)[:, None].repeat(shape[1], 1)
    white = np.full(3, random.uniform(0.55, 0.9), np.float32)
    return lambda picture, time: over(picture, white, veil)


def rain(random: Generator, shape: Any) -> Trouble:
    """Streaks of rain, each in one frame only."""
    count, length, slant = (
        log_uniform(random, 1, 30),
        shape[0] * log_uniform(random, 0.07, 0.3),
        random.normal(0, 0.3),
    )
    brightness, blur = (
        log_uniform(random, 0.1, 2.5),
        random.uniform(0.4, 0.9) * (shape[0] / SHAPE[0]) ** 0.7,
    )
    seed = int(random.integers(2**31))

    def trouble(picture: np.ndarray, time: int) -> np.ndarray:
        drops, glow = np.random.default_rng([seed, time]), np.zeros(shape, np.uint8)
        for x, y, level, turn in drops.random((drops.poisson(count), 4)):
            start, angle = (int(x * shape[1]), int(y * shape[0])), slant + 0.2 * turn
            end = int(start[0] + length * math.sin(angle)), int(start[1] + length * math.cos(angle))
            cv2.line(glow, start, end, int(60 + 195 * level), 1, cv2.LINE_AA)
        return picture + coloured(blurred(glow * np.float32(brightness / 255), blur))

    return trouble


# Each with the share of the scenes that have it
MOTIONS = (
    (cloth, 0.07),
    (water, 0.18),
    (glitter, 0.04),
    (surf, 0.06),
    (leaves, 0.2),
    (tufts, 0.09),
    (shimmer, 0.03),
)
LIGHT = (
    (clouds, 0.14),
    (beam, 0.09),
    (lamp, 0.1),
    (haze, 0.04),
    (fog, 0.06),
    (rain, 0.1),
    (exposure, 0.35),
)
