"""People, animals, vehicles, boats and lumps, each as a few poses of BGR and alpha."""

import math
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator

from training.pictures import colour, log_uniform, paint, photograph, waves

POSES = 6
SHINE, SHADOW = 5, 6  # beside five paints: the second as the sky lights it, and none
Parts = Callable[[float], list[tuple[int, Any, float]]]
"""From a phase to strokes: the paint, the points in units of the height, and the thickness.

A thickness of 0 fills a polygon.
"""


def person(random: Generator) -> tuple[float, Parts]:
    """The width in heights, and the parts."""
    bulk, stride, reach = (
        random.uniform(0.8, 1.6),
        random.uniform(0.03, 0.2),
        random.uniform(0, 0.2),
    )
    coat, sleeve = random.uniform(0.48, 0.68), random.choice([1, 1, 2])
    load = random.normal((0.3, 0.5), 0.08) + random.uniform(0.04, 0.11, 2) * _square(random, 0.1)
    carries = random.random() < 0.25

    def parts(phase: float) -> list[tuple[int, Any, float]]:
        strokes: list[tuple[int, Any, float]] = []
        for side in (-1, 1):
            swing, hip = side * math.sin(phase), 0.35 + side * 0.035 * bulk
            knee, foot = (hip + 0.7 * stride * swing + 0.01, 0.74), (hip + stride * swing, 0.95)
            strokes.append((0, [(hip, 0.52), knee, foot], 0.085 * bulk))
            strokes.append((3, [(foot[0] - 0.01, 0.965), (foot[0] + 0.04, 0.965)], 0.05))
        strokes.append((1, [(0.35, 0.17 + 0.08 * bulk), (0.35, coat - 0.08)], 0.19 * bulk))
        for side in (-1, 1):
            swing, shoulder = -side * math.sin(phase), 0.35 + side * 0.085 * bulk
            elbow = shoulder + side * 0.02 + 0.4 * reach * swing, 0.36
            hand = elbow[0] + reach * swing, 0.5 - 0.8 * reach * abs(swing)
            strokes += [(sleeve, [elbow, hand], 0.05 * bulk), (2, [hand, hand], 0.05)]
            strokes.append((1, [(shoulder, 0.22), elbow], 0.06 * bulk))
        strokes += [
            (2, [(0.355, 0.08), (0.355, 0.12)], 0.1),
            (3, [(0.335, 0.06), (0.35, 0.06)], 0.1),
        ]
        return strokes + [(4, load, 0.0)] * carries

    return 0.7, parts


def vehicle(random: Generator, sun: tuple[float, float]) -> tuple[float, Parts]:
    """A body and a cabin on wheels, seen from any side and from above, with its shadow."""
    length, waist, roof = random.uniform(1.9, 3), random.uniform(0.8, 1.1), random.uniform(1.4, 1.7)
    nose, tail = random.uniform(0.1, 1.3), random.choice([0.05, random.uniform(0.3, 0.9)])
    if random.random() < 0.15:  # a van or a lorry
        waist, roof, nose, tail = 1.5 * waist, 1.6 * roof, 0.1, 0.0

    def ring(front: float, back: float, side: float, height: float) -> np.ndarray:
        """A rectangle with its corners cut, so that the outline is round."""
        along = np.array([front, front - 0.25, back + 0.25, back])
        across = side * np.array([0.7, 1, 1, 0.7])
        return np.column_stack([[*along, *along[::-1]], [*across, *-across[::-1]], [height] * 8])

    sill, belt = ring(length, -length, 0.88, 0.28), ring(length - 0.08, 0.05 - length, 0.88, waist)
    glass = ring(length - nose, tail - length, 0.82, waist)
    top = ring(length - nose - 0.55, tail + 0.3 - length, 0.68, roof)
    yaw, pitch = random.uniform(0, 2 * math.pi), random.uniform(0.05, 0.9)
    turn = np.array(
        [[math.cos(yaw), math.sin(yaw), 0], [-math.sin(yaw), math.cos(yaw), 0], [0, 0, 1]]
    )
    view = np.array([[1, 0], [0, math.sin(pitch)], [0, -math.cos(pitch)]])

    def hull(*points: np.ndarray, flat: bool = False) -> np.ndarray:
        placed = np.concatenate(points) @ turn
        if flat:
            placed = placed @ [[1, 0, 0], [0, 1, 0], [*np.multiply(sun, 1.3), 0]]
        return cv2.convexHull((placed @ view).astype(np.float32))[:, 0]

    circle = 0.34 * np.array(
        [[math.cos(a), 0, 1 + math.sin(a)] for a in np.arange(8) * math.pi / 4]
    )
    near = 0.9 * np.sign(math.cos(yaw))
    wheels = [
        hull(circle + np.array([x * length, y, 0])) for y in (-near, near) for x in (-0.62, 0.62)
    ]
    polygons = [(SHADOW, hull(sill * (1, 1, 0), sill, belt, top, flat=True))]
    polygons += [(3, wheel) for wheel in wheels[:2]] + [
        (random.choice([0, 1, 3]), hull(sill, belt))
    ]
    polygons += [(1, hull((2 * sill + belt) / 3, belt))] + [(3, wheel) for wheel in wheels[2:]]
    polygons += [
        (SHINE, hull(belt)),
        (random.choice([3, 3, 4]), hull(glass, top)),
        (SHINE, hull(top)),
    ]
    lamps = [(p @ turn @ view) for p in (sill + 2 * belt)[[0, 3, 4, 7]] / 3 if (p @ turn)[1] > 0]
    corners = np.concatenate([points for _, points in polygons])
    low, (width, height) = corners.min(0), np.ptp(corners, axis=0)
    strokes = [(number, (points - low) / height, 0.0) for number, points in polygons]
    strokes += [(4, [(lamp - low) / height] * 2, 0.25 / height) for lamp in lamps]
    strokes += [
        (1, (np.array(pair) @ turn @ view - low) / height, 0.1 / height)
        for pair in zip(glass, top, strict=True)
        if (pair[0] @ turn)[1] > 0 and random.random() < 0.6
    ]
    return width / height, lambda phase: strokes


def lump(random: Generator) -> tuple[float, Parts]:
    """Bags, boxes, boats, birds and animals."""
    width, corners = log_uniform(random, 0.3, 7), int(random.integers(5, 14))
    angles = np.sort(random.uniform(0, 2 * math.pi, corners)) / 2 + np.linspace(0, math.pi, corners)
    radii = 0.48 * (1 - random.uniform(0, 0.5) * random.random(corners))
    outline = radii[:, None] * np.stack([np.cos(angles), np.sin(angles)], 1)
    if random.random() < 0.35:
        outline = 0.4 * _square(random, random.choice([0, 0.1]))
    patch = random.uniform(0.2, 0.7) * outline + random.normal(0, 0.06, 2)
    limbs = random.uniform(-0.42, 0.42, (random.choice([0, 0, 2, 4]), 2))
    patched, thickness = random.random() < 0.5, random.uniform(0.05, 0.2)

    def parts(phase: float) -> list[tuple[int, Any, float]]:
        strokes = [(0, [(0, 0), end + 0.05 * math.sin(phase)], thickness) for end in limbs]
        strokes += [(1, outline, 0.0)] + [(4, patch, 0.0)] * patched
        return [(n, np.add(points, 0.5) * (width, 1), size) for n, points, size in strokes]

    return width, parts


def boat(random: Generator) -> tuple[float, Parts]:
    """A long, plain hull, and people who sit in it."""
    width, rail, rake = (
        log_uniform(random, 2, 6),
        random.uniform(0.4, 0.7),
        random.uniform(0.05, 0.5),
    )
    hull = [(0, rail - 0.1), (width / 2, rail), (width, rail - 0.1), (width - rake, 1), (rake, 1)]
    seats = random.uniform((0.15 * width, 0.1), (0.85 * width, rail - 0.1), (random.integers(5), 2))

    def parts(phase: float) -> list[tuple[int, Any, float]]:
        strokes: list[tuple[int, Any, float]] = []
        for number, (x, top) in enumerate(seats):
            head = x + 0.03 * math.sin(phase + number), top
            strokes += [(4 * (number % 2), [(head[0], top + 0.22), (x, rail)], 0.28)]
            strokes += [(2 + number % 2, [head, head], 0.16)]
        return [*strokes, (1, hull, 0.0)]

    return width, parts


def animal(random: Generator) -> tuple[float, Parts]:
    """From above, heading right: a fish, a larva, a fly or a mouse. Its body bends as it goes."""
    width, taper, bend = (
        log_uniform(random, 1.3, 4),
        random.uniform(0, 0.9),
        random.uniform(0, 0.25),
    )
    along, girth = np.linspace(0, 1, 12), random.uniform(0.22, 0.42)
    radii = girth * np.sqrt(np.sin(np.pi * along).clip(min=0.03)) * (1 - taper * (1 - along))
    tail, legs = random.choice([0, 0, 0.3]), random.choice([0, 0, 2, 3])

    def parts(phase: float) -> list[tuple[int, Any, float]]:
        x = width * (tail + (1 - tail) * along)
        y = 0.5 + bend * (1 - along) ** 2 * np.sin(phase + 4 * along)
        body = np.column_stack([[*x, *x[::-1]], [*(y - radii), *(y + radii)[::-1]]])
        strokes = [(2, [(0, 1 - y[0]), (x[1], y[1])], 0.06)] * bool(tail)
        for leg in range(4, 4 + 2 * legs, 2):
            swing = 0.15 * math.sin(phase + leg)
            strokes.append((1, [(x[leg] + swing, 0.05), (x[leg] - swing, 0.95)], 0.05))
        return [*strokes, (1, body, 0.0), (3, [(x[9], y[9])] * 2, radii[9])]

    return width, parts


def block(random: Generator) -> tuple[float, Parts]:
    """A parcel, a board or a ball, in one paint."""
    width, outline = log_uniform(random, 0.35, 2.2), _square(random, 0)
    if random.random() < 0.3:
        angles = np.linspace(0, 2 * math.pi, 24)
        width, outline = width**0.3, np.column_stack([np.cos(angles), np.sin(angles)])
    return width, lambda phase: [(1, (outline + 1) / 2 * (width, 1), 0.0)]


def poses(
    random: Generator,
    figure: tuple[float, Parts],
    height: float,
    vivid: float,
    ground: np.ndarray,
    flat: bool,
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Pictures about ``height`` pixels tall, already multiplied by alpha; and any shadow drawn.

    ``flat`` paint has no texture.
    """
    fine = 4 if height < 12 else 2 if height < 50 else 1
    shape = max(2, round(height)), max(2, round(height * figure[0]))
    large = shape[0] * fine, shape[1] * fine

    def cloth() -> np.ndarray:
        kind = random.random()
        if kind < 0.27:
            return colour(random, vivid) * np.float32(random.uniform(0.08, 0.4))
        if kind < 0.36 and height < 80:  # much like what it passes
            return (ground * random.uniform(0.65, 1.35) + random.normal(0, 0.03, 3)).astype("f")
        if kind < 0.6:  # dyed or painted
            return random.uniform(0.05, 0.95, 3).astype("f") ** 1.5
        return colour(random, 1.6 * vivid)

    skin = np.array([0.55, 0.68, 0.9], np.float32) * random.uniform(0.3, 1)
    colours = [cloth(), cloth(), skin, colour(random, vivid) * random.uniform(0.1, 0.5), cloth()]
    if random.random() < 0.3:
        colours[0] = colours[3] = colours[4] = colours[1]
    colours.append(colours[1] * random.uniform(1, 1.4) + random.uniform(0, 0.2))
    paints = np.stack([paint(random, shape, c, log_uniform(random, 0.015, 0.45)) for c in colours])
    if random.random() < 0.2:  # checks or stripes, which move as restlessly as leaves
        y, x = np.indices(shape) / log_uniform(random, 0.4, 1.5) + 2 * waves(random, shape, 12)
        checks = np.tanh(2 * np.sin(x)) + random.random() * np.tanh(2 * np.sin(y))
        paints[1] = (paints[1] + 0.08) * np.exp(random.uniform(0.2, 0.6) * checks)[..., None]
    elif random.random() < 0.2:  # with the folds, prints and highlights of a real thing
        tint = (colours[1] + 0.1) / (colours[1].mean() + 0.1) * random.uniform(0.4, 1.3)
        paints[random.choice([0, 1, 1])] = photograph(random, shape) * tint
    if flat:
        if random.random() < 0.25:  # only a little lighter than the ground
            colours[1] = (ground + log_uniform(random, 0.04, 0.15)).astype("f")
        paints[:] = np.array(colours)[:, None, None].clip(0, 1)
    pictures, shadow = [], None

    def share_of(cells: np.ndarray) -> np.ndarray:
        return cv2.resize(cells.astype(np.float32), shape[::-1], interpolation=cv2.INTER_AREA)

    for pose in range(POSES):
        labels = np.zeros(large, np.uint8)
        for number, points, thickness in figure[1](2 * math.pi * pose / POSES):
            line = [(np.multiply(points, 16 * large[0]) - 8).astype(np.int32)]
            if thickness:
                size = max(1, round(thickness * large[0]))
                cv2.polylines(labels, line, False, int(number) + 1, size, shift=4)
            else:
                cv2.fillPoly(labels, line, int(number) + 1, shift=4)
            if number == SHADOW:
                shadow = share_of(labels > 0)
        picture = np.zeros((*shape, 4), np.float32)
        for number, surface in enumerate(paints, 1):
            share = share_of(labels == number)
            picture += cv2.merge([*(channel * share for channel in cv2.split(surface)), share])
        pictures.append(picture)
        if shadow is not None:  # a vehicle has one pose
            break
    return pictures, shadow


def _square(random: Generator, skew: float) -> np.ndarray:
    return np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) + random.normal(0, skew, (4, 2))
