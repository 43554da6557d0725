"""Times of day, photographs, wrong timestamps and gaps."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from prost.video import dates, open_source
from prost.video.joined import Joined
from prost.video.source import Reading, Scan
from prost.video.time_of_day import TimeOfDay
from prost.video.timeline import Stamped, timed
from tests.video.clips import moving_square, read_all, write_video

BERLIN = dates.parse_zone("Europe/Berlin")


def dated(path, **tags):
    return write_video(path, prepare=lambda container, stream: container.metadata.update(tags))


def photograph(path, time=None, level=0, image=None, **more):
    exif, numbers = Image.Exif(), {"time": 0x9003, "fraction": 0x9291, "offset": 0x9011}
    if time:
        exif[0x8769] = {numbers[k]: v for k, v in {"time": time, **more}.items()}
    image = np.full((8, 8), level, np.uint8) if image is None else image
    Image.fromarray(image).save(path, exif=exif, quality=95)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("VID_20240501_143007.mp4", "14:30:07"),
        ("ch01_20240501143007_20240501150000.dav", "14:30:07"),
        ("2024_0501_143007_001F.MOV", "14:30:07"),
        ("door 2024-05-01 14.30.07.mkv", "14:30:07"),
        ("Screen Recording 2024-05-01 at 2.30.07\u202fPM.mov", "14:30:07"),
        ("2024-05-01T14-30-07Z.ts", "14:30:07+00:00"),
        ("2024-05-01T143007+0200.ts", "14:30:07+02:00"),
        ("20240501_143007250.jpg", "14:30:07.250000"),
        ("2024-05-01_14h30.avi", "14:30:00"),
        ("2024-05-01/14.30.07.mp4", "14:30:07"),
        ("door-1714573807.mp4", "14:30:07+00:00"),
        ("20240501_0001.jpg", None),
        ("20240501/0001.jpg", None),
        ("2024-05-01.mp4", None),
        ("01-05-2024_14-30-07.mp4", None),
        ("20241301_143007.mp4", None),
        ("20240501_143007/a.mp4", None),
    ],
)
def test_dates_in_names(name, time):
    found = dates.from_name(Path(name))
    assert (found and found.at.isoformat()) == (time and f"2024-05-01T{time}")


@pytest.mark.parametrize(
    ("tags", "time"),
    [
        ({"creation_time": "2024-05-01T14:30:00.000000Z"}, "2024-05-01T14:30:00+00:00"),
        ({"creation_time": "2024-05-01 14:30:00"}, "2024-05-01T14:30:00"),
        (
            {"com.apple.quicktime.creationdate": "2024-05-01T16:30:00+0200"},
            "2024-05-01T16:30:00+02:00",
        ),
        (
            {"creation_time": "2024-05-01T14:30:08Z", "com.android.version": "14"},
            "2024-05-01T14:30:00+00:00",
        ),
        ({"creation_time": "1970-01-01T00:00:00Z", "DATE": "2024-05-01"}, None),
    ],
)
def test_dates_in_tags(tags, time):
    found = dates.from_tags(tags, 8)
    assert (found and found.at.isoformat()) == time


def test_the_zone_is_for_dates_without_one_and_for_showing(tmp_path):
    named = read_all(write_video(tmp_path / "20240331_015959.mp4"))[1]
    clock = TimeOfDay.of(named, BERLIN)
    assert clock(1).isoformat() == "2024-03-31T03:00:00+02:00"  # summer time has begun
    assert (clock.record()["source"], clock.record()["timezone_source"]) == ("name", "option")
    assert "this machine's zone" in TimeOfDay.of(named).record()["message"]
    tagged = read_all(
        dated(tmp_path / "20200101_000000.mov", creation_time="2024-05-01T14:30:00Z")
    )[1]
    assert TimeOfDay.of(tagged, BERLIN)(3).isoformat() == "2024-05-01T16:30:03+02:00"
    given = datetime(2001, 2, 3, tzinfo=UTC)
    assert TimeOfDay.of(tagged, None, given)(0) == given
    assert TimeOfDay.of(read_all(write_video(tmp_path / "a.mp4"))[1]) is None


def test_joined_parts_keep_their_own_times(tmp_path):
    starts = "14:30:00", "14:30:00", "15:00:00", None
    paths = [
        dated(tmp_path / f"{n}.mp4", **{"creation_time": f"2024-05-01T{start}Z"} if start else {})
        for n, start in enumerate(starts)
    ]
    with Joined(paths, None, Reading()) as source:
        clock = TimeOfDay.of(source, UTC)
        times = [f"{clock(frame.time):%X.%f}"[:10] for frame in source if frame.index % 30 == 0]
    assert times == ["14:30:00.0", "14:30:01.2", "15:00:00.0", "15:00:01.2"]
    assert f"{clock(2.4, is_end=True):%X}" == "14:30:02"


def test_photographs_are_timed_by_exif(tmp_path):
    times = "01 08:00:00", "01 08:00:00", "01 08:00:01", "03 09:00:00", "03 09:00:01", None
    for level, (number, time) in enumerate(zip((9997, 9998, 9999, 1, 2, 3), times, strict=True)):
        photograph(tmp_path / f"IMG_{number:04}.JPG", time and f"2024:05:{time}", 40 * level)
    frames, source = read_all(tmp_path)
    assert [frame.time for frame in frames] == [0, 0.5, 1, 176400, 176401, 176401.5]
    assert [round(frame.image[0, 0] / 40) for frame in frames] == list(range(6))
    assert max(frame.duration for frame in frames) <= 1
    assert source.recorded == (datetime(2024, 5, 1, 8), "exif")
    assert ("IMG_0003" in source.warnings[0], "another order" in source.warnings[1]) == (True, True)
    assert read_all(tmp_path, frame_rate=2)[0][-1].time == 2.5


def test_fractions_offsets_and_names_time_photographs(tmp_path):
    photograph(tmp_path / "1.jpg", "2024:05:01 08:00:00", fraction="25", offset="+02:00")
    photograph(tmp_path / "2.jpg", "2024:05:01 06:00:01", offset="+00:00")
    assert [frame.time for frame in read_all(tmp_path)[0]] == [0, 0.75]
    (tmp_path / "named").mkdir()
    for minute in range(3):
        photograph(tmp_path / f"named/20240501_08{minute:02}00.png")
    assert [(f.time, f.duration) for f in read_all(tmp_path / "named")[0]][-1] == (120, 60)


def test_a_counter_behind_a_date_is_no_time(tmp_path):
    for number in range(1, 4):
        photograph(tmp_path / f"20240501_{number:06}.png")
    frames, source = read_all(tmp_path)
    assert (frames[-1].time, source.recorded) == (0.08, None)


def test_frames_that_share_one_date_keep_an_even_rate(tmp_path):
    for number in range(3):
        photograph(tmp_path / f"{number}.jpg", "2024:05:01 08:00:00")
    frames, source = read_all(tmp_path)
    assert (frames[-1].time, "25 a second" in source.warnings[0]) == (0.08, True)


@pytest.mark.parametrize("name", ["a.avi", "a.mp4", "a.mkv"])
def test_a_given_rate_replaces_wrong_timestamps(tmp_path, name):
    path = write_video(tmp_path / name, codec="mpeg4", rate=1000)
    assert "give --fps" in read_all(path, reading=Reading(retime=True))[1].warnings[0]
    frames, source = read_all(path, frame_rate=10, reading=Reading(start=1, retime=True))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(10, 30) / 10)
    assert source.frame_rate == 10


def test_a_frame_does_not_last_through_a_gap_but_a_slow_rate_is_none():
    def durations(stamps, usual):
        return [frame.duration for frame in timed(Stamped(None, at, usual) for at in stamps)]

    assert durations([0, 3600, 3601, 3602, 7200, 7201], 1) == [1] * 6
    assert durations([0, 60, 120], 60) == [60] * 3


def test_a_joined_scan_keeps_its_size_without_a_warning(tmp_path):
    paths = [write_video(tmp_path / f"{n}.mp4", moving_square(9)) for n in range(2)]
    with Joined(paths, None, Reading()) as source:
        source.scan(Scan(32, 24, 0.065))
        assert {frame.image.shape for frame in source} == {(24, 32, 3)}
    assert source.warnings == []


def test_a_side_that_is_too_long_is_refused_on_opening(tmp_path):
    Image.new("L", (20000, 16)).save(tmp_path / "1.png")
    with pytest.raises(ValueError, match="20000x16"):
        open_source(tmp_path)
