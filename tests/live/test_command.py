import json
import re
import signal

import cv2
import numpy as np
import pytest

from prost.subtractor import BackgroundSubtractor
from tests.live.cameras import wait_for
from tests.live.runs import frame_count, live, posix, summary


def test_a_file_plays_to_its_end_with_no_file_for_each_frame(video, tmp_path):
    folder = tmp_path / "out: 5% [é]"
    result = live(video, "-o", folder, "--min-length", 0, "--any-motion")
    assert result.exit_code == 0, result.output
    found = summary(folder)
    assert found["frames"] + found["dropped"] == 30
    assert (found["reconnects"], found["partial"], found["status"]) == (0, False, "complete")
    names = {path.name for path in folder.glob("[!.]*")}
    assert names == {"summary.json", "events.jsonl", "events.csv", "log.jsonl"}
    event = json.loads((folder / "events.jsonl").read_text())
    assert event["start"] == 0.8 or (found["dropped"] and event["start"] > 0.8)
    assert "--overwrite" in live(video, "-o", folder).output


def test_size_region_and_written_frames(video, tmp_path):
    right = "0.6,0 1,0 1,1 0.6,1"
    options = "--size", "80x60", "--roi", right, "--write", "masks,overlay", "--boxes"
    assert live(video, "-o", tmp_path / "out", *options).exit_code == 0
    masks = [cv2.imread(str(path), 0) for path in (tmp_path / "out/masks").iterdir()]
    found = summary(tmp_path / "out")
    assert len(masks) == frame_count(tmp_path / "out/overlay.mp4") == found["frames"]
    assert {mask.shape for mask in masks} == {(60, 80)}
    assert not np.any(masks)
    assert found["events"] == 0


def test_train_then_freeze(video, tmp_path):
    first, second = tmp_path / "models/a.npz", tmp_path / "b.npz"
    assert live(video, "--save-model", first, "--duration", 0.5).exit_code == 0
    assert "exists" in live(video, "--save-model", first).output
    assert live(video, "--load-model", first, "--freeze", "--save-model", second).exit_code == 0
    image = np.full((120, 160, 3), 60, np.uint8)
    backgrounds = []
    for path in (first, second):
        subtractor = BackgroundSubtractor.load(path)
        for _ in range(20):
            subtractor.apply(image, learningRate=0)
        backgrounds.append(subtractor.getBackgroundImage())
    assert np.allclose(*backgrounds, atol=1)
    result = live(video, "--load-model", first, "--size", "100x100")
    assert (result.exit_code, "for 160x120 frames" in result.output) == (1, True)


@pytest.mark.parametrize(
    "options",
    [
        ["--freeze"],
        ["--clips"],
        ["--write", "masks"],
        ["--size", "0x9"],
        ["--duration", "nan"],
        ["--min-size", "101%"],
        ["--roi", "1,2"],
        ["rtsp://me:s3cret@127.0.0.1/"],
        ["https://127.0.0.1/hooks/s3cret"],
        ["--on-event", "echo", "s3cret"],
        ["--webhook", "127.0.0.1/s3cret"],
        ["--resume"],
        ["--keep-days", "7"],
        ["-o", "out", "--keep-size", "20"],
        ["-o", "out", "--keep-days", "0"],
        ["-o", "out", "--resume", "--overwrite"],
        ["-o", "out", "--resume", "--write", "overlay"],
        ["--fps=rtsp://me:s3cret@127.0.0.1/"],
    ],
)
def test_wrong_usage(video, options):
    result = live(video, *options)
    assert result.exit_code == 2
    assert "s3cret" not in result.output


def test_the_duration_ends_a_run_whose_source_is_down(camera, tmp_path, process):
    server = camera()
    child = process(server.url(), "-o", tmp_path, "--no-preview", "--duration", 1, "--timeout", 600)
    wait_for((tmp_path / "log.jsonl").exists)
    server.stall()
    assert child.wait(60) == 0
    assert summary(tmp_path)["status"] == "complete"


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_cleanly_with_playable_files(camera, process, tmp_path, name):
    child = process(
        camera().url(),
        *("-o", tmp_path, "--port", 0, "--clips", "--max-gap", 600, "--write", "overlay"),
        *("--save-model", tmp_path / "model.npz"),
    )
    log = tmp_path / "log.jsonl"
    wait_for(lambda: log.exists() and "motion_start" in log.read_text())
    child.send_signal(getattr(signal, name))
    output = child.communicate(timeout=60)[0]
    assert child.returncode == 0, output
    assert "Preview: http://127.0.0.1:" in output
    assert summary(tmp_path)["partial"]
    assert frame_count(tmp_path / "overlay.mp4") == summary(tmp_path)["frames"]
    assert frame_count(tmp_path / "clips/event000001.mp4") > 0
    assert BackgroundSubtractor.load(tmp_path / "model.npz").frame_shape == (120, 160, 3)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_killed_run_leaves_its_periodic_save_and_no_summary(camera, process, tmp_path):
    model = tmp_path / "model.npz"
    child = process(
        camera().url(),
        "-o",
        tmp_path,
        "--no-preview",
        "--save-model",
        model,
        "--save-interval",
        0.1,
    )
    wait_for(model.exists)
    first = model.stat().st_mtime_ns
    wait_for(lambda: model.stat().st_mtime_ns != first)
    child.kill()
    child.wait()
    assert BackgroundSubtractor.load(model).frame_shape == (120, 160, 3)
    assert not (tmp_path / "summary.json").exists()


def test_help_has_every_option_in_a_group():
    text = live("--help").output
    assert "Notifications:" in text
    assert re.findall(r"^  -.*?  ", text.partition("Other options:")[2], re.M) == ["  -h, --help  "]


def test_the_model_is_told_the_time_of_each_frame(video, monkeypatch):
    times, apply = [], BackgroundSubtractor.apply

    def noting(self, image, **how):
        times.append(how["time"])
        return apply(self, image, **how)

    monkeypatch.setattr(BackgroundSubtractor, "apply", noting)
    assert live(video).exit_code == 0
    assert (times[0], times[-1]) == (0, pytest.approx(1.45))
