"""The picture of a series, its outliers and its forecast."""

import warnings
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from prost.lowrank.forecasting import Analysis
from prost.safe_files import atomic_write
from prost.series.backtest import Backtest
from prost.series.reading import Series

_MOST_POINTS = 1500  # about one a pixel


def write_plot(path: Path, series: Series, analysis: Analysis, trial: Backtest | None) -> None:
    # A bare Figure needs no display and leaves the state of pyplot alone.
    from matplotlib import dates, rc_context
    from matplotlib.figure import Figure

    count, horizon = len(series.values), len(analysis.forecast)
    times: Any = series.timeline.times(np.arange(count + horizon))
    time_name = series.time_name[:80]
    is_calendar = isinstance(times[0], date)
    if is_calendar:
        zone = getattr(times[0], "tzinfo", None)
        times = dates.date2num(times)
    elif isinstance(times[0], timedelta):
        times, time_name = [time / timedelta(hours=1) for time in times], f"{time_name} (hours)"
    times = np.asarray(times)

    # A dollar sign in a column's name is text, and a letter that the font lacks is no fault.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(12, 5), dpi=120, layout="constrained")
        axes = figure.subplots()
        _draw(axes, times, series, analysis, trial)
        if is_calendar:
            locator = dates.AutoDateLocator(zone)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        axes.set(xlabel=time_name, ylabel=series.name[:80])
        axes.margins(x=0.01)
        axes.grid(alpha=0.25)
        figure.legend(loc="outside upper center", ncols=6, frameon=False)
        with atomic_write(path) as file:
            figure.savefig(file, format="png")


def _draw(
    axes: Any, times: Any, series: Series, analysis: Analysis, trial: Backtest | None
) -> None:
    count, horizon = len(series.values), len(analysis.forecast)
    past, cleaned = times[:count], analysis.cleaned
    block = -(-len(times) // _MOST_POINTS)
    if block == 1:
        axes.plot(past, cleaned, color="C0", linewidth=1.2, label="cleaned")
        ahead = np.concatenate([cleaned[-1:], analysis.forecast])
        axes.plot(times[count - 1 :], ahead, color="C1", linewidth=2, label="forecast")
        gaps = np.isnan(series.values)
        if gaps.any():
            axes.plot(past[gaps], cleaned[gaps], "o", color="C0", mfc="w", ms=4, label="filled gap")
    else:
        _draw_blocks(axes, past, cleaned, block, "C0", f"cleaned (mean and range of {block} steps)")
        _draw_blocks(axes, times[count:], analysis.forecast, block, "C1", "forecast")
    if trial is not None:
        label = f"backtest, {horizon} ahead"
        axes.plot(times[trial.origins + horizon - 1], trial.forecasts[:, -1], "C2.", label=label)
    axes.axvspan(past[-1], times[-1], color="C1", alpha=0.08, linewidth=0)
    if analysis.outliers.any():
        # A wild outlier is drawn at the edge, or it would flatten everything else.
        reach = np.ptp(cleaned) or np.inf
        outliers = series.values[analysis.outliers]
        shown = outliers.clip(cleaned.min() - reach, cleaned.max() + reach)
        for mask, marker, label in (
            (shown == outliers, "x", "outlier"),
            (shown != outliers, "D", "outlier off the scale"),
        ):
            if mask.any():
                axes.plot(past[analysis.outliers][mask], shown[mask], f"C3{marker}", label=label)


def _draw_blocks(axes: Any, times: Any, values: Any, block: int, color: str, label: str) -> None:
    starts = np.arange(0, len(values), block)
    sizes = np.diff(starts, append=len(values))
    middles = np.add.reduceat(times, starts) / sizes
    lowest, highest = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.fill_between(middles, lowest, highest, color=color, alpha=0.25, linewidth=0)
    means = np.add.reduceat(values, starts) / sizes
    axes.plot(middles, means, "-" if len(means) > 1 else "o", color=color, lw=1.2, label=label)
