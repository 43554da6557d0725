"""`--resume` on a folder as the first release has left it."""

import hashlib
import json
import os
from pathlib import Path

import pytest

from tests.cli.test_segment import segment, summary
from tests.video.clips import write_video

COMMAND = "door.mp4", "-o", "out", "--write", "none", "--events", "--resume"
OUTPUTS = """summary.json plate.png masks/bin######.png overlay.mp4 foreground.mp4 background.mp4
boxes.jsonl boxes.csv tracks.csv mot.txt events.html pictures/event######.jpg events.jsonl
events.csv clips/event######.mp4 clips/event######.mkv clips/event######-#.mp4
clips/event######-#.mkv activity.csv"""
SCENE = json.loads("""{"boxes": false, "tracks": false, "mot": false, "events": true,
"clips": false, "copy": false, "activity": false, "any_motion": false, "min_size": "0.1%",
"small_things": true, "min_length": 0.3, "max_gap": 1.0, "lead_in": 2.0, "activity_interval": 1.0,
"roi": [], "exclude": [], "load_model": null, "save_model": null, "freeze": false}""")
INPUT = json.loads("""{"write": [], "fps": null, "look_ahead": null, "join": false, "start": 0.0,
"end": Infinity}""")
SETTINGS = json.loads("""{"method": "adaptive", "sensitivity": 0.5, "working_pixels": 19200,
"largest_cell": 16384, "seed": 0, "rank": 6, "p": 0.25, "mu": 0.01, "step_init": 0.002,
"step_online": 2e-05, "init_frames": 200, "foreground_weight": 5e-05, "fit_light": true,
"stabilise": true, "threshold": 0.15, "learning_rate": 0.01, "noise_floor": 0.008,
"batch_frames": 64, "hold_frames": 3000, "ghost_frames": 8, "smoothing": 6, "ignore_shadows": true,
"object_colours": true, "fill_holes": true, "sharp_edges": true, "scene_changes": true,
"learning_seconds": 3.3, "hold_seconds": 100.0, "ghost_seconds": 0.27, "views": 1,
"refine_edges": false, "mark_shadows": false, "camera": "auto"}""")
SUMMARY = json.loads("""{"version": "0.1.0", "input": "door.mp4", "status": "complete",
"partial": false, "error": null, "warnings": [], "frames": 30, "width": 64, "height": 48,
"frame_rate": 25.0, "duration": 1.2, "scene_changes": [], "backend": "cpu",
"timings": {"seconds": 0.1, "model_seconds": 0.05, "frames_per_second": 300.0}, "causal": false,
"look_ahead": {"seconds": 30.0, "starts": [{"frame": 1, "frames": 30}], "seconds_spent": 0.1},
"start": 0.0, "end": 1.2, "events": 1, "scan": null, "written": ["events"]}""")
EVENT = """{"event": 1, "start": 0.4, "end": 1.2, "duration": 0.8, "start_frame": 11, \
"end_frame": 30, "x": 0, "y": 16, "width": 54, "height": 16, "max_objects": 1, "max_area": 256, \
"tracks": "1", "picture": null, "file": "door.mp4", "file_time": 0.4}\n"""


def digest(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


@pytest.fixture(autouse=True)
def released_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    video, folder = write_video(Path("door.mp4")), Path("out")
    data, path, options = video.read_bytes(), os.path.realpath(video), SCENE | INPUT | SETTINGS
    stamp, first = digest([[len(data), video.stat().st_mtime_ns]]), min(4096, len(data) // 2)
    blocks = (data[first + (len(data) - first) * block // 16 :][:4096] for block in range(16))
    origin = {
        **{"paths": [path], "count": 1, "stamp": stamp, "stamp_before_last": digest([])},
        **{"last_size": len(data), "last_sample": hashlib.sha256(b"".join(blocks)).hexdigest()},
        "options": options,
    }
    record = SUMMARY | {
        "files": [{"file": "door.mp4", "start": 0.0, "start_frame": 1, "path": path}],
        **{"settings": SETTINGS, "scene": SCENE},
        "fingerprint": digest([options, stamp, None, "0.1.0"]),
    }
    folder.mkdir()
    (folder / ".prost-outputs").write_text("".join(f"{name}\n" for name in OUTPUTS.split()))
    (folder / ".prost-origin.json").write_text(json.dumps(origin))
    (folder / "summary.json").write_text(json.dumps(record))
    (folder / "events.jsonl").write_text(EVENT)
    monkeypatch.setattr("prost.recordings.resuming.__version__", "0.1.0")


def test_finished_results_are_kept_also_after_a_move():
    assert "Kept the finished results" in segment(*COMMAND).output
    Path("door.mp4").rename("moved.mp4")
    for _ in range(2):
        assert "Kept the finished results" in segment("moved.mp4", *COMMAND[1:]).output
    assert Path("out/events.jsonl").read_text() == EVENT
    assert "moved.mp4#t=" in Path("out/events.html").read_text()


def test_an_unfinished_run_is_done_again():
    Path("out/summary.json").unlink()
    segment(*COMMAND)
    assert summary("out")["status"] == "complete"


@pytest.mark.parametrize("more", [("--set", "noise_floor=0.02"), ("--line", "a=9,0 9,48")])
def test_other_options_are_refused_also_those_that_are_newer(more):
    assert "other options" in segment(*COMMAND, *more, status=1).output
    assert Path("out/events.jsonl").read_text() == EVENT
