import csv
import errno
import json
import math
from datetime import UTC, datetime

import cv2
import pytest
from click.testing import CliRunner

from prost import safe_files
from prost.cli import main
from prost.events.activity import ActivityTable
from prost.events.lines import AtomicLineFile


def level(month):
    return -20 + 10 * math.sin(month * math.pi / 6)


@pytest.fixture
def source(tmp_path):
    cells = {month: f"{level(month):.4f}".replace(".", ",") for month in range(48)}
    cells |= {20: "900", 30: ""}
    lines = [f"{month % 12 + 1:02}/{2020 + month // 12};{cell}" for month, cell in cells.items()]
    path = tmp_path / "größe 100% [1].csv"
    path.write_text("\n".join(["Report", "Month;=温度 $\\x$", *lines]), "utf-16")
    return path


def run(source, *options, charset="utf-8"):
    arguments = ["forecast", str(source), "-o", str(source.parent / "out"), *options]
    return CliRunner(charset).invoke(main, arguments, catch_exceptions=False)


def rows_of(source, name):
    with (source.parent / "out" / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_writes_the_cleaned_series_the_outliers_the_forecast_and_a_plot(source):
    result = run(source, "--horizon", "3", "--backtest", "--window", "40", charset="cp1252")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "Backtest over 6 windows" in result.stdout

    forecast = rows_of(source, "forecast.csv")
    assert [row["time"] for row in forecast] == ["2024-01-01", "2024-02-01", "2024-03-01"]
    expected = [level(month) for month in range(51)]
    assert [float(row["forecast"]) for row in forecast] == pytest.approx(expected[48:], abs=0.05)
    cleaned = rows_of(source, "cleaned.csv")
    assert [float(row["cleaned"]) for row in cleaned] == pytest.approx(expected[:48], abs=0.05)
    assert (cleaned[30]["observed"], cleaned[30]["status"]) == ("", "gap")
    [outlier] = rows_of(source, "outliers.csv")
    assert (outlier["time"], outlier["observed"]) == ("2021-09-01", "900.0")
    trial = rows_of(source, "backtest.csv")[2]
    assert (trial["last_seen"], trial["ahead"], trial["time"]) == ("2023-04-01", "3", "2023-07-01")

    folder = source.parent / "out"
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert summary["column"] == "=温度 $\\x$"
    assert summary["backtest"]["relative_error"] < 0.01
    assert cv2.imread(str(folder / "forecast.png")).std() > 0


@pytest.mark.parametrize("origin", [None, datetime(2024, 5, 1, 8, tzinfo=UTC)])
def test_reads_recorded_activity_with_no_options(tmp_path, origin):
    source = tmp_path / "activity.csv"
    file = AtomicLineFile(source)
    table = ActivityTable(file, 1)
    table.origin = origin
    for second in [*range(50), *range(55, 200)]:
        table.add(second, 1, 6.0 * (second % 20 < 3), 1)
    table.close()
    file.close()
    assert run(source).exit_code == 0
    forecast = rows_of(source, "forecast.csv")
    assert forecast[0]["time"] == ("2024-05-01T08:03:20+00:00" if origin else "200")
    assert [float(row["forecast"]) for row in forecast] == pytest.approx([6] * 3 + [0] * 17, abs=1)


def test_earlier_results_go_only_with_overwrite_and_a_good_run(source):
    assert run(source, "--backtest", "--window", "42").exit_code == 0
    assert "--overwrite" in run(source).stderr
    failed = run(source, "--overwrite", "--column", "price")
    assert failed.exit_code == 1
    assert failed.stderr.startswith(f"Error: {source}: no column 'price'")
    assert rows_of(source, "backtest.csv")
    assert run(source, "--overwrite").exit_code == 0
    assert not (source.parent / "out" / "backtest.csv").exists()


def test_never_replaces_its_input(source):
    source = source.rename(source.with_name("forecast.csv"))
    before = source.read_bytes()
    arguments = ["forecast", str(source), "-o", str(source.parent), "--overwrite"]
    assert CliRunner().invoke(main, arguments).exit_code == 1
    assert source.read_bytes() == before


def test_a_full_disk_is_an_error_and_leaves_no_summary(source, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full)
    result = run(source)
    assert result.exit_code == 1
    assert "forecast.png: cannot write: No space left" in result.stderr
    names = {path.name for path in (source.parent / "out").iterdir()}
    assert not names & {"summary.json", "forecast.png", "forecast.png" + safe_files.PARTIAL_SUFFIX}


@pytest.mark.parametrize(
    "options",
    [
        ["--horizon", "0"],
        ["--rank", "5", "--rows", "5"],
        ["--rows", "5000"],
        ["--encoding", "klingon"],
        ["--encoding", "zip"],
    ],
)
def test_wrong_usage(source, options):
    assert run(source, *options).exit_code == 2


def test_missing_file(tmp_path):
    result = run(tmp_path / "none.csv")
    assert result.exit_code == 1
    assert "none.csv: cannot read" in result.stderr
    assert not (tmp_path / "out").exists()
