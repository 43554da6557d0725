"""Notifications, retention, a full disk and resuming, through the command."""

import json
import os
import re
import shlex
import shutil
import signal
import sys
import time
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from prost.cli import main
from prost.events.options import Recording
from prost.live import store, upkeep
from prost.live.progress import CHECKPOINT, Progress
from prost.live.retention import Retention
from prost.live.tables import GrowingFile
from prost.messages.webhook import Webhook
from prost.subtractor import BackgroundSubtractor
from tests.events.test_tracks import crossing, film
from tests.live.cameras import wait_for
from tests.live.runs import frame_count, live, posix, records, rows, summary
from tests.messages.receivers import free_port
from tests.video.clips import write_video

OFTEN = "--any-motion", "--min-length", 0, "--max-gap", 0.2


def kinds(entries):
    return [entry["type"] for entry in entries]


def numbers(entries, name="event"):
    return [int(entry[name]) for entry in entries]


@posix
def test_all_three_receivers_hear_of_motion_a_lost_source_and_a_kill(
    camera, process, hook, broker, tmp_path
):
    heard, server, folder, got = broker.listen(), camera(), tmp_path / "door", tmp_path / "got"
    child = process(
        *(server.url(), "-o", folder, "--no-preview", "--max-gap", 0.2),
        *("--webhook", hook.url("me:s3cret@", "/s3cret")),
        *("--webhook", f"http://127.0.0.1:{free_port()}/s3cret"),
        *("--on-event", shlex.join(["sh", "-c", 'cat >> "$0"', str(got), "s3cret"])),
        env=os.environ | {"PROST_MQTT": broker.url()},
    )
    wait_for(lambda: "motion_end" in kinds(hook.taken))
    server.kill()
    wait_for(lambda: "source_lost" in kinds(hook.taken))
    server.start()
    wait_for(lambda: "source_back" in kinds(hook.taken))
    told = [e for e in records(folder / "log.jsonl") if e["type"].startswith(("motion", "source"))]
    count = len(told)
    wait_for(lambda: hook.taken[:count] == told == records(got)[:count])
    wait_for(lambda: [json.loads(text) for text in heard.on("prost/door/event")][:count] == told)
    assert told[0]["camera"] == "door"
    assert heard.on("prost/door/motion")[:3] == [b"OFF", b"ON", b"OFF"]
    picture = np.frombuffer(heard.on("prost/door/picture")[-1], np.uint8)
    assert cv2.imdecode(picture, cv2.IMREAD_COLOR).shape == (120, 160, 3)

    child.kill()
    wait_for(lambda: heard.on("prost/door/availability") == [b"online", b"offline"] * 2)
    output = child.communicate()[0]
    assert output.count("Connection refused. Trying again") == 1
    written = b"".join(path.read_bytes() for path in folder.iterdir())
    assert b"s3cr" not in output.encode() + written + b"".join(text for _, text in heard.messages)


def test_what_a_receiver_never_got_is_in_the_log_and_the_summary(video, tmp_path):
    url = f"http://127.0.0.1:{free_port()}/s3cret"
    result = live(video, "-o", tmp_path / "out", *OFTEN, "--webhook", url)
    assert (result.exit_code, "gave up the motion_end" in result.output) == (0, True)
    dropped = records(tmp_path / "out/log.jsonl", "message_dropped")
    assert kinds(entry["record"] for entry in dropped) == ["motion_start", "motion_end"]
    assert summary(tmp_path / "out")["receivers"][0]["dropped"] == 2
    assert "s3cr" not in result.output + json.dumps(summary(tmp_path / "out"))


def aged(folder, name, days, size=1000):
    path = folder / name
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_bytes(bytes(size))
    os.utime(path, (time.time() - days * 86400,) * 2)
    return path


@posix
@pytest.mark.parametrize(
    ("retention", "left"),
    [(Retention(days=2.5), 2), (Retention(size=4500), 3), (Retention(4.5, 10**6), 4)],
)
def test_only_the_oldest_of_prosts_own_files_go(tmp_path, retention, left):
    own = "clips/event000003.mkv", "pictures/event000002.jpg", "masks/bin000001.png"
    own += "snapshots/snapshot-20260101-120000000.png", "clips/event000001.mp4"
    own = [aged(tmp_path, name, days) for days, name in enumerate(own, 1)]
    others = "clips/holiday.mp4", "clips/event000001 copy.mp4", "clips/event000099.mp4"
    others += "clips/kept/event000001.mp4", "event000001.mp4", "events.jsonl", "roi.json"
    others += "clips/event000002.mp4/inside", "clips/event000004.mp4.partial"
    others = [aged(tmp_path, name, 100) for name in others]
    others.append(tmp_path / "pictures/event000001.jpg")
    others[-1].symlink_to(others[0])
    assert retention.sweep(tmp_path, last_event=4) == (5 - left, 1000 * (5 - left))
    assert [path for path in own if path.exists()] == own[:left]
    assert all(path.exists() for path in others)


def test_resuming_goes_on_with_numbers_times_and_model_and_deletes_on_request(video, tmp_path):
    folder = tmp_path / "out"
    options = video, "-o", folder, "--resume", "--preset", "fast", *OFTEN, "--write", "masks"
    options += "--boxes", "--activity", "--activity-interval", 0.25
    assert live(*options, "--clips", "--set", "sensitivity=0.6").exit_code == 0
    before = {path: path.read_bytes() for path in folder.glob("[!.]*.*[lv]")}
    first = summary(folder)
    old = folder / "clips/event000001.mp4"
    os.utime(old, (0, 0))
    with (folder / "events.jsonl").open("ab") as torn:
        torn.write(b'{"event": 2, "sta\0\0')

    result = live(*options)
    assert f"event {first['events'] + 1} and the saved model" in result.output
    assert old.exists()
    frames = first["frames"] + summary(folder)["frames"]
    assert live(*options, "--clips", "--keep-days", 1).exit_code == 0
    frames += summary(folder)["frames"]
    assert not old.exists() and (folder / "pictures/event000001.jpg").exists()

    assert all(path.read_bytes().startswith(data) for path, data in before.items())
    events, table = records(folder / "events.jsonl"), rows(folder / "events.csv")
    assert numbers(events) == numbers(table) == list(range(1, len(events) + 1))
    assert [row["clip"] for row in table] == [event.get("clip", "") for event in events]
    assert len(events) >= 3 and frame_count(folder / events[-1]["clip"]) > 0
    assert all(one["end"] < other["start"] for one, other in pairwise(events))
    assert numbers(records(folder / "boxes.jsonl"), "frame") == list(range(1, frames + 1))
    assert len(list(folder.glob("masks/*"))) == frames
    tracks = numbers(rows(folder / "tracks.csv"), "track")
    assert len(tracks) == len(set(tracks))
    dates = [datetime.fromisoformat(row["time"]) for row in rows(folder / "activity.csv")]
    assert {(late - early).total_seconds() for early, late in pairwise(dates)} == {0.25}


def test_the_resumed_model_is_the_saved_one_unless_it_cannot_be(video, tmp_path):
    folder, brief = tmp_path / "out", ("--duration", 0.2)
    assert live(video, "-o", folder, *brief, "--set", "sensitivity=0.7").exit_code == 0
    assert "--resume" in live(video, "-o", folder).output
    options = video, "-o", folder, *brief, "--resume"
    assert "the saved model" in live(*options).output
    assert summary(folder)["settings"]["sensitivity"] == 0.7
    assert "a new model" in live(*options, "--size", "100x100").output
    (folder / ".prost-model.npz").write_bytes(b"damaged")
    assert "a new model" in live(*options).output

    model = tmp_path / "door.npz"
    assert "the saved model" in live(*options, "--save-model", model).output
    assert BackgroundSubtractor.load(model).frame_shape == (120, 160, 3)
    model.write_bytes(b"something else")
    assert live(*options, "--save-model", model).exit_code == 1
    assert model.read_bytes() == b"something else"


@posix
def test_an_event_that_a_kill_cuts_short_is_recorded_and_told(camera, process, hook, tmp_path):
    killed, options = tmp_path / "killed", (camera().url(), "--resume", "--clips", "--any-motion")
    child = process(
        *options, "-o", killed, "--no-preview", "--max-gap", 600, "--save-interval", 0.2
    )
    saved = killed / CHECKPOINT
    wait_for(lambda: saved.exists() and json.loads(saved.read_text())["ongoing"])
    assert "another prost live" in live(*options, "-o", killed).output
    child.kill()
    child.wait()
    without_checkpoint = shutil.copytree(killed, tmp_path / "without checkpoint")
    (without_checkpoint / CHECKPOINT).write_bytes(b"")
    options += "--duration", 0.2, "--min-length", 60, "--webhook", hook.url()
    for count, folder in enumerate((killed, without_checkpoint), 1):
        for _ in range(2):
            assert "event 2 and the saved model" in live(*options, "-o", folder).output
        (event,) = records(folder / "events.jsonl")
        assert (event["event"], event["cut_short"], event["duration"] > 0) == (1, True, True)
        assert event.get("clip") is None and not list(folder.rglob("*.partial"))
        assert [row["end_utc"] for row in rows(folder / "events.csv")] == [event["end_utc"]]
        assert kinds(hook.taken) == ["motion_end"] * count


@posix
def test_a_track_that_a_kill_cuts_short_gets_its_row(process, tmp_path):
    frames = [result.frame for result in film(crossing(2, 8), seconds=11, rate=10)]
    video, killed = write_video(tmp_path / "a.mp4", frames, rate=10), tmp_path / "killed"
    child = process(video, "-o", killed, "--resume", "--no-preview", "--tracks", "--mot")
    saved = killed / CHECKPOINT
    wait_for(lambda: saved.exists() and json.loads(saved.read_text())["ongoing_tracks"])
    child.kill()
    child.wait()
    assert rows(killed / "tracks.csv") == []
    for again in ("--tracks",), ():
        out = shutil.copytree(killed, tmp_path / f"out{len(again)}")
        for _ in range(2):
            shutil.copy(saved, out)  # as if the run that adds the row were killed too
            assert live(video, "-o", out, "--resume", *again, "--duration", 0.2).exit_code == 0
        (row,) = rows(out / "tracks.csv")
        assert (row["track"], float(row["duration"]) > 0) == ("1", True)


def test_numbers_that_only_mot_has_are_not_given_out_again(tmp_path):
    (tmp_path / "mot.txt").write_text("40,7,1,1,5,5,1,-1,-1,-1\n")
    progress = Progress.read(tmp_path)
    assert (progress.frames, progress.tracks) == (40, 7)


def test_results_of_another_command_are_not_resumed(video, tmp_path):
    aged(tmp_path, "out/events.csv", 0)
    result = live(video, "-o", tmp_path / "out", "--resume")
    assert (result.exit_code, "earlier results" in result.output) == (1, True)


def test_a_table_gains_columns_and_survives_being_moved_away(tmp_path):
    path = tmp_path / "table.csv"
    GrowingFile(path, ["a", "b"], print).write_rows((1, 2))
    table = GrowingFile(path, ["c", "a"], print)
    table.write_rows((5, 3))
    assert path.read_text().split() == ["a,b,c", "1,2,", "3,,5"]
    path.unlink()
    table.write_rows((6, 4))
    assert path.read_text().split() == ["a,b,c", "4,,6"]


def test_clips_stop_while_the_disk_is_nearly_full(camera, running, hook, tmp_path, monkeypatch):
    disk = SimpleNamespace(free=10**6)
    usage = SimpleNamespace(disk_usage=lambda _: (10**12, 0, disk.free))
    monkeypatch.setattr(store, "shutil", usage)
    monkeypatch.setattr(upkeep, "TICK_SECONDS", 0.05)
    recording = Recording(events=True, clips=True, any_motion=True, max_gap=0.2)
    session = running(
        camera().url(), folder=tmp_path, recording=recording, receivers=[Webhook(hook.url())]
    )
    end = wait_for(lambda: [entry for entry in hook.taken if entry["type"] == "motion_end"])[0]
    assert (end["clip"], end["picture"], list(tmp_path.glob("*/*"))) == (None, None, [])
    assert "disk is full" in session.status()["troubles"][0]
    disk.free = 10**10
    clip = wait_for(lambda: records(tmp_path / "events.jsonl")[-1]["clip"])
    assert frame_count(tmp_path / clip) > 0
    assert session.finish()["error"] is None
    log = kinds(records(tmp_path / "log.jsonl"))
    assert (log.count("write_failed"), log.count("write_resumed")) == (1, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="changes another process's limits")
@pytest.mark.parametrize("room_again", [True, False])
def test_when_nothing_can_be_written_messages_go_on_and_records_wait(
    camera, process, hook, tmp_path, room_again
):
    import resource

    child = process(
        *(camera().url(), "-o", tmp_path, "--no-preview", "--webhook", hook.url(), *OFTEN),
        *("--clips", "--boxes", "--write", "masks,overlay", "--save-interval", 0.5),
    )
    wait_for(lambda: records(tmp_path / "boxes.jsonl"))
    limits = resource.prlimit(child.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (100, limits[1]))
    wait_for(
        lambda: [entry for entry in hook.taken if entry.get("clip", "") is None and "end" in entry]
    )
    if room_again:
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, limits)
    child.send_signal(signal.SIGTERM)
    output = child.communicate(timeout=60)[0]
    assert "Traceback" not in output and "Detection and messages go on" in output
    boxes = records(tmp_path / "boxes.jsonl")
    assert not list(tmp_path.rglob("*.partial"))
    if room_again:
        assert child.returncode == 0, output
        assert numbers(boxes, "frame") == list(range(1, summary(tmp_path)["frames"] + 1))
        ends = [entry for entry in hook.taken if entry["type"] == "motion_end"]
        assert numbers(rows(tmp_path / "events.csv")) == numbers(ends)
        assert records(tmp_path / "log.jsonl", "motion_end") == ends
    else:
        assert child.returncode == 1
        assert "lines could not be written" in output.splitlines()[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_run_outlasts_a_full_standard_output_and_the_deletion_of_its_folder(
    camera, process, tmp_path
):
    folder = tmp_path / "out"
    with Path("/dev/full").open("w") as full:
        child = process(camera().url(), "-o", folder, "--port", 0, "--clips", *OFTEN, stdout=full)
    wait_for(lambda: records(folder / "log.jsonl", "motion_start"))
    shutil.rmtree(folder.rename(tmp_path / "deleted"))  # in one step, as the run is writing there
    event = wait_for(lambda: [e for e in records(folder / "events.jsonl") if e["clip"]])[0]
    child.send_signal(signal.SIGTERM)
    assert child.wait(60) == 0
    assert frame_count(folder / event["clip"]) > 0
    assert str(event["event"]) in [row["event"] for row in rows(folder / "events.csv")]
    assert any("made again" in warning for warning in summary(folder)["warnings"])
    assert Progress.read(folder).events == summary(folder)["events"]


def test_the_manuals_service_starts(video, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/unattended.md").read_text()
    command = re.search("ExecStart=(.*)", manual)[1].replace("%S", ".").replace("%E", ".")
    monkeypatch.chdir(tmp_path)
    Path("prost").mkdir()
    Path("prost/cameras.yaml").write_text(f"cameras:\n  door: '{video}'", "utf-8")
    result = CliRunner().invoke(main, [*command.split()[1:], "--no-preview"])
    assert result.exit_code == 0, result.output
    found = summary(tmp_path / "prost/door")
    assert (found["camera"], found["status"]) == ("door", "complete")  # a file is played once
