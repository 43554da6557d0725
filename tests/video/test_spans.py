"""A part of a file, several files as one, and smaller frames."""

import av
import cv2
import numpy as np
import pytest

from prost.errors import InputError
from prost.video import open_source
from prost.video.joined import Joined
from prost.video.source import Reading, Scan
from tests.video.clips import moving_square, read_all, write_video


def same(frames, expected):
    assert [frame.index for frame in frames] == [frame.index for frame in expected]
    assert [frame.time for frame in frames] == pytest.approx([frame.time for frame in expected])
    assert all(np.array_equal(a.image, b.image) for a, b in zip(frames, expected, strict=True))


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *((f"a.{suffix}", "libx264") for suffix in ("mp4", "mkv", "ts", "h264", "avi")),
        ("a.mp4", "libx265"),  # its groups of pictures are open
        ("a.mpg", "mpeg2video"),
        ("a.avi", "mpeg4"),
    ],
)
def test_a_span_has_the_frames_numbers_and_times_of_the_whole(tmp_path, name, codec):
    path = write_video(tmp_path / name, moving_square(100), codec=codec)
    same(read_all(path, reading=Reading(2.6, 3.2))[0], read_all(path)[0][65:80])


def test_what_comes_long_before_the_start_is_not_decoded(tmp_path):
    """Only the decoder can notice this damage."""
    path = write_video(tmp_path / "a.mp4", moving_square(200))
    with av.open(path) as video:
        places = [packet.pos for packet in video.demux(video=0) if packet.size]
    with path.open("r+b") as file:
        for place in places[20], places[140]:
            file.seek(place)
            file.write(b"\x7f\xff\xff\xff")
    with open_source(path, reading=Reading(7, 7.2)) as source:
        assert (len(list(source)), source.damaged) == (5, False)
    with open_source(path) as source:
        assert list(source) and source.damaged


def test_a_span_after_the_clock_has_restarted(tmp_path):
    path = write_video(tmp_path / "a.ts", moving_square(50))
    path.write_bytes(path.read_bytes() * 3)
    same(read_all(path, reading=Reading(4.6))[0], read_all(path)[0][115:])


def test_a_span_of_images_and_one_beyond_the_end(tmp_path):
    for number, image in enumerate(moving_square(10)):
        cv2.imwrite(str(tmp_path / f"{number}.png"), image)
    same(read_all(tmp_path, reading=Reading(0.2, 0.32))[0], read_all(tmp_path)[0][5:8])
    with pytest.raises(InputError, match=r"ends at 0\.40 s, before --start"):
        open_source(tmp_path, reading=Reading(1))


@pytest.fixture
def parts(tmp_path):
    return [write_video(tmp_path / f"{number}.mp4") for number in range(3)]


def test_joined_files_have_one_timeline(parts):
    with Joined(parts, None, Reading()) as source:
        whole = list(source)
    assert [frame.index for frame in whole] == list(range(90))
    assert [frame.time for frame in whole] == pytest.approx(np.arange(90) / 25)
    assert source.locate(1.6) == (parts[1], pytest.approx(0.4))
    with Joined(parts, None, Reading(2, 3)) as source:
        same(list(source), whole[50:75])
    with pytest.raises(InputError, match=r"ends at 3\.60 s"):
        Joined(parts, None, Reading(9))


def test_files_that_do_not_fit_are_named_and_left_out(parts, tmp_path):
    odd = write_video(tmp_path / "odd.mp4", moving_square(5, 32, 32))
    parts[1].write_text("words")
    with Joined([odd, *parts], None, Reading()) as source:
        assert len(list(source)) == 60
    assert source.damaged
    assert [warning.partition(": ")[0] for warning in source.warnings] == [str(odd), str(parts[1])]
    assert [part.path for part in source.parts] == parts[::2]


@pytest.mark.parametrize("pixels", ["yuv420p", "yuvj420p", "yuv420p10le", "gray"])
def test_shrunk_frames_are_averages(tmp_path, pixels):
    images = [cv2.resize(image[::8, ::8], (128, 96)) for image in moving_square(6)]
    path = write_video(tmp_path / "a.mp4", images, pixels=pixels)
    with open_source(path) as source:
        source.scan(Scan(32, 24, 0))
        for small, full in zip(source, read_all(path)[0], strict=True):
            expected = cv2.resize(full.image, (32, 24), interpolation=cv2.INTER_AREA)
            assert cv2.absdiff(small.image, expected).mean() < 0.02 * np.iinfo(expected.dtype).max
    assert source.warnings == []
