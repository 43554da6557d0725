"""The figures that cross the scene. Drawing them also draws the ground truth."""

from collections.abc import Sequence
from math import cos, pi, sin

import cv2
import numpy as np

from prost.demo.backdrop import Colour

Point = tuple[float, float]

_FRACTION_BITS = 4  # OpenCV's way to draw between pixels, so that slow things move smoothly
_SKIN, _DARK = (112, 142, 200), (44, 38, 36)


class Pen:
    """Draws on a picture and its truth, around a point on the ground. Up is positive."""

    def __init__(self, picture: np.ndarray, truth: np.ndarray, at: Point, facing: int) -> None:
        self._picture, self._truth, self._at, self._facing = picture, truth, at, facing

    def shape(self, points: Sequence[Point], colour: Colour) -> None:
        for canvas, ink in ((self._picture, colour), (self._truth, (255,))):
            cv2.fillPoly(canvas, [self._place(points)], ink, cv2.LINE_AA, _FRACTION_BITS)

    def line(self, points: Sequence[Point], colour: Colour, width: int) -> None:
        for canvas, ink in ((self._picture, colour), (self._truth, (255,))):
            cv2.polylines(
                canvas, [self._place(points)], False, ink, width, cv2.LINE_AA, _FRACTION_BITS
            )

    def _place(self, points: Sequence[Point]) -> np.ndarray:
        pixels = np.array(points) * (self._facing, -1) + self._at
        return np.round(pixels * 2**_FRACTION_BITS).astype(np.int32)


def sailing_boat(pen: Pen, time: float) -> None:
    lean = 2 * sin(2 * time)
    pen.line([(2, 8), (2 + lean, 66)], _DARK, 1)
    pen.shape([(0, 13), (lean, 65), (-30, 13)], (240, 246, 250))
    pen.shape([(4, 13), (4 + lean, 58), (31, 13)], (50, 150, 245))
    pen.shape([(-34, 10), (37, 11), (26, 0), (-29, 0)], (44, 44, 170))


def walker(pen: Pen, time: float, coat: Colour) -> None:
    swing = sin(2 * pi * time)
    for side in (-1, 1):
        step = side * swing
        pen.line([(0, 30), (2 + 6 * step, 16), (11 * step, 2)], (92, 58, 44), 6)
    pen.line([(0, 33), (1, 48)], coat, 13)
    sleeve = (coat[0] * 3 // 4, coat[1] * 3 // 4, coat[2] * 3 // 4)
    pen.line([(1, 49), (-5 * swing, 39), (3 - 9 * swing, 31)], sleeve, 4)
    pen.shape(_circle((1, 62), 5.5), _DARK)
    pen.shape(_circle((3, 60), 4.5), _SKIN)


def dog(pen: Pen, time: float) -> None:
    fur, swing = (38, 68, 116), sin(4 * pi * time)
    for hip in (-9, 8):
        for side in (-1, 1):
            pen.line([(hip, 13), (hip + 4 * side * swing, 1)], fur, 3)
    pen.line([(-8, 15), (8, 15)], fur, 9)
    pen.line([(10, 17), (14, 23), (19, 21)], fur, 6)
    pen.line([(-11, 17), (-17 + swing, 25)], fur, 2)


def _circle(centre: Point, radius: float) -> list[Point]:
    turns = (2 * pi * step / 16 for step in range(16))
    return [(centre[0] + radius * cos(turn), centre[1] + radius * sin(turn)) for turn in turns]
