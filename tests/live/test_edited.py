"""Resuming in a folder whose tables and clips a user has saved again or renamed."""

import csv
import os

import pytest

from prost.live.folder import LIVE_FILES, LiveFolder
from prost.live.retention import Retention
from prost.live.tables import GrowingFile
from prost.output_folder import claim_folder

COLUMNS = ["event", "start", "start_utc", "tracks"]
ROWS = "1,0.5,2024-05-01T14:30:00.500+00:00,1\r\n2,9.5,2024-05-01T14:30:09.500+00:00,2 3\r\n"
TABLE = "event,start,start_utc,tracks\r\n" + ROWS
NEW = 3, 20.5, "2024-05-01T14:30:20.500+00:00", "4"


def events(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [(row["event"], row["tracks"]) for row in csv.DictReader(file)]


def resave(path, data, during_the_run):
    """Returns the warnings."""
    warnings = []
    if not during_the_run:
        path.write_bytes(data)
    table = GrowingFile(path, COLUMNS, lambda error: None, warnings.append)
    if during_the_run:
        path.write_bytes(data)
    table.write_rows(NEW)
    return warnings


@pytest.mark.parametrize("during_the_run", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        TABLE.rstrip(),
        TABLE[:-1],
        "\ufeff" + TABLE.replace("\r", "").rstrip(),
        TABLE + "\r\n",
        TABLE + "3,2",
        TABLE + "\0" * 300_000,
        'tracks,note,event\r\n1,"two\r\nlines",1\r\n2 3,,2',
    ],
    ids=range(7),
)
def test_every_whole_row_is_kept(tmp_path, text, during_the_run):
    assert resave(tmp_path / "events.csv", text.encode(), during_the_run) == []
    assert events(tmp_path / "events.csv") == [("1", "1"), ("2", "2 3"), ("3", "4")]


@pytest.mark.parametrize("during_the_run", [False, True])
@pytest.mark.parametrize(
    "data",
    [
        TABLE.replace(",", ";").encode(),
        TABLE.replace(",", ";").replace(".5;", ",5;").rstrip().encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "").encode(),
        TABLE.replace("2024-05-01T", "5/1/2024 ").encode(),
        TABLE.replace("+00:00", "").encode(),
        ("Door\r\n" + TABLE).encode(),
        (TABLE + "Total,10,,\r\n").encode(),
        ROWS.encode(),
    ],
    ids=range(9),
)
def test_what_cannot_be_continued_is_moved_aside(tmp_path, data, during_the_run):
    (tmp_path / "events-old1.csv").write_text("earlier")
    (warning,) = resave(tmp_path / "events.csv", data, during_the_run)
    assert "events-old2.csv" in warning
    assert (tmp_path / "events-old2.csv").read_bytes() == data
    assert events(tmp_path / "events.csv") == [("3", "4")]


def test_resuming_starts_with_us_dates_and_counts_a_last_line_without_its_end(tmp_path):
    (tmp_path / "log.jsonl").touch()
    (tmp_path / "activity.csv").write_text("time,activity,objects\n5/1/2024 14:30,0,0\n")
    (tmp_path / "events.jsonl").write_text('{"event": 1}\n{"event": 2}')
    with LiveFolder(tmp_path) as folder:
        progress = folder.take(resume=True, overwrite=False, inputs=[])
    assert (progress.events, progress.last_activity, len(progress.warnings)) == (2, None, 1)
    assert "5/1/2024" in (tmp_path / "activity-old1.csv").read_text()


@pytest.mark.parametrize("way", ["retention", "overwrite"])
def test_a_clip_renamed_with_a_number_is_no_part_of_a_clip(tmp_path, way):
    own = "event000001.mp4", "event000001-2.mkv", "event000001-3.mp4"
    renamed = {"event000001-2024.mp4", "event000001-1.mp4", "event000002-2.mp4"}
    (tmp_path / "clips").mkdir()
    for name in (*own, *renamed):
        (tmp_path / "clips" / name).touch()
        os.utime(tmp_path / "clips" / name, (0, 0))
    if way == "retention":
        assert Retention(days=1).sweep(tmp_path, last_event=2) == (3, 0)
    else:
        claim_folder(tmp_path, LIVE_FILES, overwrite=True)
    assert {path.name for path in (tmp_path / "clips").iterdir()} == renamed
