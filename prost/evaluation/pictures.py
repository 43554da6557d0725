"""A frame as input, truth and coloured errors, small enough to go inside the report."""

import base64
from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np

from prost.errors import InputError
from prost.evaluation.layout import Video
from prost.evaluation.scoring import MOVING, count, is_scored
from prost.video.draw import to_display
from prost.video.images import read_image

LONGEST_SIDE = 360
COLOURS = {  # RGB; orange and blue stay apart for colour-blind readers
    "found": (255, 255, 255),
    "false alarm": (255, 130, 0),
    "missed": (40, 140, 255),
    "background": (0, 0, 0),
    "not scored": (85, 85, 85),
}


@dataclass
class WorstFrame:
    number: int
    fp: int
    fn: int
    input: str | None  # the pictures are data: URLs
    truth: str
    errors: str


def worst_frame(video: Video, number: int, mask: np.ndarray, labels: np.ndarray) -> WorstFrame:
    image = None
    with suppress(InputError, KeyError):  # another method's masks can be scored without the input
        image = _data_url(to_display(read_image(video.inputs()[number])), "jpeg")
    counts = count(mask, labels)
    errors = _data_url(colour_errors(mask, labels), "png")
    return WorstFrame(number, counts.fp, counts.fn, image, _data_url(labels, "png"), errors)


def colour_errors(mask: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A BGR picture in ``COLOURS``."""
    found, moving = mask == MOVING, labels == MOVING
    picture = np.full((*mask.shape, 3), COLOURS["background"], np.uint8)
    picture[found & moving] = COLOURS["found"]
    picture[found & ~moving] = COLOURS["false alarm"]
    picture[~found & moving] = COLOURS["missed"]
    picture[~is_scored(labels)] = COLOURS["not scored"]
    return cv2.cvtColor(picture, cv2.COLOR_RGB2BGR)


def _data_url(image: np.ndarray, kind: str) -> str:
    height, width = image.shape[:2]
    scale = min(1, LONGEST_SIDE / max(height, width))
    size = max(1, round(width * scale)), max(1, round(height * scale))
    if kind == "jpeg":
        method, options = cv2.INTER_AREA, [cv2.IMWRITE_JPEG_QUALITY, 75]
    else:
        method, options = cv2.INTER_NEAREST, [cv2.IMWRITE_PNG_COMPRESSION, 6]
    _, data = cv2.imencode(f".{kind}", cv2.resize(image, size, interpolation=method), options)
    return f"data:image/{kind};base64,{base64.b64encode(data.tobytes()).decode()}"
