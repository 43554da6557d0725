import csv
import json
import os
from datetime import UTC, datetime, timedelta

import av
import numpy as np
import pytest

from prost.errors import OutputError
from prost.events import motion
from prost.events.options import SCENE_FILES, Area, Recording
from prost.events.recorder import SceneRecorder
from prost.events.store import Store
from prost.live.recorder import Live, LiveRecorder
from prost.live.store import LiveStore
from prost.output_folder import claim_folder, results_in
from prost.video.frames import Result
from tests.events.recording import record_all, tracked

EVERYTHING = {"boxes": True, "events": True, "clips": True, "activity": True, "any_motion": True}
STRICT = {"small_things": False, "brief_events": False}  # --min-size and --min-length are given


def results(script, times=None):
    """A frame a letter, ten a second: . empty, o object, ' speck, # all set, ! scene change."""
    times = list(map(float, times or (index / 10 for index in range(len(script) + 1))))
    for index, letter in enumerate(script):
        mask = np.zeros((60, 80), np.uint8)
        if letter in "o!":
            mask[10:20, 30:50] = 255
        mask[0, 0] = 255 * (letter == "'")
        mask |= np.uint8(255 * (letter == "#"))
        frame = np.full((60, 80, 3), 3 * index % 256, np.uint8)
        duration = times[index + 1] - times[index]
        yield Result(index, times[index], duration, frame, mask, letter == "!")


def record(folder, script, times=None, **options):
    recording = Recording(**{"events": True, "any_motion": True} | options)
    record_all(folder, 10, recording, results(script, times))
    return lines(folder / "events.jsonl")


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("script", "options", "expected"),
    [
        ("..ooooo" + "." * 20, {}, [(0.2, 0.7)]),
        ("..ooooo", {}, [(0.2, 0.7)]),
        ("..oo....", {}, [(0.2, 0.4)]),
        ("..oo....", STRICT, []),
        ("..ooo....", STRICT, [(0.2, 0.5)]),
        ("o.......o", STRICT, []),
        ("'" * 20, {}, [(0, 2)]),
        ("'" * 20, STRICT, []),
        ("''''", STRICT | {"min_size": Area(1)}, [(0, 0.4)]),
        ("oooo", STRICT | {"min_size": Area(5, percent=True)}, []),
        ("ooo" + "." * 10 + "ooo", {}, [(0, 1.6)]),
        ("ooo" + "." * 11 + "ooo", {}, [(0, 0.3), (1.4, 1.7)]),
        ("ooo.ooo", {"max_gap": 0}, [(0, 0.3), (0.4, 0.7)]),
        ("..o!oooooo.....", STRICT, []),
        (".." + "#" * 40 + "....", {}, []),
        ("oooo!" + "o" * 14, {}, [(0, 0.4), (1.4, 1.9)]),
    ],
)
def test_event_times(tmp_path, script, options, expected):
    events = record(tmp_path, script, **options)
    assert [(event["start"], event["end"]) for event in events] == expected


def test_times_follow_uneven_frames(tmp_path):
    (event,) = record(tmp_path, ".ooo.", [0, 0.5, 0.55, 3.0, 3.25, 4])
    assert (event["start"], event["end"], event["duration"]) == (0.5, 3.25, 2.75)
    assert (event["start_frame"], event["end_frame"]) == (2, 4)


def test_endless_motion_is_cut_into_events(tmp_path, monkeypatch):
    monkeypatch.setattr(motion, "LONGEST_EVENT", 1)
    assert [event["end"] for event in record(tmp_path, "o" * 25)] == [1, 2, 2.5]


def test_csv_and_json_agree_and_every_file_is_claimed(tmp_path):
    folder = tmp_path / "-a: 100% [é]"
    claim_folder(folder, SCENE_FILES, overwrite=False)
    events = record(folder, ".oooo.", **EVERYTHING)
    assert rows(folder / "events.csv") == [{k: str(v) for k, v in events[0].items()}]
    box = {"x": 30, "y": 10, "width": 20, "height": 10, "area": 200, "track": 1}
    box |= {"centroid_x": 40, "centroid_y": 15, "confidence": 1}
    frames = lines(folder / "boxes.jsonl")
    assert [frame["boxes"] for frame in frames] == [[], [box], [box], [box], [box], []]
    assert [row["frame"] for row in rows(folder / "boxes.csv")] == ["2", "3", "4", "5"]
    assert set(results_in(folder)) == {path for path in folder.rglob("[!.]*") if path.is_file()}


def test_clip_has_lead_in_event_and_tail(tmp_path):
    script = "." * 30 + "o" * 10 + "." * 12 + "o" * 5
    events = record(tmp_path, script, clips=True, lead_in=1.5)
    for event, (first, last) in zip(events, [(15, 49), (37, 56)], strict=True):
        with av.open(tmp_path / event["clip"]) as clip:
            shown = [frame.to_ndarray(format="bgr24").mean() / 3 for frame in clip.decode(video=0)]
        assert shown == pytest.approx(list(range(first, last + 1)), abs=0.9)


def test_activity_is_regular_and_leaves_outages_empty(tmp_path):
    recorder = SceneRecorder(Store(tmp_path), 10, recording := Recording(activity=True))
    frames = list(results("o" * 5 + "." * 25 + "o" * 10))
    for result in tracked(recording, frames[:20] + frames[30:]):
        recorder.write(result)
    recorder.close()
    assert [list(row.values()) for row in rows(tmp_path / "activity.csv")] == [
        ["0.0", "2.0833", "0.5000"],
        ["1.0", "0.0000", "0.0000"],
        ["2.0", "", ""],
        ["3.0", "4.1667", "1.0000"],
    ]


def test_a_long_frame_fills_its_intervals(tmp_path):
    record(tmp_path, "o.", [0, 2.5, 3], activity=True)
    assert [float(row["objects"]) for row in rows(tmp_path / "activity.csv")] == [1, 1, 0.5]


def test_live_records_appear_at_once_with_dates(tmp_path):
    noon, heard = datetime(2030, 1, 1, 12, tzinfo=UTC), []
    recorder = LiveRecorder(
        LiveStore(tmp_path, print),
        10,
        recording := Recording(**EVERYTHING),
        live=Live(
            clock=lambda time: noon + timedelta(seconds=time),
            notify=lambda kind, record: heard.append(kind),
        ),
    )
    for result in tracked(recording, results("." * 10 + "oooo")):
        recorder.write(result)
    assert heard == ["motion_start"]
    recorder.interrupt()
    assert heard == ["motion_start", "motion_end"]
    (event,) = lines(tmp_path / "events.jsonl")
    assert event["start_utc"] == "2030-01-01T12:00:01.000+00:00"
    assert (tmp_path / event["clip"]).exists()
    assert rows(tmp_path / "activity.csv")[0]["time"] == "2030-01-01T12:00:00+00:00"
    recorder.close()


def test_unfinished_files_do_not_look_finished(tmp_path):
    recorder = SceneRecorder(Store(tmp_path), 10, recording := Recording(**EVERYTHING))
    for result in tracked(recording, results("o" * 10)):
        recorder.write(result)
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".partial"}
    recorder.close()
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_is_an_error_and_leaves_whole_lines(tmp_path):
    import resource

    recorder = SceneRecorder(Store(tmp_path), 10, recording := Recording(boxes=True))
    script = list(tracked(recording, results("o" * 150)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1200, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"boxes\.jsonl: cannot write"):
            for result in script:
                recorder.write(result)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    recorder.close()
    assert not (tmp_path / "boxes.jsonl").exists()
    assert len(lines(tmp_path / "boxes.jsonl.partial")) == 7


def test_a_failed_clip_is_an_error_and_its_event_is_kept(tmp_path):
    (tmp_path / "clips").write_text("in the way")
    recorder = SceneRecorder(
        Store(tmp_path), 10, recording := Recording(events=True, clips=True, any_motion=True)
    )
    with pytest.raises(OutputError, match="clips: cannot write"):
        for result in tracked(recording, results("oooooo")):
            recorder.write(result)
    recorder.close()
    assert [event["clip"] for event in lines(tmp_path / "events.jsonl")] == [None]
