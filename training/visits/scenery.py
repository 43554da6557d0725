"""Backdrops, and the figures that move over them."""

from dataclasses import dataclass

import cv2
import numpy as np

Random = np.random.Generator
Colour = tuple[float, ...]
_SHIFT = 4  # bits of a coordinate that are its fraction


def between(random: Random, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** random.random())


def field(random: Random, size: tuple[int, int], grain: float, channels: int = 1) -> np.ndarray:
    """Smooth noise of about unit spread, of ``size`` (width, height), with an axis of channels."""
    cells = max(2, int(size[1] / grain)), max(2, int(size[0] / grain)), channels
    noise = random.standard_normal(cells, np.float32)
    return np.atleast_3d(cv2.resize(noise, size, interpolation=cv2.INTER_CUBIC))


def backdrop(random: Random, size: tuple[int, int], *, plain: bool) -> np.ndarray:
    """A street or a room, in outline; or if ``plain``, a dish, a floor or the sky."""
    level = random.uniform(40, 220) if plain else random.uniform(70, 160)
    picture = level + field(random, size, 60, 3) * (3 if plain else random.uniform(3, 15))
    for _ in range(0 if plain else random.integers(3, 30)):
        corner, sides = random.random(2) * size, random.random(2) ** 2 * size * 0.6 + 2
        colour = level + random.normal(0, 35) + random.normal(0, 10, 3)
        cv2.rectangle(picture, (*corner.astype(int), *sides.astype(int)), colour.tolist(), -1)
    roughness = between(random, 0.3, 3) if plain else between(random, 1.5, 14)
    for grain in 1.5, 4, 12:
        picture += field(random, size, grain) * roughness * random.uniform(0.3, 1)
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), 0.6).clip(5, 245), np.uint8)


def points(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.round(values * 2**_SHIFT), np.int32)


def polygon(picture: np.ndarray, corners: np.ndarray, colour: Colour, smooth: bool = True) -> None:
    cv2.fillConvexPoly(
        picture, points(corners), colour, cv2.LINE_AA if smooth else cv2.LINE_8, _SHIFT
    )


def stroke(
    picture: np.ndarray, start: np.ndarray, end: np.ndarray, level: float, width: int
) -> None:
    ends = points(np.array([start, end])).tolist()
    cv2.line(picture, ends[0], ends[1], (level,) * 3, width, cv2.LINE_AA, _SHIFT)


_TURN = np.linspace(0, 2 * np.pi, 12, endpoint=False)
CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])


@dataclass
class Figure:
    """A walker, a vehicle, an animal seen from above, or a hand on its arm."""

    kind: str
    colours: list[Colour]
    slimness: float

    @classmethod
    def against(cls, random: Random, kind: str, level: float, *, plain: bool) -> "Figure":
        """One that can be told from a ground of that grey ``level``."""

        def colour() -> Colour:
            darker = level > 190 or (level > 70 and random.random() < 0.6)
            room = level if darker else 255 - level
            grey = level + (-1 if darker else 1) * random.uniform(
                min(30, room), max(0.9 * room, 31)
            )
            return tuple((grey + random.normal(0, between(random, 1, 40), 3)).clip(0, 255).tolist())

        first = colour()
        even = random.random() < (0.8 if plain else 0.3)
        return cls(kind, [first if even else colour() for _ in range(3)], random.random())

    def parts(self, size: float, heading: float, time: float) -> list[tuple[np.ndarray, Colour]]:
        """Convex outlines around (0, 0). ``size`` is about the square root of their area."""
        first, second, third = self.colours
        if self.kind == "walker":
            stride = 0.35 * np.sin(7 * time + 9 * self.slimness)
            legs = [
                (np.array([[-0.25, 0.1], [0.25, 0.1], [foot + 0.1, 1], [foot - 0.1, 1]]), second)
                for foot in (stride, -stride)
            ]
            body = CIRCLE * (0.42 - 0.12 * self.slimness, 0.55) - (0, 0.25)
            parts = [*legs, (body, first), (CIRCLE * 0.17 - (0, 0.9), third)]
        elif self.kind == "vehicle":
            sides = np.array([0.5 + 0.35 * self.slimness, 0.5 - 0.2 * self.slimness])
            parts = [
                (_SQUARE * sides, first),
                ((_SQUARE * (0.7, 0.25) - (0, 0.4)) * sides, second),
                ((_SQUARE * (1, 0.15) + (0, 0.85)) * sides, third),
            ]
        else:
            length = 0.6 + 0.7 * self.slimness
            parts = [(CIRCLE * (length, 0.33 / length), first)]
            if self.kind == "hand":
                parts = [
                    (_SQUARE * (0.8, 0.16) - (0.5, 0), second),
                    (CIRCLE * 0.36 + (0.4, 0), first),
                ]
            elif size > 8:
                parts.append((CIRCLE * 0.2 + (0.8 * length, 0), second))
            cos, sin = np.cos(heading), np.sin(heading)
            parts = [(outline @ [[cos, sin], [-sin, cos]], colour) for outline, colour in parts]
        return [(outline * size, colour) for outline, colour in parts]
