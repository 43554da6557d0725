import json
import os
import signal
import subprocess
import sys

import av
import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from prost.cli import main
from prost.subtractor import BackgroundSubtractor
from prost.video.sinks import VideoWriter
from tests.live.cameras import wait_for

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def live(*arguments):
    return CliRunner().invoke(main, ["live", "--no-preview", *map(str, arguments)])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def frame_count(path):
    with av.open(path) as video:
        return sum(1 for _ in video.decode(video=0))


@pytest.fixture
def video(tmp_path):
    """1.5 s, with a square in the left half from 0.8 s on."""
    path = tmp_path / "-é 100% [a]:b.mp4"
    background = cv2.resize(
        np.random.default_rng(0).integers(40, 90, (12, 16), np.uint8), (160, 120)
    )
    with VideoWriter(path, 20) as writer:
        for index in range(30):
            image = cv2.cvtColor(background, cv2.COLOR_GRAY2BGR)
            if index >= 16:
                image[40:70, 3 * index - 45 : 3 * index - 15] = (40, 250, 250)
            writer.write(image, index / 20)
    return path


@pytest.fixture
def process(cleanup):
    def start(*arguments, **options):
        command = [sys.executable, "-m", "prost", "live", *map(str, arguments)]
        child = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
        )
        cleanup.enter_context(child)
        cleanup.callback(child.kill)
        return child

    return start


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


@posix
def test_a_full_disk_ends_the_run_with_an_error(camera, process, tmp_path):
    import resource

    child = process(
        *(camera().url(), "-o", tmp_path, "--no-preview", "--boxes"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)),
    )
    output = child.communicate(timeout=60)[0]
    assert child.returncode == 1
    assert "boxes.jsonl: cannot write" in output.splitlines()[-1]
    assert "Traceback" not in output
    assert all(map(json.loads, (tmp_path / "boxes.jsonl").read_text().splitlines()))
    assert summary(tmp_path)["status"] == "failed"
