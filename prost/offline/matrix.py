"""A ``.npy`` matrix as the input, read and written a block of rows at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from prost.errors import InputError
from prost.lowrank.arrays import checked_array
from prost.lowrank.points import typical_length
from prost.offline.models import COPIES, Model
from prost.offline.record import Record
from prost.safe_files import atomic_write, writing
from prost.video.source import cannot_read

_BLOCK_ENTRIES = 2**16
_MEGABYTE = 10**6


def map_array(path: Path) -> np.ndarray:
    """The numbers in a ``.npy`` file, which stay on disk. Nothing is ever unpickled."""
    try:
        values: np.ndarray = npy.open_memmap(path, mode="r")
    except OSError as error:
        raise cannot_read(path, error) from error
    except Exception as error:  # a garbled header fails in many ways inside NumPy's parser
        raise InputError(
            f"{path}: not a complete .npy file of numbers. Write it again with numpy.save."
        ) from error
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {values.dtype} values. Save an array of real numbers.")
    is_stack = values.ndim == 3 or (values.ndim == 4 and values.shape[3] in (1, 3, 4))
    if values.size == 0 or not (values.ndim == 2 or is_stack):
        raise InputError(
            f"{path}: cannot use an array of shape {values.shape}. Save (samples, features), "
            "(frames, height, width) or (frames, height, width, 3), none of them 0."
        )
    return np.asarray(values)


class Matrix:
    unit = "row"
    damaged = False
    expected_noise = None

    def __init__(self, path: Path, values: np.ndarray) -> None:
        self.path, self._values = path, values
        self.count: int | None = len(values)
        self.shape = values.shape[1:]  # of one sample
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def sample(
        self, memory: int, rank: int, missing: bool, advance: Callable[[int], None]
    ) -> np.ndarray:
        """Check every row, and return as many as a fit can hold in ``memory`` bytes."""
        total = len(self._values)
        row_bytes = COPIES * self._checked(self._values[:1], missing).nbytes
        fewest = min(total, max(10, 2 * rank))
        if fewest * row_bytes > memory:
            raise InputError(
                f"{self.path}: a fit on only {fewest} of its rows needs more memory. "
                f"Give --memory {fewest * row_bytes // _MEGABYTE + 1} or more."
            )
        for block in self._blocks():
            advance(len(self._checked(block, missing)))
        kept = min(total, memory // row_bytes)
        chosen = np.sort(np.random.default_rng(0).choice(total, kept, replace=False))
        return self._checked(self._values[chosen], missing)

    def least_threshold(self, sample: np.ndarray) -> float:
        """Above the rounding errors of an exact fit."""
        size = typical_length(np.abs(sample[:: 1 + len(sample) // 16]))
        return 10 * size * float(np.finfo(sample.dtype).eps) ** 0.5

    def stream(
        self,
        model: Model,
        threshold: float,
        folder: Path,
        record: Record,
        advance: Callable[[int], None],
    ) -> None:
        """An interruption leaves none of the three arrays, which promise every row."""
        dtype = model.center.dtype
        kinds = {"background": dtype, "foreground": dtype, "masks": np.dtype(bool)}
        paths = {} if model.method == "ica" else {folder / f"{n}.npy": t for n, t in kinds.items()}
        with ExitStack() as stack:
            files = {}
            for path, kind in paths.items():
                files[path] = stack.enter_context(atomic_write(path))
                header = {"descr": kind.str, "fortran_order": False, "shape": self._values.shape}
                npy.write_array_header_1_0(files[path], header)
            for block in self._blocks():
                rows = self._checked(block, missing=True)
                coordinates, background = model.apply(rows)
                foreground = np.where(np.isnan(rows), 0, rows - background)
                parts = (background, foreground, np.abs(foreground) > threshold)
                for (path, kind), part in zip(paths.items(), parts, strict=False):
                    with writing(path):
                        files[path].write(part.astype(kind).tobytes())
                record.add(coordinates, foreground)
                advance(len(rows))

    def describe(self) -> dict[str, object]:
        return {"features": self.shape[0]}

    def close(self) -> None:
        """The mapping ends with the last array that uses it."""

    def _blocks(self) -> Iterator[np.ndarray]:
        height = max(1, _BLOCK_ENTRIES // self.shape[0])
        return (self._values[top : top + height] for top in range(0, len(self._values), height))

    def _checked(self, rows: np.ndarray, missing: bool) -> np.ndarray:
        try:
            checked: np.ndarray = checked_array(rows, "the matrix", 2, missing=missing)
        except ValueError as error:
            remedy = "" if missing else " Only --method grpca takes NaN, as an unobserved entry."
            raise InputError(f"{self.path}: {error}{remedy}") from error
        return checked
