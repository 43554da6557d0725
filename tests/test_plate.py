"""The plate is the empty scene, sharp, whatever stood in it."""

import cv2
import numpy as np
import pytest

from prost.plate import PlateSink
from prost.video.frames import Result
from tests.scenes import BLUE, box, painted, shifted, shoot, texture, walker

BACKDROP = texture()


def plate_of(frames, folder):
    sink = PlateSink(folder / "plate.png")
    for index, frame in enumerate(frames):
        sink.write(Result(index, index / 25, 1 / 25, frame, np.zeros(frame.shape[:2], np.uint8)))
    sink.close()
    assert [path.name for path in folder.iterdir()] == ["plate.png"]
    return cv2.imread(str(folder / "plate.png"), cv2.IMREAD_UNCHANGED)


def standing(time):
    """Someone in a patterned coat stands for 85% of the time, and a bag is left near the end."""
    picture = painted(
        BACKDROP, box(30 + 4 * max(time - 170, 0), 30, 30, 70), texture(1) * BLUE / 255
    )
    return painted(picture, box(10, 10, 14, 12) & (time > 185))


def crowd(time):
    """Each place is covered for two thirds of the time."""
    return painted(BACKDROP, np.tile((np.arange(160) + 3 * time) % 60 < 40, (120, 1)))


def exposure(time):
    return painted(BACKDROP, walker(time + 20)) * (1 - 0.3 * np.sin(time / 30) ** 2)


def cut(time):
    return painted(BACKDROP if time < 70 else texture(1), walker(time + 20))


def cut_behind_a_border(time):
    return np.where(box(0, 0, 160, 96)[..., None], cut(time), BACKDROP)


def title(time):
    return texture(1) if time < 12 else painted(BACKDROP, walker(time))


def leaves(time):
    """Dark, plain shapes cover most of the picture, and at times all of it."""
    cover = cv2.resize(texture(time, grain=4)[..., 0], (160, 120)) < 135 + 30 * np.sin(time / 9)
    return painted(BACKDROP, cover, (20, 70, 40))


@pytest.mark.parametrize("scene", [standing, crowd, exposure, cut_behind_a_border, title, leaves])
def test_no_object_is_left(scene, tmp_path):
    frames = (frame for frame, _ in shoot(lambda time: (scene(time), None), 200))
    error = np.abs(plate_of(frames, tmp_path) - BACKDROP)
    assert error.max() < 20
    assert error.mean() < 1.5


def test_it_is_sharp_at_full_size_and_under_shake(tmp_path):
    backdrop = texture(height=480, width=640, grain=3) + texture(1, 480, 640, grain=0.5) / 2 - 60
    moves = np.random.default_rng(0).integers(-12, 13, (24, 2)) * (np.arange(24) > 0)[:, None]

    def scene(time):
        inside = box(25 * time, 200, 60, 120, (480, 640))
        return shifted(painted(backdrop, inside), *moves[time]), inside

    plate = plate_of((frame for frame, _ in shoot(scene, 24)), tmp_path)
    blurred = cv2.resize(cv2.resize(backdrop, (160, 120), interpolation=cv2.INTER_AREA), (640, 480))
    assert np.abs(plate - backdrop).mean() < np.abs(blurred - backdrop).mean() / 3


@pytest.mark.parametrize("shape", [(1, 1), (2, 300, 3), (7, 5, 3), (121, 163)])
@pytest.mark.parametrize(("kind", "top"), [(np.uint8, 255), (np.uint16, 4000), (np.uint16, 0)])
@pytest.mark.parametrize("count", [1, 3])
def test_a_still_picture_is_its_own_plate(shape, kind, top, count, tmp_path):
    frame = np.random.default_rng(0).integers(0, top + 1, shape).astype(kind)
    plate = plate_of([frame] * count, tmp_path)
    assert plate.dtype == kind
    assert np.array_equal(plate, frame)
