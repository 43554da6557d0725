"""Colours, the shape of pixels, streams and gaps, from the input through to clips."""

import shutil
import subprocess
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from prost.errors import InputError
from prost.events.clips import ClipRecorder
from prost.events.pictures import picture_size
from prost.video.frames import Result
from prost.video.pyav import CAN_COPY
from prost.video.source import Reading
from tests.video.clips import play, read_all, write_video

COLOURS = np.uint8([[200, 40, 40], [40, 200, 40], [40, 40, 200], [128, 128, 128], [30, 30, 30]])
needs_copying = pytest.mark.skipif(not CAN_COPY, reason="this PyAV cannot copy")


def ffmpeg(words, *more):
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    command = ["ffmpeg", "-v", "error", "-y", *words.split(), *more]
    errors = subprocess.run(command, capture_output=True).stderr
    if b"No such filter" in errors:
        pytest.skip("this ffmpeg has no zscale")
    assert not errors


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clip_of(path, tmp_path, *, copy):
    frames, source = read_all(path, reading=Reading(packets=True))
    clips = ClipRecorder(source.frame_rate, 0, copy=copy, pixel_aspect=source.pixel_aspect)
    for f in frames:
        clips.add(Result(f.index, f.time, f.duration, f.image, f.image, packets=f.packets), 0)
        if f.index == 0:
            clips.start(tmp_path / "clips/event.mp4", 0)
    return clips.finish()


@pytest.mark.parametrize(
    ("matrix", "transfer", "primaries", "pixels", "levels"),
    [
        ("bt2020nc", "smpte2084", "bt2020", "yuv420p10le", "limited"),
        ("bt2020nc", "arib-std-b67", "bt2020", "yuv420p10le", "limited"),
        ("ictcp", "smpte2084", "bt2020", "yuv420p10le", "limited"),
        ("ycgco", "bt709", "bt709", "yuv420p", "limited"),
        ("ycgco", "bt709", "bt709", "yuv444p10le", "full"),
        ("chroma-derived-nc", "bt709", "bt709", "yuv420p", "limited"),
    ],
)
def test_colours_are_those_that_were_encoded(matrix, transfer, primaries, pixels, levels):
    cv2.imwrite("bars.png", np.tile(COLOURS.repeat(32, 0), (32, 1, 1)))
    scale = f"zscale=min=gbr:tin=bt709:pin=bt709:rin=full:m={matrix}:t={transfer}:p={primaries}"
    tags = f"-qp 1 -colorspace {matrix} -color_trc {transfer} -color_primaries {primaries}"
    ffmpeg(f"-i bars.png -vf format=gbrp,{scale}:r={levels}:npl=203,format={pixels} {tags} a.mp4")
    (frame,), source = read_all("a.mp4")
    found = frame.image[16, 16::32] / (np.iinfo(frame.image.dtype).max / 255)
    # For HLG, zscale and prost each approximate the display's response.
    assert np.abs(found - COLOURS).max() < (12 if transfer == "arib-std-b67" else 6)
    assert source.warnings == []


@pytest.mark.parametrize("copy", [False, pytest.param(True, marks=needs_copying)])
@pytest.mark.parametrize(
    ("codec", "making"),
    [
        ("libx264", "-vf setsar=2 a.mp4"),
        ("libx264", "-c copy -aspect 8:3 a.mkv"),
        ("mpeg4", "-c:v mjpeg -vf setsar=2 -strict -1 a.avi"),
    ],
)
def test_clips_keep_the_shape_of_pixels(tmp_path, codec, making, copy):
    write_video("plain.mp4", codec=codec)
    ffmpeg(f"-i plain.mp4 {making}")
    with av.open(clip_of(making.split()[-1], tmp_path, copy=copy)) as clip:
        assert clip.streams.video[0].sample_aspect_ratio == Fraction(2)


def test_pictures_have_square_pixels():
    assert picture_size((240, 360), 2) == (640, 213)
    assert picture_size((480, 720), 8 / 9) == (640, 480)


@needs_copying
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_copied_hevc_is_tagged_for_apples_players(tmp_path, name):
    clip = clip_of(write_video(name, codec="libx265"), tmp_path, copy=True)
    assert (b"hvc1" in clip.read_bytes(), b"hev1" in clip.read_bytes()) == (True, False)
    assert np.array_equal(play(clip)[0], play(tmp_path / name)[0])


@needs_copying
def test_copied_hevc_goes_on_in_another_file_when_its_size_changes(tmp_path):
    parts = [
        write_video(
            tmp_path / f"{side}.hevc", [np.zeros((side, side, 3), np.uint8)] * 12, codec="libx265"
        )
        for side in (64, 96)
    ]
    (tmp_path / "a.hevc").write_bytes(b"".join(part.read_bytes() for part in parts))
    clip_of("a.hevc", tmp_path, copy=True)
    shapes = [np.shape(play(clip)[0]) for clip in sorted(tmp_path.glob("clips/*"), reverse=True)]
    assert shapes == [(12, 64, 64, 3), (12, 96, 96, 3)]


@pytest.mark.parametrize("copy", [False, pytest.param(True, marks=needs_copying)])
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_clip_leaves_out_a_gap(tmp_path, name, copy):
    path = write_video(name, times=[n / 25 + 3600 * (n >= 15) for n in range(30)])
    frames, source = read_all(path)
    assert (frames[15].time, frames[14].duration) == pytest.approx((3600.6, 0.04))
    assert source.frame_rate == pytest.approx(25)
    images, _, seconds = play(clip_of(path, tmp_path, copy=copy))
    assert (len(images), seconds) == (30, pytest.approx(1.2, abs=0.2))


def test_streams_are_named_and_can_be_chosen():
    ffmpeg("-filter_complex color=black:64x48:d=0.2;color=white:64x48:d=0.2 a.mkv")
    frames, source = read_all("a.mkv")
    assert (frames[0].image.max(), "--stream" in source.warnings[0]) == (0, True)
    frames, source = read_all("a.mkv", reading=Reading(stream=2))
    assert (frames[0].image.min() > 250, source.warnings) == (True, [])
    with pytest.raises(InputError, match="no stream 3"):
        read_all("a.mkv", reading=Reading(stream=3))
