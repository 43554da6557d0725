"""Which runs look ahead, and what they say of it."""

import csv
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import prost
from prost.ahead import LookAhead
from prost.errors import InputError
from prost.pipeline import process
from prost.video import read_image
from prost.video.frames import Frame
from tests.cli.test_evaluate import thread_limits  # noqa: F401
from tests.cli.test_segment import in_empty_folder, segment, summary, write_frames  # noqa: F401
from tests.evaluation.synthetic import evaluate, make_video, read_scores
from tests.scenes import box, painted, shoot, texture
from tests.video.clips import write_video

SHAPE = 60, 80


def scene(time, seed=0):
    inside = box(5 + 2 * time % 60, 20, 12, 20, SHAPE)
    return painted(texture(seed, *SHAPE), inside), inside


IMAGES, TRUTHS = zip(*shoot(scene, 30), strict=True)


def is_right(mask, truth):
    return ((mask > 0) != truth).sum() < truth.sum() / 4


def first_mask():
    return read_image("out/masks/bin000001.png")


@pytest.mark.parametrize("write", [write_video, write_frames])
def test_files_and_folders_look_ahead(write):
    path = Path("a.mkv" if write is write_video else "a")
    write(path, IMAGES)
    segment(path, "-o", "out", "--write", "masks,plate")
    assert is_right(first_mask(), TRUTHS[0])
    assert np.array_equal(next(prost.segment(path)).mask, first_mask())
    assert summary()["causal"] is False
    assert summary()["look_ahead"]["starts"] == [{"frame": 1, "frames": 30}]
    assert np.abs(read_image("out/plate.png") - texture(0, *SHAPE)).mean() < 5


def test_the_option_sets_the_stretch():
    write_frames("a", IMAGES)
    segment("a", "-o", "out", "--write", "none", "--look-ahead", 2, "--fps", 10)
    assert summary()["look_ahead"]["starts"] == [{"frame": 1, "frames": 20}]
    for bad in ("-1", "nan"):
        segment("a", "-o", "other", "--look-ahead", bad, status=2)
    for bad in (-1, float("nan"), "3"):
        with pytest.raises(prost.ProstError, match="look_ahead"):
            prost.segment("a", look_ahead=bad)


@pytest.mark.parametrize("options", ["--look-ahead 0", "--preset thesis", "--load-model m.npz"])
def test_what_stays_causal(options):
    write_frames("a", IMAGES[:10])
    trained = prost.BackgroundSubtractor()
    trained.apply(IMAGES[0])
    trained.save("m.npz")
    segment("a", "-o", "out", "--write", "masks", *options.split())
    assert not first_mask().any()
    assert (summary()["causal"], summary()["look_ahead"]["seconds"]) == (True, 0)


def test_a_pipe_stays_causal():
    stream = write_video(Path("a.ts"), IMAGES).read_bytes()
    command = [sys.executable, "-m", "prost", "segment", "-", "-o", "out", "--write", "none"]
    subprocess.run(command, input=stream, check=True)
    assert (summary()["frames"], summary()["causal"]) == (30, True)


def test_damage_in_the_stretch_is_reported_once():
    write_frames("a", IMAGES[:10])
    Path("a/4.png").write_bytes(b"broken")
    segment("a", "-o", "out", "--write", "masks", status=1)
    assert (summary()["status"], len(summary()["warnings"])) == ("damaged", 1)
    assert is_right(first_mask(), TRUTHS[0])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_the_reading_and_the_run(monkeypatch):
    write_frames("a", IMAGES)
    read = []

    def interrupted(self, frames):
        for frame in frames:
            read.append(frame)
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(prost.BackgroundSubtractor, "look_ahead", interrupted)
    segment("a", "-o", "out", status=1)
    assert (len(read), summary()["status"], summary()["causal"]) == (1, "interrupted", True)
    assert Path("out/overlay.mp4").exists()


def test_a_cut_is_looked_past_and_an_error_there_costs_no_frame():
    images, truths = zip(*shoot(lambda time: scene(time, time // 30), 55), strict=True)

    def frames():
        yield from (Frame(index, index / 25, 1 / 25, image) for index, image in enumerate(images))
        raise InputError("gone")

    subtractor, results = prost.BackgroundSubtractor(), []
    ahead = LookAhead(subtractor)
    ahead.start(lambda: nullcontext(frames()))
    with pytest.raises(InputError, match="gone"):
        results.extend(process(frames(), subtractor, ahead=ahead))
    assert [result.index for result in results] == list(range(55))
    assert [result.index for result in results if result.scene_change] == [30]
    _, again = ahead.record()["look_ahead"]["starts"]
    assert again["frame"] < 40
    assert all(is_right(results[n].mask, truths[n]) for n in (0, *range(again["frame"] - 1, 55)))


def test_evaluate_marks_scores_that_looked_ahead():
    make_video(Path("data/yard/gate"))
    result = evaluate("data", "-o", "out", "--look-ahead", 5, "--compare", "mog2")
    scores = read_scores(Path("out"))
    assert (scores["causal"], scores["look_ahead"]) == (False, 5)
    assert scores["compare"][0]["causal"] is True
    assert "Not causal" in result.stdout
    assert "not causal)</h1>" in Path("out/report.html").read_text("utf-8")
    rows = csv.DictReader(Path("out/scores.csv").read_text("utf-8").splitlines())
    assert {(row["method"], row["look_ahead"]) for row in rows} == {("prost", "5.0"), ("mog2", "")}

    evaluate("data", "-o", "out", "--resume")
    scores = read_scores(Path("out"))
    assert (scores["causal"], scores["videos"][0]["resumed"]) == (True, False)
