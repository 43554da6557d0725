import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from prost.cli import main
from prost.recordings.folders import folder_names
from prost.subtractor import BackgroundSubtractor
from prost.video import read_image
from tests.video.clips import moving_square, play, write_video

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits or names")
COMMAND = (sys.executable, "-m", "prost", "segment")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def video():
    return write_video(Path("door.mp4"))


def segment(*arguments, status=0):
    result = CliRunner().invoke(main, ["segment", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


def names(folder="out"):
    return sorted(path.name for path in Path(folder).iterdir() if path.name[0] != ".")


def write_frames(folder, images):
    Path(folder).mkdir(parents=True)
    for number, image in enumerate(images):
        cv2.imwrite(f"{folder}/{number}.png", image)


def test_default_run(video):
    result = segment(video, "-o", "out")
    assert names() == ["masks", "overlay.mp4", "summary.json"]
    assert names("out/masks") == [f"bin{number:06d}.png" for number in range(1, 31)]
    mask = read_image("out/masks/bin000020.png")
    assert (mask.shape, set(mask.flat)) == ((48, 64), {0, 255})
    assert mask[24, 26] == 255
    record = summary()
    assert (record["frames"], record["status"], record["partial"]) == (30, "complete", False)
    assert {"settings", "backend", "timings", "warnings"} <= set(record)
    assert "masks, overlay for 30 frames to out" in result.stdout
    assert "%|" not in result.stderr  # no progress bar off a terminal


def test_videos_keep_uneven_timing():
    times = [0, 0.04, 0.3, 0.34, 2, 2.04]
    write_video(Path("a.mkv"), moving_square(6), times=[9 + time for time in times])
    segment("a.mkv", "-o", "out", "--write", "overlay,background", "--write", "foreground")
    assert names() == ["background.mp4", "foreground.mp4", "overlay.mp4", "summary.json"]
    for name in names()[:3]:
        _, shown, length = play(Path("out", name))
        assert (shown, length) == (pytest.approx(times), pytest.approx(2.08))


@pytest.mark.parametrize("shape", [(1, 1), (3, 2, 3), (101, 37, 3), (37, 101, 4)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_size_and_depth(shape, dtype):
    write_frames("frames", np.random.default_rng(0).integers(0, 255, (3, *shape), dtype))
    segment("frames", "-o", "out", "--write", "masks,overlay,foreground,background", "--fps", "2")
    assert read_image("out/masks/bin000003.png").shape == shape[:2]
    assert play(Path("out/background.mp4"))[2] == 1.5


@posix_only
@pytest.mark.parametrize("name", ["Tür 门", "100%d [a]", "concat:a", "-dash", "<b>\x1b[2J", "=1"])
def test_awkward_names(video, name):
    video.rename(f"{name}.mp4")
    result = segment(f"--output={name}", "--", f"{name}.mp4")
    assert summary(name)["input"] == f"{name}.mp4"
    assert len(play(Path(name, "overlay.mp4"))[0]) == len(names(f"{name}/masks")) == 30
    assert "\x1b" not in result.output


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_name_that_is_not_unicode(video):
    name = os.fsdecode(b"T\xfcr")
    segment(video.rename(f"{name}.mp4"), "-o", name)
    assert summary(name)["frames"] == 30


@pytest.mark.parametrize("name", ["missing.mp4", "empty.mp4", "text.mp4", "text.tif", "folder"])
def test_bad_input_gives_one_line_and_keeps_earlier_results(video, name):
    Path("empty.mp4").touch()
    Path("folder").mkdir()
    for text in ("text.mp4", "text.tif"):
        Path(text).write_text("words")
    segment(video, "-o", "out", "--write", "none")
    (line,) = segment(name, "-o", "out", "--overwrite", status=1).stderr.splitlines()
    assert line.startswith(f"Error: {name}: ")
    assert summary()["input"] == "door.mp4"
    segment(name, "-o", "new", status=1)
    assert not Path("new").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ("--write", "mask"),
        ("--set", "rnak=3"),
        ("--fps", "nan"),
        ("--freeze",),
        ("--save-model", "door.mp4", "--overwrite"),
        ("other.mp4", "--save-model", "model.npz"),
    ],
)
def test_wrong_usage(video, arguments):
    segment(video, "-o", "out", *arguments, status=2)
    assert names(".") == ["door.mp4"]


def test_frames_given_one_by_one():
    write_frames("frames", moving_square(2))
    assert "folder" in segment("frames/0.png", "frames/1.png", "-o", "out", status=2).stderr


def test_overwrite_replaces_all_results_and_nothing_else(video):
    segment(video, "-o", "out", "--events")
    Path("out/notes.txt").write_text("mine")
    short = write_video(Path("short.mp4"), moving_square(4))
    assert "--overwrite" in segment(short, "-o", "out", status=1).stderr
    assert "this input" in segment("out/overlay.mp4", "-o", "out", "--overwrite", status=1).stderr
    assert summary()["frames"] == 30
    segment(short, "-o", "out", "--overwrite", "--write", "masks")
    assert (names(), len(names("out/masks"))) == (["masks", "notes.txt", "summary.json"], 4)


@pytest.mark.parametrize("output", ["in", "in/out"])
def test_results_inside_a_folder_of_frames_are_not_input(output):
    write_frames("in", moving_square(4))
    for _ in range(2):
        segment("in", "-o", output, "--overwrite")
        assert (summary(output)["frames"], summary(output)["warnings"]) == (4, [])


def test_results_inside_a_folder_of_cameras_are_not_input(video):
    Path("in/north").mkdir(parents=True)
    video.rename("in/north/door.mp4")
    for _ in range(2):
        segment("in", "-o", "in/out", "--overwrite")
        assert names("in/out") == ["door"]


def test_batch_goes_on_after_bad_files_and_lists_them():
    Path("in").mkdir()
    Path("in/a.mp4").write_text("words")
    cut = write_video(Path("in/b.mkv"))
    cut.write_bytes(cut.read_bytes()[:-400])
    write_video(Path("in/c.mp4"))
    result = segment("in", "-o", "out", status=1)
    assert result.stderr.splitlines()[-3:] == [
        "2 of 3 inputs did not complete:",
        f"  {Path('in/a.mp4')}: failed",
        f"  {cut}: damaged",
    ]
    assert (names(), summary("out/c")["status"]) == (["b", "c"], "complete")
    damaged = summary("out/b")
    assert (damaged["status"], damaged["partial"]) == ("damaged", True)
    assert damaged["frames"] == len(names("out/b/masks")) > 0
    assert damaged["warnings"][0] in result.stderr


def test_each_input_of_a_batch_gets_a_new_model(video):
    Path("copy.mp4").write_bytes(video.read_bytes())
    segment(video, "copy.mp4", "./door.mp4", "-o", "out")
    assert names() == ["copy", "door"]
    first, second = (Path("out", name, "masks/bin000020.png").read_bytes() for name in names())
    assert first == second


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("a/cam.mp4 b/Cam.mp4 b/x.1.avi", "a-cam b-Cam x.1"),
        ("a/cam.mp4 a/cam.avi", "cam-mp4 cam-avi"),
        ("highway/input office/input", "highway office"),
        ("1/a/cam.mp4 2/a/cam.mp4 cam-1.mp4", "cam-2 cam-3 cam-1"),
        ("a/...mp4 b.mp4", "input b"),
    ],
)
def test_inputs_get_different_folders(paths, expected):
    assert folder_names([Path(path) for path in paths.split()]) == expected.split()


def test_region_and_events(video):
    segment(video, "-o", "out", "--roi", "0,0 31,0 31,47 0,47", "--events", "--any-motion")
    masks = np.array([read_image(path) for path in Path("out/masks").iterdir()])
    assert masks[..., :32].any()
    assert not masks[..., 32:].any()
    assert json.loads(Path("out/events.jsonl").read_text())["start"] == pytest.approx(0.4, abs=0.1)


def test_excluded_region_is_taken_out_of_the_region_of_interest(video):
    left, top = "0,0 31,0 31,47 0,47", "0,0 63,0 63,23 0,23"
    segment(video, "-o", "out", "--roi", left, "--exclude", top)
    masks = np.array([read_image(path) for path in Path("out/masks").iterdir()])
    assert masks[:, 24:, :32].any()
    assert not masks[:, :24].any() and not masks[..., 32:].any()
    assert "nothing" in segment(video, "-o", "a", "--roi", top, "--exclude", top, status=1).stderr
    assert "--exclude 1,2" in segment(video, "-o", "a", "--exclude", "1,2", status=2).stderr


def test_saved_model_is_used_and_one_of_another_size_costs_no_results(video):
    segment(video, "-o", "out", "--save-model", "model.npz", "--set", "sensitivity=0.7")
    segment(video, "-o", "out", "--load-model", "model.npz", "--freeze", "--overwrite")
    assert summary()["settings"]["sensitivity"] == 0.7
    other = write_video(Path("other.mp4"), moving_square(3, 32, 32))
    result = segment(other, "-o", "out", "--load-model", "model.npz", "--overwrite", status=1)
    assert "64x48" in result.stderr
    assert summary()["frames"] == 30


def test_scene_changes_are_listed(video, monkeypatch):
    apply, calls = BackgroundSubtractor.apply, []

    def counted(self, image, **options):
        calls.append(None)
        return apply(self, image, **options)

    changed = property(lambda self: len(calls) == 11, lambda self, value: None)
    monkeypatch.setattr(BackgroundSubtractor, "apply", counted)
    monkeypatch.setattr(BackgroundSubtractor, "scene_changed", changed, raising=False)
    monkeypatch.setattr(BackgroundSubtractor, "warm_up", lambda self: None)
    segment(video, "-o", "out")
    assert summary()["scene_changes"] == [{"frame": 11, "time": 0.4}]


@posix_only
def test_write_that_runs_out_of_space_is_an_error():
    import resource

    noise = np.random.default_rng(0).integers(0, 255, (60, 96, 128, 3), np.uint8)
    write_video(Path("a.mp4"), noise)
    segment("a.mp4", "-o", "warm")  # the kernels' cache must not be what hits the limit

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = subprocess.run(
        [*COMMAND, "a.mp4", "-o", "out"], preexec_fn=limit_file_size, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("Error: out/overlay.mp4: cannot write")
    assert (names(), summary()["status"]) == (["masks", "summary.json"], "failed")


def test_damaged_hevc_does_not_deadlock_the_decoder():
    video = Path(__file__).parents[1] / "video" / "damaged_hevc.mp4"
    subprocess.run([*COMMAND, video, "-o", "out", "--threads", "2"], timeout=300, check=False)
    assert summary()["frames"] > 0


def signal_a_long_run(number):
    part = write_video(Path("long.h264"), moving_square(100))
    part.write_bytes(part.read_bytes() * 3000)
    command = [*COMMAND, "long.h264", write_video(Path("next.mp4")), "-o", "out"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not Path("out/long/masks/bin000020.png").exists():
                time.sleep(0.02)
            process.send_signal(number)
            return process.communicate(timeout=120)[1], process.returncode
        finally:
            process.kill()


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interruption_leaves_playable_results_marked_partial(number):
    errors, status = signal_a_long_run(number)
    record = summary("out/long")
    assert (status, record["status"], record["partial"]) == (1, "interrupted", True)
    assert record["frames"] == len(play(Path("out/long/overlay.mp4"))[0])
    assert record["frames"] == len(names("out/long/masks"))
    assert "next.mp4: not started" in errors


@posix_only
def test_after_a_kill_nothing_looks_finished():
    signal_a_long_run(signal.SIGKILL)
    assert set(names("out/long")) <= {"masks", "overlay.mp4.partial"}
    for path in Path("out/long/masks").glob("*.png"):
        assert read_image(path).shape == (48, 64)


def test_probability_is_written_as_grey(video):
    segment(video, "-o", "out", "--write", "masks,probability")
    assert names("out/probability") == names("out/masks")
    grey, mask = (read_image(f"out/{kind}/bin000020.png") for kind in ("probability", "masks"))
    assert np.array_equal(grey > 127, mask == 255)
    assert len(np.unique(grey)) > 2
    segment(video, "-o", "out", "--write", "none", "--overwrite")
    assert names() == ["summary.json"]


def test_what_is_ignored_is_told_everywhere_and_any_motion_keeps_it():
    frames = np.full((40, 120, 160, 3), 90, np.uint8)
    frames[20:22, 40:48, 60:68] = 250
    write_frames("flash", frames)
    said = segment("flash", "-o", "out", "--events").stdout
    message = "Ignored 1 track: 1 too brief (--any-motion keeps them)."
    assert (summary()["events"], summary()["ignored"]["reasons"]["brief"]) == (0, 1)
    assert message in said and message in Path("out/events.html").read_text("utf-8")
    assert "Ignored" not in segment("flash", "-o", "all", "--events", "--any-motion").stdout
    assert (summary("all")["events"], summary("all")["tracks"]) == (1, 1)
    said = segment("flash", "-o", "long", "--events", "--any-motion", "--min-length", "1").stdout
    assert "Ignored 1 short event (lower --min-length)." in said


def test_max_still(video):
    segment(video, "-o", "out", "--events", "--max-still", "never")
    assert summary()["scene"]["max_still"] is None
    assert "or never" in segment(video, "-o", "a", "--max-still", "0", status=2).stderr


def test_the_summary_says_when_the_camera_was_followed():
    view = cv2.resize(np.random.default_rng(0).integers(0, 255, (30, 80, 3), np.uint8), (400, 150))
    write_frames("pan", [view[:, 2 * max(index - 25, 0) :][:, :200] for index in range(75)])
    segment("pan", "-o", "out", "--write", "none")
    (span,) = summary()["camera_followed"]["spans"]
    assert span["start"] < 2 < span["end"] == 3
    assert summary()["camera_followed"]["seconds"] == pytest.approx(3 - span["start"])
