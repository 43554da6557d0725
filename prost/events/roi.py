"""The region of interest, from mask images and polygons."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from prost.errors import InputError, SettingsError
from prost.video.images import IMAGE_SUFFIXES, read_image
from prost.video.source import cannot_read

MAX_POLYGON_FILE_BYTES = 16 * 2**20  # LabelMe embeds the picture
_MAX_COORDINATE = 100_000
_POLYGON_FORM = "A polygon is three or more points, such as [[10, 10], [200, 10], [100, 150]]."

_Shape = np.ndarray | list[np.ndarray]  # a mask, or polygons


class Roi:
    """The union of ``parts``, or else the whole frame, less the union of ``excluded``.

    Each is a mask image, a JSON file of polygons, or a polygon such as ``0,0 9,0 9,9``.
    """

    def __init__(self, parts: Sequence[str], excluded: Sequence[str] = ()) -> None:
        self._parts = [(part, _read(part, "--roi")) for part in parts]
        self._excluded = [(part, _read(part, "--exclude")) for part in excluded]

    def mask(self, frame_shape: Sequence[int]) -> np.ndarray:
        """255 inside and 0 outside, at the frame's size."""
        height, width = frame_shape[:2]
        inside = ~_union(self._excluded, width, height)
        if any(len(part) for _, part in self._parts):
            inside &= _union(self._parts, width, height)
        if not inside.any():
            raise InputError(
                f"--exclude leaves nothing of the {width}x{height} frame to look at. "
                "Masks are white where they exclude."
            )
        return inside

    def polygons(self, frame_shape: Sequence[int]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Those to watch and those to exclude, in pixels. Mask images are not among them."""
        height, width = frame_shape[:2]

        def among(parts: Sequence[tuple[str, _Shape]]) -> list[np.ndarray]:
            lists = [part for _, part in parts if isinstance(part, list)]
            return [_in_pixels(points, width, height) for part in lists for points in part]

        return among(self._parts), among(self._excluded)

    def with_polygons(self, watched: Sequence[Any], excluded: Sequence[Any]) -> "Roi":
        """The same mask images with other polygons. A malformed one is a ``ValueError``."""
        roi = Roi(())
        for new, old, polygons in (
            (roi._parts, self._parts, watched),
            (roi._excluded, self._excluded, excluded),
        ):
            new += [(name, part) for name, part in old if isinstance(part, np.ndarray)]
            new.append(("The drawing", [_polygon(points) for points in polygons]))
        return roi


def _union(parts: Sequence[tuple[str, _Shape]], width: int, height: int) -> np.ndarray:
    union = np.zeros((height, width), np.uint8)
    for name, part in parts:
        if isinstance(part, np.ndarray):
            inside = _fit(name, part, width, height)
        else:
            inside = _fill(part, width, height)
        if len(part) and not inside.any():
            raise InputError(
                f"{name}: the region covers nothing of the {width}x{height} frame. "
                "Masks are white inside; points are x,y from the top left."
            )
        union |= inside
    return union


def same_proportions(shape: Sequence[int], other: Sequence[int]) -> bool:
    """Whether one picture can be the other at another scale, as 1920x1088 is 640x360."""
    return abs(shape[1] * other[0] / (shape[0] * other[1]) - 1) <= 0.02


def _read(part: str, option: str) -> _Shape:
    if "," in part and re.fullmatch(r"[-+\d.,;\s]+", part):
        try:
            points = re.split(r"[;\s]+", re.sub(r"\s*,\s*", ",", part).strip("; "))
            return [_polygon([point.split(",") for point in points])]
        except ValueError:
            raise SettingsError(
                f"{option} {part}: expected three or more x,y points, "
                'such as "10,10 200,10 100,150".'
            ) from None
    path = Path(part)
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        return _read_polygons(path)
    image = read_image(path)
    brightness = image if image.ndim == 2 else image.max(axis=2)
    # Half of the brightest value suits masks of 0 and 1, and those that JPEG has smeared.
    mask: np.ndarray = (brightness > brightness.max() / 2) * np.uint8(255)
    return mask


def _read_polygons(path: Path) -> list[np.ndarray]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_POLYGON_FILE_BYTES + 1)
    except OSError as error:
        raise cannot_read(path, error) from error
    if len(data) > MAX_POLYGON_FILE_BYTES:
        raise InputError(f"{path}: a polygon file may have at most {MAX_POLYGON_FILE_BYTES} bytes.")
    # Only numbers matter, so a wrong guess at a legacy code page garbles nothing but labels.
    text = data.decode(json.detect_encoding(data), "replace").replace("\xa0", " ").rstrip("\x1a")
    try:
        return _polygons(json.loads(text))
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}: neither a mask image nor valid JSON ({error.msg})"
    except RecursionError:
        cause = "nested too deeply"
    except ValueError as error:
        cause = str(error)
    raise InputError(f"{path}: {cause}. {_POLYGON_FORM}")


def _polygons(content: Any) -> list[np.ndarray]:
    if content == {"polygons": []}:  # as the live page saves it once the last one is removed
        return []
    if isinstance(content, dict):
        content = content.get("polygons", content.get("shapes"))
    if not isinstance(content, list) or not content:
        raise ValueError("no polygons")
    first = content[0]
    if isinstance(first, list) and first and not isinstance(first[0], list):
        return [_polygon(content)]
    return [_labelme(item) if isinstance(item, dict) else _polygon(item) for item in content]


def _labelme(shape: dict[str, Any]) -> np.ndarray:
    kind, points = shape.get("shape_type") or "polygon", shape.get("points")
    if kind == "rectangle" and isinstance(points, list) and len(points) == 2:
        (left, top), (right, bottom) = _polygon(points * 2)[:2]
        points = [[left, top], [right, top], [right, bottom], [left, bottom]]
    elif kind not in ("polygon", "rectangle"):
        raise ValueError(f"a shape of type {str(kind)[:40]!r} is not a polygon")
    return _polygon(points)


def _polygon(points: Any) -> np.ndarray:
    try:
        array = np.array(points, float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.shape[1:] != (2,) or len(array) < 3 or not (abs(array) <= _MAX_COORDINATE).all():
        raise ValueError(f"{repr(points)[:60]} is not a polygon")
    return array


def _fill(polygons: Sequence[np.ndarray], width: int, height: int) -> np.ndarray:
    mask = np.zeros((height, width), np.uint8)
    for points in polygons:  # one by one: in a single call, overlaps would cancel
        cv2.fillPoly(mask, [_in_pixels(points, width, height).round().astype(np.int32)], (255,))
    return mask


def _in_pixels(points: np.ndarray, width: int, height: int) -> np.ndarray:
    return points * (width - 1, height - 1) if points.max() <= 1 else points


def _fit(name: str, mask: np.ndarray, width: int, height: int) -> np.ndarray:
    if not same_proportions(mask.shape, (height, width)):
        raise InputError(
            f"{name}: the mask is {mask.shape[1]}x{mask.shape[0]}, which is not the shape of the "
            f"{width}x{height} frame. Draw it on a frame of this video."
        )
    return cv2.resize(mask, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
