import av
import numpy as np
import pytest
from PIL import Image

from prost.errors import OutputError
from prost.video import draw
from prost.video.frames import Result
from prost.video.sinks import MaskSink, VideoWriter
from tests.video.clips import play


@pytest.mark.parametrize("shape", [(1, 1), (7, 13), (1080, 1920)])
def test_mask_is_an_eight_bit_grey_png(tmp_path, shape):
    mask = (np.random.default_rng(0).integers(0, 2, shape, np.uint8) * 255)[:, ::-1]
    MaskSink(tmp_path / "masks").write(Result(4, 0, 1, mask, mask))
    (path,) = (tmp_path / "masks").iterdir()
    assert path.name == "bin000005.png"
    with Image.open(path) as image:
        image.verify()
    with Image.open(path) as image:
        assert image.mode == "L"
        assert np.array_equal(image, mask)


def test_video_keeps_times_length_and_colour(tmp_path):
    path, times = tmp_path / "a.mp4", [0, 0.04, 0.5, 0.51, 3, 20000]
    with VideoWriter(path, 25) as writer:
        for time in times:
            writer.write(np.full((48, 64, 3), (30, 120, 220), np.uint8), 7 + time, 0.25)
        assert not path.exists()
    images, shown, length = play(path)
    assert shown == pytest.approx(times)
    assert length == pytest.approx(20000.25)
    assert images[2][9, 9] == pytest.approx(np.array((30, 120, 220)), abs=4)
    assert list(tmp_path.iterdir()) == [path]


def test_video_suits_browsers(tmp_path):
    path = tmp_path / "a.mp4"
    with VideoWriter(path, 25, pixel_aspect=12 / 11) as writer:
        writer.write(np.zeros((48, 64), np.uint16), 0)
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        assert (stream.codec_context.name, stream.codec_context.pix_fmt) == ("h264", "yuv420p")
        assert float(stream.sample_aspect_ratio) == 12 / 11
    assert path.read_bytes().find(b"moov") < path.read_bytes().find(b"mdat")


@pytest.mark.parametrize(
    ("shape", "even"), [((1, 1), (2, 2)), ((33, 7), (34, 8)), ((2160, 3840), (2160, 3840))]
)
def test_video_of_any_size(tmp_path, shape, even):
    with VideoWriter(tmp_path / "a.mp4", 0.01) as writer:
        writer.write(np.zeros(shape, np.uint8), 0)
    images, _, length = play(tmp_path / "a.mp4")
    assert (images[0].shape[:2], length) == (even, 100)


def test_failing_encoder_is_an_error_and_leaves_no_file(tmp_path):
    with pytest.raises(OutputError, match=r"a\.mp4"), VideoWriter(tmp_path / "a.mp4", 25) as writer:
        writer.write(np.zeros((2, 40000), np.uint8), 0)  # too wide for H.264
    assert not list(tmp_path.iterdir())


def test_narrow_range_is_stretched_despite_a_dead_pixel():
    image = np.linspace(29000, 29400, 100 * 100).astype(np.uint16).reshape(100, 100)
    image[0, 0] = 0
    shown = draw.to_display(image)
    assert (shown[0, 1, 0], shown[-1, -1, 0]) == (0, 255)
    assert abs(int(shown[50, 0, 0]) - 128) < 3


def test_wide_range_is_not_stretched():
    image = np.array([[20 * 257, 200 * 257]] * 9, np.uint16)
    assert draw.to_display(image)[0, :, 0].tolist() == [20, 200]


def test_drawing_touches_only_the_right_pixels_of_a_copy():
    image, mask = np.full((20, 30, 3), 100, np.uint8), np.zeros((20, 30), np.uint8)
    mask[5:12, 8:20] = 255
    assert np.array_equal((draw.overlay(image, mask) != 100).any(2), mask > 0)
    assert np.array_equal(draw.foreground(image, mask)[..., 0], (mask > 0) * 100)
    assert (image == 100).all()
