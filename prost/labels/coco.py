"""Frames with their objects' outlines, boxes and labels, as a data set in COCO's format."""

import json
import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import cv2
import numpy as np

from prost.objects import TrackedObject
from prost.safe_files import atomic_write, write_bytes, writing
from prost.tracking.identities import FrameObjects
from prost.video.draw import Display

UNLABELLED = "object"
_LEAST_PIECE = 0.02  # of an outline's area; less is a speck that lies in the box
_ROUNDING = 1e-6
_HELD_BYTES = 200 * 2**20  # of frames that wait for the verdicts on their tracks


class _Sample(NamedTuple):
    frame: FrameObjects
    jpeg: bytes
    mask: np.ndarray  # as PNG


class CocoWriter:
    """Takes a frame every ``interval`` seconds, and keeps those that have a confirmed track."""

    def __init__(self, folder: Path, interval: float) -> None:
        self._folder, self._interval = folder, interval
        self._display = Display()
        self._waiting: deque[_Sample] = deque()
        self._due, self._bytes = -math.inf, 0
        self._labels: dict[int, str | None] = {}
        with writing(folder):
            (folder / "images").mkdir(parents=True, exist_ok=True)
            # Labels come last, and a day's outlines do not fit into memory.
            self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def add(self, image: np.ndarray, mask: np.ndarray, frame: FrameObjects) -> None:
        if frame.found and frame.time >= self._due - _ROUNDING:
            self._due = frame.time + self._interval
            quality = cv2.IMWRITE_JPEG_QUALITY, 95
            jpeg = cv2.imencode(".jpg", self._display(image), quality)[1].tobytes()
            self._waiting.append(_Sample(frame, jpeg, cv2.imencode(".png", mask)[1]))
            self._bytes += len(jpeg)

    def release(self, before: float) -> None:
        """Write the frames whose tracks have all been judged."""
        while self._waiting and (self._waiting[0].frame.time < before or self._bytes > _HELD_BYTES):
            sample = self._waiting.popleft()
            self._bytes -= len(sample.jpeg)
            self._write(sample)

    def name(self, track: int, label: str | None, *, kept: bool = True) -> None:
        """Give a track its last label. One that is not ``kept`` is left out."""
        self._labels[track] = (label or UNLABELLED) if kept else None

    def close(self) -> None:
        with self._spool:
            self.release(math.inf)
            # Pictures whose objects have all been set aside.
            for image, _ in self._records(empty=True):
                with suppress(OSError):
                    (self._folder / "images" / image["file_name"]).unlink()
            self._write_annotations()

    def _write(self, sample: _Sample) -> None:
        frame = sample.frame
        if not (objects := [each for each in frame.found if each.track]):
            return
        mask = cv2.imdecode(sample.mask, cv2.IMREAD_GRAYSCALE)
        assert mask is not None
        found = []
        for seen in objects:
            polygons, area = outline(mask, seen, objects)
            if polygons:
                shape = {"segmentation": polygons, "area": area, "bbox": _bounds(polygons)}
                found.append(shape | {"iscrowd": 0, "track_id": seen.track})
        name, (height, width) = f"frame{frame.index + 1:06d}.jpg", mask.shape
        image = {"id": frame.index + 1, "file_name": name, "width": width, "height": height}
        write_bytes(self._folder / "images" / name, sample.jpeg)
        with writing(self._folder):
            self._spool.write(json.dumps([image | {"time": round(frame.time, 6)}, found]).encode())
            self._spool.write(b"\n")

    def _label(self, found: dict[str, Any]) -> str | None:
        return self._labels.get(found["track_id"], UNLABELLED)

    def _records(self, *, empty: bool = False) -> Iterator[tuple[Any, list[Any]]]:
        with writing(self._folder):
            self._spool.seek(0)
            for image, found in map(json.loads, self._spool):
                if bool(kept := list(filter(self._label, found))) != empty:
                    yield image, kept

    def _write_annotations(self) -> None:
        names = sorted({str(self._label(each)) for _, found in self._records() for each in found})
        numbers = {name: number for number, name in enumerate(names, 1)}
        categories = [{"id": n, "name": name, "supercategory": ""} for name, n in numbers.items()]
        annotations = (
            {"image_id": image["id"], "category_id": numbers[str(self._label(each))], **each}
            for image, found in self._records()
            for each in found
        )
        with atomic_write(self._folder / "annotations.json") as file:
            file.write(b'{"info": {"description": "Model-labelled by prost"}, "licenses": []')
            _write_list(file, "categories", categories)
            _write_list(file, "images", (image for image, _ in self._records()))
            _write_list(file, "annotations", ({"id": n} | a for n, a in enumerate(annotations, 1)))
            file.write(b"}\n")


def outline(
    mask: np.ndarray, seen: TrackedObject, objects: Sequence[TrackedObject]
) -> tuple[list[list[int]], int]:
    """Polygons along the outer edges of the object's pixels, and the area within them.

    Where boxes overlap, a pixel belongs to the object whose centroid is nearest for its size.
    """
    x, y, width, height = seen.box
    left, top = max(x, 0), max(y, 0)
    own = mask[top : y + height, left : x + width] == 255
    rows, columns = np.ogrid[top : top + own.shape[0], left : left + own.shape[1]]

    def distance(each: TrackedObject) -> np.ndarray:
        across, down = columns + 0.5 - each.centroid[0], rows + 0.5 - each.centroid[1]
        return np.asarray(np.hypot(across / each.box.width, down / each.box.height))

    for other in objects:
        across = (columns >= other.box.x) & (columns < other.box.x + other.box.width)
        down = (rows >= other.box.y) & (rows < other.box.y + other.box.height)
        if other is not seen and across.any() and down.any():
            own &= ~(across & down & (distance(other) < distance(seen)))
    if not own.any():
        return [], 0
    # Contours run through the centres of pixels. At twice the size, those round to the corners.
    doubled = own.repeat(2, 0).repeat(2, 1).astype(np.uint8)
    contours, _ = cv2.findContours(doubled, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    pieces = [(each[:, 0] + 1) // 2 for each in contours]
    pieces = [each[(each != np.roll(each, 1, axis=0)).any(axis=1)] for each in pieces]
    areas = [cv2.contourArea(each) for each in pieces]
    kept = [i for i, area in enumerate(areas) if area >= _LEAST_PIECE * sum(areas)]
    kept = kept or list(range(len(areas)))
    corner = np.array([left, top])
    return [(pieces[i] + corner).ravel().tolist() for i in kept], round(sum(areas[i] for i in kept))


def _bounds(polygons: list[list[int]]) -> list[int]:
    points = np.concatenate(polygons).reshape(-1, 2)
    return [*points.min(0).tolist(), *np.ptp(points, axis=0).tolist()]


def _write_list(file: IO[bytes], key: str, items: Iterable[Any]) -> None:
    file.write(f',\n"{key}": ['.encode())
    for place, item in enumerate(items):
        file.write(b"," * bool(place) + b"\n" + json.dumps(item).encode())
    file.write(b"]")
