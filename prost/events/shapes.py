"""Reading the shapes of regions and zones: points, mask images, and JSON files of polygons."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageOps

from prost.errors import InputError, SettingsError
from prost.events.polygons import without_repeats
from prost.safe_files import decoded
from prost.video.images import IMAGE_SUFFIXES, read_image
from prost.video.source import cannot_read

MAX_POLYGON_FILE_BYTES = 16 * 2**20  # LabelMe embeds the picture
_MAX_COORDINATE = 100_000
_POLYGON_FORM = "A polygon is three or more points, such as [[10, 10], [200, 10], [100, 150]]."
# Fractions may overshoot the frame a little. In pixels, a polygon this small would be useless.
_LARGEST_FRACTION = 2


class Polygons(NamedTuple):
    points: list[np.ndarray]
    drawn_on: tuple[float, float] | None = None  # the height and width of LabelMe's picture


Shape = np.ndarray | Polygons  # a mask, or polygons


def is_points(text: str) -> bool:
    return "," in text and bool(re.fullmatch(r"[-+\d.,;\s]+", text))


def split_points(text: str) -> list[list[str]]:
    points = re.split(r"[;\s]+", ",".join(map(str.strip, text.split(","))).strip("; "))
    return [point.split(",") for point in points]


def read_shape(part: str, option: str) -> Shape:
    if is_points(part):
        try:
            return Polygons([as_polygon(split_points(part))])
        except ValueError:
            raise SettingsError(
                f"{option} {part[:200]}: expected three or more x,y points, "
                'such as "10,10 200,10 100,150".'
            ) from None
    path = Path(part)
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        return _read_polygons(path)
    image = read_image(path)
    brightness = image if image.ndim == 2 else image.max(axis=2)
    # Half of the brightest value suits masks of 0 and 1, and those that JPEG has smeared.
    inside = brightness > brightness.max() / 2
    if (opaque := _opaque(path)) is not None:
        # All that is opaque is inside, unless it is painted in black and white.
        painted = brightness[opaque]
        has_black = painted.min() < painted.max() / 8
        inside = opaque & (brightness > painted.max() / 2) if has_black else opaque
    mask: np.ndarray = inside * np.uint8(255)
    return mask


def _opaque(path: Path) -> np.ndarray | None:
    """None unless a part of the image is transparent."""
    try:
        with Image.open(path) as image:
            if not image.has_transparency_data:
                return None
            alpha = np.asarray(ImageOps.exif_transpose(image).convert("RGBA").getchannel("A"))
    except (OSError, ValueError):  # OpenCV reads some kinds that Pillow does not know
        return None
    opaque: np.ndarray = alpha > alpha.max() / 2
    return opaque if opaque.any() and not opaque.all() else None


def read_shape_file(path: Path) -> str:
    """The text of a file of polygons or zones, without the odd blanks that editors add."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_POLYGON_FILE_BYTES + 1)
    except OSError as error:
        raise cannot_read(path, error) from error
    if len(data) > MAX_POLYGON_FILE_BYTES:
        raise InputError(f"{path}: a polygon file may have at most {MAX_POLYGON_FILE_BYTES} bytes.")
    return re.sub("[\t\xa0]", " ", decoded(data)).rstrip("\x1a")


def _read_polygons(path: Path) -> Polygons:
    text = read_shape_file(path)
    try:
        content = json.loads(text)
        return Polygons(polygons_in(content), labelme_size(content))
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}: neither a mask image nor valid JSON ({error.msg})"
    except RecursionError:
        cause = "nested too deeply"
    except ValueError as error:
        cause = str(error)
    raise InputError(f"{path}: {cause}. {_POLYGON_FORM}")


def labelme_size(content: Any) -> tuple[float, float] | None:
    if not isinstance(content, dict):
        return None
    height, width = content.get("imageHeight"), content.get("imageWidth")
    if height is None or width is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        size = round(float(height)), round(float(width))
        if min(size) > 0:
            return size
    raise ValueError("imageWidth and imageHeight are not a size")


def polygons_in(content: Any) -> list[np.ndarray]:
    if content == {"polygons": []}:  # as the live page saves it once the last one is removed
        return []
    if isinstance(content, dict):
        content = content.get("polygons", content.get("shapes"))
    if not isinstance(content, list) or not content:
        raise ValueError("no polygons")
    first = content[0]
    if isinstance(first, list) and first and not isinstance(first[0], list):
        return [as_polygon(content)]
    return [
        labelme_polygon(item) if isinstance(item, dict) else as_polygon(item) for item in content
    ]


def labelme_polygon(shape: dict[str, Any]) -> np.ndarray:
    kind, points = shape.get("shape_type") or "polygon", shape.get("points")
    if kind == "rectangle" and isinstance(points, list) and len(points) == 2:
        (left, top), (right, bottom) = as_polygon(points * 2)[:2]
        points = [[left, top], [right, top], [right, bottom], [left, bottom]]
    elif kind == "circle" and isinstance(points, list) and len(points) == 2:
        centre, on_edge = as_polygon(points * 2)[:2]
        angles = np.linspace(0, 2 * np.pi, 72, endpoint=False)
        points = centre + np.hypot(*(on_edge - centre)) * np.c_[np.cos(angles), np.sin(angles)]
    elif kind not in ("polygon", "rectangle"):
        raise ValueError(f"a shape of type {str(kind)[:40]!r} is not a polygon")
    return as_polygon(points)


def as_polygon(points: Any) -> np.ndarray:
    try:
        array = np.array(points, float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.shape[1:] != (2,) or len(array) < 3 or not (abs(array) <= _MAX_COORDINATE).all():
        raise ValueError(f"{repr(points)[:60]} is not a polygon")
    return array


def in_pixels(name: str, polygons: Polygons, width: int, height: int) -> list[np.ndarray]:
    def scale(points: np.ndarray) -> tuple[float, float]:
        if (drawn_on := polygons.drawn_on) is not None:
            _check_proportions(name, "its picture", drawn_on, width, height)
            return width / drawn_on[1], height / drawn_on[0]
        return (width - 1, height - 1) if points.max() <= _LARGEST_FRACTION else (1, 1)

    return [without_repeats(points * scale(points)) for points in polygons.points]


def same_proportions(shape: Sequence[float], other: Sequence[int]) -> bool:
    """Whether one picture can be the other at another scale, as 1920x1088 is 640x360."""
    return abs(shape[1] * other[0] / (shape[0] * other[1]) - 1) <= 0.02


def fitted_mask(name: str, mask: np.ndarray, width: int, height: int) -> np.ndarray:
    _check_proportions(name, "the mask", mask.shape, width, height)
    return cv2.resize(mask, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)


def _check_proportions(
    name: str, what: str, shape: Sequence[float], width: int, height: int
) -> None:
    if not same_proportions(shape, (height, width)):
        raise InputError(
            f"{name}: {what} is {shape[1]}x{shape[0]}, which is not the shape of the "
            f"{width}x{height} frame. Draw it on a frame of this video."
        )
