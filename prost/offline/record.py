"""What is kept of each frame or row, and the tables and plots made from it."""

from array import array
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from prost.offline.models import Model
from prost.safe_files import atomic_write, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_POINTS = 5000


class Record:
    """``unit`` is "frame" or "row". Both are numbered from 1, and only frames have times."""

    def __init__(self, model: Model, unit: str) -> None:
        self._model, self._unit = model, unit
        self._coordinates, self._distances, self._times = array("d"), array("d"), array("d")

    def __len__(self) -> int:
        return len(self._distances)

    def add(
        self, coordinates: np.ndarray, residuals: np.ndarray, time: float | None = None
    ) -> None:
        self._coordinates.extend(coordinates.ravel().tolist())
        self._distances.extend(np.linalg.norm(residuals.astype(np.float64), axis=1).tolist())
        if time is not None:
            self._times.append(round(time, 6))

    def write(self, folder: Path) -> dict[str, object]:
        """Returns what the summary is to say about it."""
        method = self._model.method
        coordinates = np.array(self._coordinates).reshape(len(self), len(self._model.components))
        if method != "median":
            write_array(folder / "coordinates.npy", coordinates)
        if method == "ica":
            self._write_sources(folder, coordinates)
        elif method != "grpca":
            return {"outliers": self._write_distances(folder, coordinates)}
        return {}

    def _write_distances(self, folder: Path, coordinates: np.ndarray) -> list[int]:
        distances = np.array(self._distances)
        size = np.linalg.norm(self._model.center.astype(np.float64))
        size += np.median(np.linalg.norm(coordinates, axis=1))
        limit = outlier_limit(distances, 1e-4 * float(size))
        outliers = distances > limit
        self._write_table(
            folder / "distances.csv", {"distance": distances, "outlier": outliers.astype(int)}
        )
        figure = _figure(4)
        axes = figure.subplots()
        numbers = np.arange(1, len(self) + 1)
        axes.plot(numbers, distances, linewidth=1)
        marked = np.flatnonzero(outliers)
        marked = marked[:: 1 + len(marked) // _PLOTTED_POINTS]
        axes.plot(numbers[marked], distances[marked], "C3.", label=f"{outliers.sum()} outliers")
        axes.axhline(limit, color="C3", linestyle=":", linewidth=1, label="limit")
        axes.set(xlabel=self._unit, ylabel="distance from the fit")
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        _save(figure, folder / "distances.png")
        return [int(number) for number in numbers[outliers]]

    def _write_sources(self, folder: Path, sources: np.ndarray) -> None:
        columns = {component_name(index): source for index, source in enumerate(sources.T)}
        self._write_table(folder / "sources.csv", columns)
        figure = _figure(1 + 1.5 * len(columns))
        panels = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
        for axes, (name, source) in zip(panels, columns.items(), strict=True):
            axes.plot(np.arange(1, len(self) + 1), source, linewidth=1)
            axes.set_ylabel(name)
            low, high = np.quantile(source, (0.05, 0.95))
            if np.ptp(source) > 10 * (high - low) > 0:  # an outlier would flatten the rest
                axes.set_ylim(2 * low - high, 2 * high - low)
        panels[-1].set_xlabel(self._unit)
        _save(figure, folder / "sources.png")

    def _write_table(self, path: Path, columns: dict[str, np.ndarray]) -> None:
        times = {"time": self._times} if self._times else {}
        table = {self._unit: range(1, len(self) + 1), **times, **columns}
        write_csv(path, list(table), zip(*table.values(), strict=True))


def outlier_limit(distances: np.ndarray, rounding: float = 0.0) -> float:
    """Five robust standard deviations above the median, and at least a fifth of it."""
    median = np.median(distances)
    deviation = 1.4826 * np.median(np.abs(distances - median))
    return float(median + max(5 * deviation, median / 5, rounding))


def component_name(index: int) -> str:
    return f"component-{index + 1:02d}"


def write_array(path: Path, values: np.ndarray) -> None:
    with atomic_write(path) as file:
        np.save(file, values)


def _figure(height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(10, height), dpi=100, layout="constrained")


def _save(figure: "Figure", path: Path) -> None:
    from matplotlib import rc_context

    # Unless it is drawn in chunks, a line of a million points overflows the renderer.
    with rc_context({"agg.path.chunksize": _PLOTTED_POINTS}), atomic_write(path) as file:
        figure.savefig(file, format="png")
