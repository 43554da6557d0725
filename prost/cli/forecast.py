"""``prost forecast``: clean a time series and continue it."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from prost.cli.options import output_option, overwrite_option, threads_option
from prost.cli.terminal import say

_SHOWN_STEPS = 12


def _check_encoding(ctx: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    try:
        b"1234".decode(name or "ascii", "ignore")
    except (LookupError, UnicodeError) as error:
        raise click.BadParameter(f"{name!r} is unknown. Try cp1251 or shift_jis.") from error
    return name


@click.command(short_help="Clean a time series in a CSV file and forecast it.")
@click.argument("file", type=click.Path(path_type=Path), metavar="FILE.csv")
@output_option()
@click.option(
    "--column",
    metavar="NAME",
    help="Column of values, by name or number.  [default: the first with numbers, but the time]",
)
@click.option(
    "--horizon",
    type=click.IntRange(1, 1_000_000),
    metavar="STEPS",
    help="How far to forecast.  [default: a tenth of the series]",
)
@click.option("--backtest", is_flag=True, help="Also forecast the known past, and give the error.")
@click.option(
    "--window",
    type=click.IntRange(min=1),
    metavar="STEPS",
    help="Forecast from this many of the latest values only.",
)
@click.option("--rank", type=click.IntRange(1, 999), metavar="N", help="Rank.  [default: chosen]")
@click.option(
    "--rows",
    type=click.IntRange(2, 1000),
    metavar="N",
    help="Rows of the Hankel matrix.  [default: chosen]",
)
@click.option(
    "--time",
    metavar="NAME",
    help="Column of times, or 'none' to go by the order of the rows.  [default: found]",
)
@click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="Decimal mark, if the file is unclear."
)
@click.option(
    "--date-order",
    type=click.Choice(["dmy", "mdy", "ymd"]),
    help="Order of day, month and year, if the file is unclear.",
)
@click.option(
    "--encoding", metavar="NAME", callback=_check_encoding, help="Code page, if not Unicode."
)
@overwrite_option
@threads_option
def forecast(
    file: Path,
    output: Path,
    horizon: int | None,
    backtest: bool,
    window: int | None,
    rank: int | None,
    rows: int | None,
    decimal: str | None,
    overwrite: bool,
    threads: int | None,
    **reading: Any,
) -> None:
    """Find the outliers in a time series, fill its gaps and forecast it.

    FILE.csv has one row for each time, such as the activity.csv of segment and live. DIR gets
    cleaned.csv, outliers.csv, forecast.csv, forecast.png and summary.json.

    \b
    Example:
      prost forecast sales.csv -o results --horizon 6 --backtest
    """
    if rank is not None and rows is not None and rank >= rows:
        raise click.UsageError("--rank must be less than --rows.")
    if threads is not None:
        from prost.threads import limit_threads

        limit_threads(threads)

    from tqdm import tqdm

    from prost.series.run import forecast_file

    summary, future = forecast_file(
        *(file, output, horizon),
        reading=reading | {"decimal": decimal and {"point": ".", "comma": ","}[decimal]},
        fit={"window": window, "rank": rank, "rows": rows},
        with_backtest=backtest,
        overwrite=overwrite,
        warn=lambda warning: say(f"Warning: {warning}", err=True),
        progress=partial(tqdm, desc="cleaning", unit="window", leave=False, disable=None, delay=1),
    )
    _print(summary, *future)
    say(f"Results are in {output}")


def _print(summary: dict[str, Any], future: list[Any], values: list[float]) -> None:
    say("{column!r}: steps {steps}, gaps {gaps}, outliers {outliers}".format(**summary))
    say("Forecast at rank {rank} with {rows} rows:".format(**summary))
    if len(values) <= _SHOWN_STEPS:
        for time, value in zip(future, values, strict=True):
            say(f"  {time}  {value:.6g}")
    else:
        say(
            f"  {future[0]} to {future[-1]}, {len(values)} steps: mean "
            f"{sum(values) / len(values):.6g}, lowest {min(values):.6g}, highest {max(values):.6g}"
        )
    trial = summary["backtest"]
    if trial and trial["relative_error"] is not None:
        say(
            "Backtest over {windows} windows: relative error {relative_error:.3f} "
            "(repeating the last value: {last_value_relative_error:.3f})".format(**trial)
        )
