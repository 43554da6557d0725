"""The time of day, parts of an input and locked folders, through the commands."""

import os
import shutil
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import prost
from prost.cli import main
from prost.folder_lock import FolderLock
from prost.live import upkeep
from prost.live.folder import LiveFolder
from prost.live.journal import Journal
from prost.live.retention import Retention
from prost.live.store import LiveStore
from tests.live.runs import live, records, rows, summary
from tests.video.clips import write_video
from tests.video.test_dates import photograph

OUT = Path("out")
SCENE = cv2.resize(np.random.default_rng(0).integers(70, 170, (12, 16, 3), np.uint8), (160, 120))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def segment(words, *more, status=0):
    result = CliRunner().invoke(main, ["segment", "-o", "out", *words.split(), *more])
    assert result.exit_code == status, (result.output, result.exception)
    return result.output


def visited(x):
    return cv2.rectangle(SCENE.copy(), (x, 50, 26, 20), (250, 20, 240), -1)


def passage(name, rate=10, aspect=1, **tags):
    """A box crosses from frame 21 to frame 40 of 50."""

    def prepare(container, stream):
        container.metadata.update(tags)
        stream.codec_context.sample_aspect_ratio = aspect

    frames = [visited(7 * (n - 20)) if 20 <= n < 40 else SCENE for n in range(50)]
    return write_video(name, frames, rate=rate, prepare=prepare)


def test_every_table_and_the_page_show_the_time_of_day_across_a_join():
    passage("a.mov", creation_time="2024-05-01T14:30:00Z")
    passage("b_20240501_170000.mp4")
    options = "--write none --events --boxes --activity --timezone Europe/Berlin"
    output = segment(f"a.mov b_20240501_170000.mp4 --join {options}")
    assert "Recorded at 2024-05-01 16:30:00+02:00, by its container" in output
    for table in ("events.csv", "tracks.csv"):
        found = rows(OUT / table)
        assert [row["start_utc"][11:19] for row in found] == ["14:30:02", "15:00:02"]
        assert list(found[0])[-3:] == ["start_utc", "end_utc", "local_time"]
    assert rows(OUT / "boxes.csv")[-1]["local_time"].startswith("2024-05-01T17:00:03")
    assert rows(OUT / "activity.csv")[5]["utc"] == "2024-05-01T15:00:00.000+00:00"
    assert "2024-05-01 17:00:02" in (OUT / "events.html").read_text("utf-8")
    assert summary(OUT)["recorded"]["source"] == "container"


def test_a_batch_lists_dated_and_undated_recordings():
    passage("a.mp4"), passage("20240501_143000.mp4")
    segment("a.mp4 20240501_143000.mp4 --write none --events --timezone -05:00")
    assert [row["start_utc"][11:19] for row in rows(OUT / "events.csv")] == ["", "19:30:02"]
    assert "one recording" in segment(". --recorded-at 2024-05-01T14:30", status=2)
    assert "Europe/Berlin" in segment("a.mp4 --timezone ../Mars", status=2)


def test_a_given_time_and_rate_replace_the_files_own():
    passage("a.mp4", rate=1000, creation_time="2020-01-01T00:00:00Z")
    options = "a.mp4 --write none --events --fps 10 --resume --recorded-at"
    segment(options, "2024-05-01 14:30:00+02:00")
    (event,) = records(OUT / "events.jsonl")
    assert (event["local_time"][:19], summary(OUT)["duration"]) == ("2024-05-01T14:30:02", 5)
    assert "other options: recorded_at" in segment(options, "2024-05-01 15:00", status=1)


@pytest.mark.parametrize("shots", [3, 6])
def test_a_trail_cameras_bursts_give_events(shots):
    Path("photos").mkdir()
    for number in range(5 * shots):
        burst, shot = divmod(number, shots)
        image = visited(15 + 20 * shot) if burst in (0, 3) else SCENE
        path = Path(f"photos/{number}.jpg")
        photograph(path, f"2024:05:0{1 + burst} 08:00:0{shot}", image=image)
    segment("photos --clips --write overlay")
    starts = [event["start"] for event in records(OUT / "events.jsonl")]
    assert starts == pytest.approx([0, 3 * 86400], abs=1)
    for video in ("overlay.mp4", "clips/event000002.mp4"):
        with av.open(OUT / video) as container:
            assert container.duration / av.time_base <= 5 * shots


@pytest.mark.parametrize("interval", [0.5, 600])
def test_a_cell_is_tracked_in_the_chosen_channel(interval):
    pages = [[SCENE[..., 0], visited(3 * time)[..., 0]] for time in range(40)]
    facts = {"axes": "TCYX", "finterval": interval}
    tifffile.imwrite("a.tif", np.array(pages), imagej=True, metadata=facts)
    segment("a.tif --write none --events --channel 2")
    assert (summary(OUT)["frames"], summary(OUT)["duration"]) == (40, 40 * interval)
    (track,) = rows(OUT / "tracks.csv")
    assert int(track["end_frame"]) - int(track["start_frame"]) >= 35
    assert next(prost.segment("a.tif", channel=2, look_ahead=0)).frame.max() == 250


def test_live_keeps_the_shape_of_pixels_at_another_size():
    passage("a.mp4", rate=50, aspect=2)
    options = "--any-motion", "--clips", "--size", "160x60", "--write", "overlay"
    assert live("a.mp4", "-o", OUT, *options).exit_code == 0
    for video in ("overlay.mp4", "clips/event000001.mp4"):
        with av.open(OUT / video) as container:
            assert container.streams.video[0].sample_aspect_ratio == 1
    assert cv2.imread("out/pictures/event000001.jpg").shape == (60, 160, 3)


def test_refused_input_and_a_folder_in_use_keep_their_results():
    passage("a.mp4"), passage("b.mp4")
    cv2.imwrite("long.png", np.zeros((16, 20000), np.uint8))
    segment("a.mp4 b.mp4 --write none --end 0.5")
    before = (OUT / "a/summary.json").read_bytes()
    assert "20000x16" in segment("long.png --overwrite -o out/a", status=1)
    with FolderLock(OUT / "a"):
        assert "is writing there" in segment("a.mp4 b.mp4 --end 0.5 --overwrite", status=1)
    assert (OUT / "a/summary.json").read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="Windows deletes no folder that is in use")
def test_a_deleted_live_folder_is_made_again_unless_another_run_took_it():
    journal = Journal("door")
    with LiveFolder(OUT) as folder:
        store = LiveStore(OUT, journal.add, folder)
        journal.file, table = store.lines("log.jsonl"), store.lines("events.csv", ["event"])
        shutil.rmtree(OUT)
        table.write_rows([1])
        assert store.keep("pictures/event000001.jpg", b"")
        assert rows(OUT / "events.csv") == [{"event": "1"}]
        assert "made again" in records(OUT / "log.jsonl")[0]["message"]

        shutil.rmtree(OUT)
        segment(f"{passage('a.mp4')} --write none --clips --look-ahead 0")
        theirs = {path: path.read_bytes() for path in OUT.rglob("*.*")}
        table.write_rows([2])
        upkeep.Upkeep(store, journal, Retention(size=1), lambda: {"events": 9}).close()
        assert not store.keep("pictures/event000001.jpg", b"")
        assert {path: path.read_bytes() for path in OUT.rglob("*.*")} == theirs

        OUT.rename("moved")
        store.flush()
        assert rows(OUT / "events.csv") == [{"event": "2"}]
