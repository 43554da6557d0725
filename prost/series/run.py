"""One run of ``prost forecast``, from a file to its results."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from prost.errors import InputError
from prost.folder_lock import FolderLock
from prost.lowrank.forecasting import analyse
from prost.output_folder import check_folder, claim_folder
from prost.series.backtest import backtest
from prost.series.reading import read_series
from prost.series.results import FILES, write_results


class Future(NamedTuple):
    times: list[Any]
    values: list[float]


def forecast_file(
    file: Path,
    folder: Path,
    horizon: int | None,
    *,
    reading: Mapping[str, Any],
    fit: Mapping[str, Any],
    with_backtest: bool,
    overwrite: bool,
    warn: Callable[[str], object],
    progress: Callable[..., Any],
) -> tuple[dict[str, Any], Future]:
    """``reading`` goes to ``read_series`` and ``fit`` to ``analyse``. Returns the summary too."""
    with FolderLock(folder):
        check_folder(folder, FILES, overwrite=overwrite, inputs=[file])
        try:
            series = read_series(file, **reading)
            for warning in series.warnings:
                warn(f"{file}: {warning}")
            count = len(series.values)
            horizon = horizon or max(1, min(count, fit["window"] or count) // 10)
            times = series.timeline.labels(range(count, count + horizon))
            analysis = analyse(series.values, horizon, progress=progress, **fit)
            trial = backtest(series.values, horizon, **fit) if with_backtest else None
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
        # Earlier results go only now that there are new ones.
        claim_folder(folder, FILES, overwrite=overwrite, inputs=[file])
        summary = write_results(folder, file, series, analysis, trial)
    return summary, Future(times, analysis.forecast.tolist())
