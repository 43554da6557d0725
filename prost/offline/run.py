"""One run of ``prost decompose``, from the input's path to its summary."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from prost import __version__
from prost.errors import InputError, OutputError, ProstError
from prost.folder_lock import FolderLock
from prost.offline.footage import ArrayFrames, Footage
from prost.offline.matrix import Matrix, map_array
from prost.offline.models import COPIES, DEFAULT_RANKS, Model, fit_model
from prost.offline.record import Record, write_array
from prost.output_folder import check_folder, claim_folder
from prost.safe_files import write_json
from prost.video import open_source
from prost.video.source import WHOLE, Reading

SUMMARY = "summary.json"
FILES = (
    SUMMARY,
    "masks/bin######.png",
    *("background.mp4", "foreground.mp4", "background.npy", "foreground.npy", "masks.npy"),
    *("center.png", "center.npy", "components.npy", "coordinates.npy"),
    *("distances.csv", "distances.png", "sources.csv", "sources.png"),
    *("component-##.png", "component-##.mp4"),
)
_NOISE_DEVIATIONS = 4  # the default threshold is at least this far above the noise


@dataclass(frozen=True)
class Options:
    method: str
    rank: int | None
    threshold: float | None
    memory: int  # megabytes
    fps: float | None


class Interrupted(ProstError):
    """Raised by a stage's callback to end the run."""


class Reporter(Protocol):
    def stage(
        self, name: str, total: int | None, unit: str
    ) -> AbstractContextManager[Callable[[int], None]]:
        """Gives a function to call with each count of finished units."""

    def note(self, text: str) -> None: ...


def decompose(
    path: Path,
    folder: Path,
    options: Options,
    reporter: Reporter,
    *,
    overwrite: bool,
    reading: Reading = WHOLE,
) -> dict[str, Any]:
    """Write the results into ``folder``, and return their summary."""
    start = perf_counter()
    with closing(_open(path, options.fps, reading)) as data, FolderLock(folder):
        claim = partial(claim_folder, folder, FILES, overwrite=overwrite, inputs=[path])
        # Learn early that the folder is unusable, but keep earlier results until the fit is done.
        if not check_folder(folder, FILES, overwrite=overwrite, inputs=[path]):
            claim()
        try:
            model, threshold, fitted = _fit(data, options, reporter)
        except MemoryError:
            raise InputError(
                f"{path}: out of memory. Give a --memory below {options.memory}."
            ) from None
        fit_seconds = perf_counter() - start
        claim()

        record = Record(model, data.unit)
        status, failure, findings = "damaged" if data.damaged else "complete", None, {}
        try:
            try:
                _write_model(model, data.shape, folder)
                with reporter.stage("writing", data.count, data.unit) as advance:
                    data.stream(model, threshold, folder, record, advance)
            except Interrupted:
                status = "interrupted"
            findings = record.write(folder)
        except ProstError as error:
            status, failure = "failed", error

        settings = dataclasses.replace(options, rank=len(model.components), threshold=threshold)
        if options.method == "ica":
            settings = dataclasses.replace(settings, threshold=None)
        summary = {
            "version": __version__,
            "input": str(path),
            "status": status,
            "partial": status != "complete",
            "error": str(failure) if failure else None,
            "warnings": data.warnings,
            "notes": data.notes,
            "frames": len(record),
            "fitted_frames": fitted,
            **data.describe(),
            "converged": model.converged,
            "iterations": model.iterations,
            **findings,
            "backend": "numpy",
            "settings": dataclasses.asdict(settings),
            "timings": {
                "seconds": round(perf_counter() - start, 4),
                "fit_seconds": round(fit_seconds, 4),
            },
        }
        if failure is not None:
            with suppress(OutputError):  # the first error is the one to report
                write_json(folder / SUMMARY, summary)
            raise failure
        write_json(folder / SUMMARY, summary)
        return summary


def _open(path: Path, fps: float | None, reading: Reading) -> Footage | Matrix:
    if path.suffix.lower() != ".npy" or not path.is_file():
        return Footage(partial(open_source, path, fps, reading))
    reading.refuse_parts("An array")
    values = map_array(path)
    if values.ndim == 2:
        return Matrix(path, values)
    return Footage(partial(ArrayFrames, path, values, fps))


def _fit(data: Footage | Matrix, options: Options, reporter: Reporter) -> tuple[Model, float, int]:
    """The model, the threshold for its masks, and the size of the sample."""
    method = options.method
    rank = options.rank or DEFAULT_RANKS[method]
    with reporter.stage("reading", data.count, data.unit) as advance:
        sample = data.sample(options.memory * 10**6, rank, method == "grpca", advance)
    rank = _possible_rank(data, sample, rank, options)
    if len(sample) != data.count:
        data.notes.append(f"The fit uses {len(sample)} of {data.count} {data.unit}s.")
    if data.notes:
        reporter.note(
            f"{' '.join(data.notes)} It takes up to {COPIES * sample.nbytes / 1e6:.0f} MB (see "
            f"--memory). Every {data.unit} gets its results."
        )

    noise, automatic = data.expected_noise, options.rank is None and isinstance(data, Footage)
    if noise is not None and options.threshold is not None:
        noise = options.threshold / 3
    with reporter.stage("fitting", None, "iteration") as advance:
        try:
            model = fit_model(
                method, sample, rank, noise, partial(advance, 1), drop_objects=automatic
            )
        except ValueError as error:
            raise InputError(f"{data.path}: {error}") from error
    if not model.converged:
        data.warnings.append(
            f"{data.path}: the fit did not converge in {model.iterations} iterations, so the "
            f"results are approximate.{' A lower --rank may help.' * (rank > 1)}"
        )
    threshold = options.threshold or max(
        data.least_threshold(sample), _NOISE_DEVIATIONS * model.noise(sample)
    )
    return model, threshold, len(sample)


def _possible_rank(data: Footage | Matrix, sample: np.ndarray, rank: int, options: Options) -> int:
    """The default rank gives way to a small input, and one that was asked for is an error."""
    count, features = sample.shape
    if count < 2:
        raise InputError(f"{data.path}: has one {data.unit} only. Give two or more.")
    # At full rank the background is the input itself; only ICA has a use for that.
    largest = min(count - 1, features - (options.method != "ica"))
    if rank > largest and (options.rank is not None or largest == 0):
        remedy = "Lower --rank." if largest else "Use --method median."
        raise InputError(
            f"{data.path}: rank {rank} is too large: {count} {data.unit}s of {features} values "
            f"allow at most {largest}. {remedy}"
        )
    if options.rank is None and options.method == "grpca":
        largest = min(largest, max(1, count // 10))  # or it would fit the objects too
    return min(rank, largest)


def _write_model(model: Model, shape: tuple[int, ...], folder: Path) -> None:
    components = model.components.reshape(len(model.components), *shape)
    write_array(folder / "center.npy", model.center.reshape(shape))
    if model.method != "median":
        write_array(folder / "components.npy", components)
