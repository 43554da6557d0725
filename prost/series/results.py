"""The files that ``prost forecast`` writes."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from prost.lowrank.forecasting import Analysis
from prost.safe_files import write_csv, write_json
from prost.series.backtest import Backtest
from prost.series.plot import write_plot
from prost.series.reading import Series

FILES = (
    "cleaned.csv",
    "outliers.csv",
    "forecast.csv",
    "backtest.csv",
    "forecast.png",
    "summary.json",
)


def write_results(
    folder: Path, source: Path, series: Series, analysis: Analysis, trial: Backtest | None
) -> dict[str, Any]:
    """Write ``FILES``, with the summary last so that it marks a finished run, and return that."""
    count, horizon = len(series.values), len(analysis.forecast)
    times = series.timeline.labels(np.arange(count + horizon))
    observed, cleaned = _cells(series.values), _cells(analysis.cleaned)
    gaps = np.isnan(series.values)
    status = np.where(gaps, "gap", np.where(analysis.outliers, "outlier", "ok")).tolist()
    write_csv(
        folder / "cleaned.csv",
        ("time", "observed", "cleaned", "status"),
        zip(times[:count], observed, cleaned, status, strict=True),
    )
    write_csv(
        folder / "outliers.csv",
        ("time", "observed", "expected"),
        ((times[step], observed[step], cleaned[step]) for step in analysis.outliers.nonzero()[0]),
    )
    write_csv(
        folder / "forecast.csv",
        ("time", "forecast"),
        zip(times[count:], _cells(analysis.forecast), strict=True),
    )
    if trial is not None:
        header = ("last_seen", "ahead", "time", "forecast", "observed")
        write_csv(folder / "backtest.csv", header, _backtest_rows(trial, times))
    write_plot(folder / "forecast.png", series, analysis, trial)
    summary = {
        "input": str(source),
        "column": series.name,
        "time_column": series.time_name,
        "steps": count,
        "gaps": int(gaps.sum()),
        "outliers": int(analysis.outliers.sum()),
        "horizon": horizon,
        "rank": analysis.rank,
        "rows": analysis.rows,
        "backtest": trial
        and {
            "windows": len(trial.origins),
            "relative_error": trial.error,
            "last_value_relative_error": trial.last_value_error,
        },
        "warnings": series.warnings,
    }
    write_json(folder / "summary.json", summary)
    return summary


def _backtest_rows(trial: Backtest, times: list[Any]) -> Iterator[tuple[Any, ...]]:
    for origin, forecast, actual in zip(trial.origins, trial.forecasts, trial.actual, strict=True):
        for ahead, pair in enumerate(zip(_cells(forecast), _cells(actual), strict=True)):
            yield times[origin - 1], ahead + 1, times[origin + ahead], *pair


def _cells(values: Any) -> list[float | str]:
    """Numbers stay numbers, or a negative one would be quoted like a formula."""
    return ["" if math.isnan(value) else value for value in values.tolist()]
