"""The region of interest of a live run, which the page can change."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from prost.errors import InputError, SettingsError
from prost.events.roi import Region, Roi
from prost.safe_files import atomic_write

KINDS = ("roi", "exclude")  # each is an option, and with .json the file that it can read
MAX_POINTS = 10_000

Polygons = list[list[list[float]]]


class Regions:
    """Mask images stay as they were given. ``polygons`` are in fractions of the frame."""

    def __init__(self, given: Roi, shape: Sequence[int]) -> None:
        self.version = 0  # counts the changes
        self._given = given
        self._shape = shape
        self._scale = np.maximum((shape[1] - 1, shape[0] - 1), 1)
        self._use(given)

    def mask(self, shape: Sequence[int]) -> np.ndarray | None:
        """255 inside, stretched to ``shape``. None if that is everywhere."""
        return self.region.mask(shape)

    def change(self, drawn: Mapping[str, Any]) -> None:
        """Replace the polygons of the kinds in ``drawn``. After an error nothing has changed."""
        wanted = {**self.polygons, **drawn}
        try:
            lists = [[self._readable(points) for points in wanted.pop(kind)] for kind in KINDS]
            if wanted or sum(len(points) for some in lists for points in some) > MAX_POINTS:
                raise ValueError
            roi = self._given.with_polygons(*lists)
        except (TypeError, ValueError, OverflowError):
            raise SettingsError(
                "Set roi and exclude to lists of polygons, each of three or more [x, y] in "
                f"fractions of the frame, with at most {MAX_POINTS} points in all."
            ) from None
        try:
            self._use(roi)
        except InputError:
            raise SettingsError("That would leave nothing of the picture, or too little.") from None
        self.version += 1

    def as_file(self, kind: str) -> str:
        rows = ",\n".join(json.dumps(self._readable(points)) for points in self.polygons[kind])
        return f'{{"polygons": [\n{rows}\n]}}\n' if rows else '{"polygons": []}\n'

    def save(self, folder: Path) -> None:
        for kind in KINDS:
            with atomic_write(folder / f"{kind}.json", durable=True) as file:
                file.write(self.as_file(kind).encode())

    def load(self, folder: Path) -> None:
        """Take up what ``save`` wrote. Where a file has been deleted, the given ones stay."""
        polygons = self._given.polygons(self._shape)
        for kind, some in zip(KINDS, polygons, strict=True):
            if (file := folder / f"{kind}.json").exists():
                some[:] = Roi([str(file)]).polygons(self._shape)[0]
        self._use(self._given.with_polygons(*polygons))

    def _use(self, roi: Roi) -> None:
        self.region = Region(roi, self._shape)
        self.polygons: dict[str, Polygons] = {
            kind: [(points / self._scale).round(5).tolist() for points in some]
            for kind, some in zip(KINDS, roi.polygons(self._shape), strict=True)
        }

    def _readable(self, fractions: Any) -> Any:
        """Fractions above 1 would be read as pixels, so such a polygon is given in pixels."""
        points = np.array(fractions, float)
        return (points if points.max() <= 1 else (points * self._scale).round(1)).tolist()
