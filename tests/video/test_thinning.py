"""A scan leaves out frames that no other is predicted from, and keeps all times and numbers."""

import itertools

import av
import cv2
import numpy as np
import pytest

from prost.video import open_source
from prost.video.decoding import Decoder
from prost.video.source import Reading, Scan
from tests.video.clips import moving_square, read_all, write_video


def with_b_frames(path, count, rate=25):
    def prepare(_, stream):
        stream.codec_context.options = {"x264-params": f"bframes={count}:b-adapt=0:keyint=24"}

    return write_video(path, moving_square(60), rate=rate, prepare=prepare)


@pytest.mark.parametrize(
    ("name", "b_frames", "rate", "start"),
    [("a.mp4", 3, 25, 0), ("a.mkv", 2, 30, 0), ("a.ts", 3, 60, 0.5), ("a.mp4", 0, 25, 0)],
)
def test_a_scan_has_the_frames_numbers_and_times_of_the_whole(
    tmp_path, name, b_frames, rate, start
):
    path = with_b_frames(tmp_path / name, b_frames, rate)
    whole = read_all(path)[0]
    with open_source(path, reading=Reading(start)) as source:
        source.scan(Scan(*source.frame_shape[1::-1], 0.065))
        scanned = list(source)
    for frame in scanned:
        assert frame.time == pytest.approx(whole[frame.index].time)
        assert cv2.absdiff(frame.image, whole[frame.index].image).mean() < 1
    steps = np.diff([frame.time for frame in scanned[1:]])  # the first is read on opening
    assert 0.065 <= steps.min() <= steps.max() < 2 * 0.065
    assert (source.frames_read, source.warnings) == (60, [])


def test_about_half_of_a_pyramid_of_b_frames_is_not_decoded(tmp_path):
    path = with_b_frames(tmp_path / "a.mp4", 3)
    with av.open(str(path)) as file:
        decoder = Decoder(path, file, file.streams.video[0], pytest.fail)
        pictures, stamps, _ = zip(*decoder.frames(gap=lambda: 0.1), strict=True)
    assert stamps == pytest.approx(np.arange(60) / 25)
    assert 25 <= pictures.count(None) <= 30
    assert not any(a is None and b is None for a, b in itertools.pairwise(pictures))


def test_a_scan_at_a_given_slow_rate_loses_no_frame(tmp_path):
    path = with_b_frames(tmp_path / "a.mp4", 3)
    with open_source(path, frame_rate=5, reading=Reading(retime=True)) as source:
        source.scan(Scan(*source.frame_shape[1::-1], 0.065))
        assert [frame.index for frame in source] == list(range(60))
