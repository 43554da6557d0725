"""Changes of the whole picture, and the close objects that look like one."""

import numpy as np
import pytest

from prost import BackgroundSubtractor
from tests.scenes import BLUE, HEIGHT, WIDTH, box, painted, run, shifted, shoot, texture, walker

ROOM = texture()
COAT = texture(3, grain=2) * np.float32([0.2, 0.4, 0.9])
Y, X = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)[..., None]
SPOT = 0.4 + 0.6 * ((X - 110) ** 2 + (Y - 40) ** 2 < 3000)


def crossing(camera, start=40):
    def scene(time):
        inside = walker(time, start)
        return camera(painted(ROOM, inside), time), inside

    return scene


def covered(inside):
    return np.where(inside[..., None], COAT, ROOM), inside


@pytest.mark.parametrize(
    ("width", "speed"), [(105, 999), (120, 40), (200, 20)], ids=["at once", "quickly", "all of it"]
)
def test_someone_close_to_the_lens_is_an_object(width, speed):
    def scene(time):
        return covered(box(0, 0, min(width, speed * max(0, min(time - 29, 140 - time))), HEIGHT))

    result = run(scene, 160)
    assert result.f_measure() > 0.9
    assert result.false_share(142) < 0.005
    assert result.changes == []


def test_a_lasting_cover_is_learned_and_the_room_known_again_behind_it():
    subtractor, bag, found = BackgroundSubtractor(), box(60, 50, 25, 30), []

    def scene(time):
        picture, inside = covered(box(0, 0, 30 * max(0, time - 29), HEIGHT))
        return (painted(ROOM, bag, BLUE), bag) if time >= 110 else (picture, inside)

    for time, (frame, _) in enumerate(shoot(scene, 115)):
        found.append(subtractor.apply(frame, time=time / 2.5) > 0)
    assert found[70].mean() > 0.75 and not found[100].any()
    assert (found[-1] != bag).mean() < 0.005


@pytest.mark.parametrize(
    ("light", "changes"),
    [
        pytest.param(0.02, [40, 100], id="dark"),
        pytest.param(SPOT * np.float32([0.6, 1, 1.2]), [40, 100], id="warm spot"),
        pytest.param(SPOT, [40, 100], id="white spot"),
    ],
)
def test_whoever_came_in_other_light_is_seen_when_the_first_returns(light, changes):
    def scene(time):
        inside = box(70, 50) & (time >= 100)
        return painted(ROOM * (light if 40 <= time < 100 else 1), inside), inside

    result = run(scene, 115)
    assert result.changes == changes
    assert result.f_measure(101) > 0.9


def test_jumps_of_exposure_cut_no_object():
    def scene(time):
        inside = walker(time, 20) | (box(120, 10) & (time > 20))
        return painted(ROOM, inside) * (1, 1.4, 0.7, 1.2)[time // 15 % 4], inside

    result = run(scene, 100)
    assert min(result.f_measure(time, time + 1) for time in range(25, 100)) > 0.85


LAMP = 0.55 + 0.7 * np.exp(-((X - 110) ** 2 + (Y - 40) ** 2) / 3000)


def infrared(picture):
    return np.dstack([255 * (picture[..., 2] / 255) ** 0.6] * 3)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param(lambda p: 0.4 * p, lambda p: p, id="light on"),
        pytest.param(lambda p: 0.55 * p, lambda p: LAMP * p, id="lamp"),
        pytest.param(lambda p: 1.6 * p, lambda p: 0.7 * p, id="exposure"),
        pytest.param(lambda p: p, infrared, id="infrared"),
        pytest.param(infrared, lambda p: p, id="daylight"),
    ],
)
def test_a_change_of_light_is_reported_and_the_walker_found_again(before, after):
    scene = crossing(lambda p, time: (after if time >= 80 else before)(p), start=70)
    result = run(scene, 150)
    assert result.changes in ([80], [81], [82])
    assert result.false_share() < 0.5
    assert result.f_measure(110) > 0.9


@pytest.mark.parametrize(
    "view",
    [shifted(ROOM, 5, 3), shifted(ROOM, 14, 9), texture(1)],
    ids=["nudged", "knocked", "turned"],
)
def test_a_moved_camera_is_reported_and_recovers(view):
    def scene(time):
        inside = walker(time, 40)
        return painted(view if time >= 80 else ROOM, inside), inside

    result = run(scene, 220)
    assert result.changes in ([80], [81], [82])
    assert result.false_share() < 0.05
    assert result.f_measure(110) > 0.95


def test_a_flash_loses_nobody():
    def scene(time):
        truth = box(min(2 * time - 56, 70), 50)
        picture = painted(ROOM, truth)
        return (picture * 0 + 255 if time == 100 else picture), truth

    assert run(scene, 130).f_measure(102) > 0.95


def test_an_object_that_fills_half_of_the_picture_is_no_scene_change():
    def scene(time):
        inside = box(4 * time - 270, 0, 110, 100)
        return painted(ROOM, inside), inside

    result = run(scene, 120)
    assert result.f_measure() > 0.98
    assert result.changes == []
