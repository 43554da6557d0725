import json

import cv2
import numpy as np
import pytest
from PIL import Image

from prost.errors import InputError
from prost.events.roi import Roi

SHAPE = (240, 360)
BOX = np.zeros(SHAPE, np.uint8)
BOX[40:121, 60:181] = 255


def from_json(tmp_path, content):
    (tmp_path / "a.json").write_text(json.dumps(content))
    return Roi([str(tmp_path / "a.json")]).mask(SHAPE)


@pytest.mark.parametrize("points", ["0,0.3 1.001,0.3 1,1 0,1", "-0.1,0.3 1.2,0.3 1.2,1.5 -0.1,1.5"])
def test_fractions_may_overshoot(points):
    mask = Roi([points]).mask(SHAPE)
    assert mask[72:].all() and not mask[:72].any()


def test_labelme_is_scaled_from_its_picture(tmp_path):
    shapes = [{"points": [[120, 80], [360, 240]], "shape_type": "rectangle"}]
    content = {"shapes": shapes, "imageWidth": 720, "imageHeight": 480}
    assert np.array_equal(from_json(tmp_path, content), BOX)
    with pytest.raises(InputError, match="720x720, which is not the shape"):
        from_json(tmp_path, content | {"imageHeight": 720})


@pytest.mark.parametrize("paint", [(255, 255, 255), (0, 0, 0), (255, 0, 0)])
@pytest.mark.parametrize("hidden", [0, 255])
@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_a_mask_drawn_in_alpha(tmp_path, paint, hidden, mode):
    pixels = np.where(BOX[..., None], (*paint, 160), (*[hidden] * 3, 0)).astype(np.uint8)
    Image.fromarray(pixels).convert(mode).save(tmp_path / "a.png")
    assert np.array_equal(Roi([str(tmp_path / "a.png")]).mask(SHAPE), BOX)


def test_white_on_black_with_a_transparent_corner(tmp_path):
    pixels = np.dstack([BOX, BOX, BOX, BOX | 255])
    pixels[:9, :9] = 255, 255, 255, 0
    Image.fromarray(pixels).save(tmp_path / "a.png")
    assert np.array_equal(Roi([str(tmp_path / "a.png")]).mask(SHAPE), BOX)


def test_very_many_points(tmp_path):
    random, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 200_000)
    circle = (180, 120) + 100 * np.c_[np.cos(angles), np.sin(angles)]
    mask = from_json(tmp_path, (circle + random.normal(0, 0.3, circle.shape)).round(1).tolist())
    assert mask[cv2.circle(0 * BOX, (180, 120), 97, 255, -1) > 0].all()
    assert not mask[cv2.circle(0 * BOX, (180, 120), 103, 255, -1) == 0].any()
    scribble = random.integers((60, 40), (181, 121), (200_000, 2))
    assert np.array_equal(from_json(tmp_path, scribble.tolist()), BOX)


@pytest.mark.parametrize("points", ["0,0 2.5,0 2.5,2 0,2", "10,10 100,100 200,200"])
def test_a_region_that_can_hold_no_object(points):
    with pytest.raises(InputError, match="too small"):
        Roi([points]).mask(SHAPE)
    assert not Roi([], [points]).mask(SHAPE).all()
    with pytest.raises(InputError, match="leaves too little"):
        Roi([], ["1,0 400,0 400,300 1,300"]).mask(SHAPE)
