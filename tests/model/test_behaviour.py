"""What the default preset does in generated scenes with known truth."""

import cv2
import numpy as np
import pytest

import prost
from tests.scenes import (
    BLUE,
    HEIGHT,
    RED,
    WIDTH,
    box,
    painted,
    run,
    shifted,
    shoot,
    texture,
    walker,
)

BACKDROP = texture()
PLAIN = np.full_like(BACKDROP, 110)
Y, X = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)
PATCH = box(40, 40, 80, 60)[..., None]


def crossing(backdrop=lambda time: BACKDROP, camera=lambda picture, time: picture, **walk):
    colour, start = walk.pop("colour", RED), walk.pop("start", 40)

    def scene(time):
        inside = walker(time, start, **walk)
        return camera(painted(backdrop(time), inside, colour), time), inside

    return scene


def standing(backdrop=BACKDROP, colour=RED, leaves=10**6):
    """Walks in, and stands from frame 63."""

    def scene(time):
        inside = box(min(2 * time - 56, 70) + 2 * max(0, time - leaves), 50)
        return painted(backdrop, inside, colour), inside

    return scene


def leaves(seed=0):
    random = np.random.default_rng(seed)

    def flutter():
        field = cv2.resize(random.standard_normal((40, 53), np.float32), (WIDTH, HEIGHT))
        return PATCH * field[..., None] * np.float32([30, 50, 35])

    return flutter


def test_an_object_is_found_from_the_first_frames():
    result = run(crossing(start=2), 30)
    assert result.f_measure() > 0.95
    assert not result.masks[0].any()


def test_a_slow_object_is_not_learned():
    assert run(crossing(start=20, speed=0.15), 400).f_measure(100) > 0.95


def crowd(backdrop, people=12):
    def scene(time):
        picture, truth = backdrop, np.zeros((HEIGHT, WIDTH), bool)
        for number in range(people):
            speed = (1.5 + number % 3 / 2) * (-1) ** number
            inside = box((53 * number + speed * time) % 176 - 16, 8 * number)
            picture = painted(picture, inside, (RED, BLUE, (30, 200, 60))[number % 3])
            truth |= inside
        return picture, truth

    return scene


@pytest.mark.parametrize(
    "backdrop",
    [BACKDROP, PLAIN],
    ids=["textured", "plain"],
)
def test_a_scene_that_is_never_empty_gives_a_clean_background(backdrop):
    result = run(crowd(backdrop), 100)
    assert result.f_measure(60) > 0.97
    assert (np.abs(result.subtractor.getBackgroundImage() - backdrop) > 25).mean() < 0.005


@pytest.mark.parametrize("colour", [RED, (70, 70, 70)])
def test_someone_who_stands_stays_and_leaves_no_ghost(colour):
    result = run(standing(colour=colour, leaves=500), 560)
    assert result.f_measure(490, 500) > 0.97
    assert result.false_share() < 0.005


def test_hold_frames_is_how_long_they_stay():
    result = run(standing(leaves=250), 250, hold_frames=100)
    assert result.f_measure(140, 150) > 0.95
    assert not result.masks[170:250].any()


def test_who_was_held_too_long_leaves_no_lasting_ghost():
    assert run(standing(leaves=250), 320, hold_frames=100).false_share(275) < 0.002


@pytest.mark.parametrize("backdrop", [BACKDROP, PLAIN], ids=["textured", "plain"])
@pytest.mark.parametrize("departure", [10, 200])
def test_the_place_of_an_object_that_was_there_at_the_start_clears(backdrop, departure):
    def scene(time):
        inside = box(40 + 2 * max(0, time - departure), 40, 36, 24)
        return painted(backdrop, inside, BLUE), inside

    assert run(scene, departure + 60).f_measure(departure + 30) > 0.95


def test_leaves_are_background():
    flutter = leaves()
    result = run(crossing(lambda time: BACKDROP + flutter(), start=60), 160)
    assert result.f_measure(60) > 0.95
    assert result.changes == []


def test_leaves_that_start_to_move_do_not_stay_in_the_mask():
    flutter = leaves()
    result = run(crossing(lambda time: BACKDROP + (time > 100) * flutter(), start=60), 400)
    assert result.false_share(101, 110) > 0.005  # or there would be nothing to learn
    assert result.f_measure(320) > 0.95


@pytest.mark.parametrize(
    ("camera", "noise"),
    [
        pytest.param(lambda picture, time: picture @ [0.1, 0.2, 0.7], 2, id="grey"),
        pytest.param(lambda picture, time: picture[..., 2] * 0.15 + 100, 1.5, id="thermal"),
        pytest.param(
            lambda picture, time: picture * 0.08,
            1.5,
            id="near-black",
        ),
        pytest.param(lambda picture, time: picture, 15, id="noisy"),
    ],
)
def test_poor_pictures_need_no_other_settings(camera, noise):
    result = run(crossing(camera=camera, colour=(40, 40, 250)), 120, noise)
    assert result.f_measure() > 0.9
    assert result.false_share() < 0.02


def test_shadows_are_background():
    def scene(time):
        inside = walker(time, 40, top=30)
        shadow = np.roll(inside, (32, 4), (0, 1)) | np.roll(inside, (32, 16), (0, 1))
        return painted(BACKDROP * (1 - 0.4 * shadow[..., None]), inside), inside

    assert (
        run(scene, 120).f_measure() > 0.95 > 0.6 > run(scene, 120, ignore_shadows=False).f_measure()
    )


DETAILED = 2 * texture(grain=0.7) - 125
SHAKE = np.random.default_rng(1).normal(0, 1.8, (300, 2))
MOVING_BACKDROPS = {
    "shake": lambda time: shifted(DETAILED, *SHAKE[time]),
    "drifting light": lambda time: BACKDROP * (1 + np.sin(time / 12) * (X / 320 - 0.25))[..., None],
    "repeating motion": lambda time: BACKDROP + PATCH * 45 * np.sin(Y / 2 + 0.6 * time)[..., None],
}


@pytest.mark.parametrize("name", MOVING_BACKDROPS)
def test_the_tracker_finds_a_faint_object_on_a_changing_background(name):
    def scene(time):
        inside = walker(time, 200)
        return painted(MOVING_BACKDROPS[name](time), inside, (150, 150, 150)), inside

    bare = {"rank": 0, "fit_light": False, "stabilise": False}
    whole, without = (run(scene, 290, **parts).f_measure(200) for parts in ({}, bare))
    print(f"{name}: {whole:.2f} with the tracker, {without:.2f} without")
    assert whole > max(0.9, min(without + 0.02, (without + 1) / 2))  # or half of its errors


def full_hd(draw):
    backdrop = texture(height=1080, width=1920, grain=6)

    def scene(time):
        inside = np.zeros((1080, 1920), np.uint8)
        if time >= 6:
            draw(inside, time)
        return painted(backdrop, inside > 0), inside > 0

    return scene


def test_outlines_at_1080p_follow_the_object():
    scene = full_hd(lambda inside, time: cv2.circle(inside, (400 + 23 * time, 500), 90, 1, -1))
    result = run(scene, 10)
    wrong = (result.masks != result.truths)[6:].sum() / 4
    assert wrong / (2 * np.pi * 90) < 1  # pixels, along the outline; a cell has ten


@pytest.mark.parametrize(("preset", "least"), [("default", 0.75), ("accurate", 0.85)])
def test_a_person_20_pixels_tall_is_found_at_1080p(preset, least):
    def draw(inside, time):
        inside[601:621, 700 + 2 * time : 707 + 2 * time] = 1

    assert run(full_hd(draw), 12, preset=preset).f_measure() > least


@pytest.mark.parametrize("size", [(240, 320), (483, 641), (720, 1280)])
def test_accurate_has_better_outlines_than_default(size):
    """A patterned star. Of a smooth shape, `default` leaves next to nothing to mend."""
    backdrop, unit = texture(0, *size, grain=size[0] / 200), size[0] / 240
    coat = (2 * texture(5, *size, grain=0.6 * unit) - 150) * np.float32([0.5, 0.6, 1.3])

    def scene(time):
        inside, x = np.zeros(size, np.uint8), round(unit * (7 * time - 80))
        angles, radii = np.arange(24) * np.pi / 12 + time / 9, unit * np.tile([55, 22], 12)
        corners = x + radii * np.cos(angles), 120 * unit + radii * np.sin(angles)
        cv2.fillPoly(inside, [np.column_stack(corners).astype(np.int32)], 1)
        return np.where(inside[..., None], np.roll(coat, x, 1), backdrop), inside > 0

    default, accurate = (run(scene, 28, preset=preset) for preset in ("default", "accurate"))
    wrong = [(result.masks != result.truths)[18:].sum() for result in (default, accurate)]
    assert wrong[1] < 0.8 * wrong[0]


def test_a_swinging_twig_does_not_fade_from_the_background():
    """Even if its cells are in the mask whenever it is there."""
    subtractor, twig = prost.BackgroundSubtractor(backend="cpu"), box(70, 50, 14, 14)
    for frame, _ in shoot(lambda time: (PLAIN + 100, None), 120):
        subtractor.apply(frame)
    state = subtractor._model.state
    state.covariance[[0, 3, 5]] += 0.1 * twig.ravel()
    state.unrest[twig.ravel()] = 0.05
    for frame, _ in shoot(lambda time: (painted(PLAIN + 100, twig, (20, 40, 50)), None), 80):
        subtractor.apply(frame)
    assert (subtractor.getBackgroundImage()[twig].mean() - 210) / (37 - 210) > 0.4


def test_sensitivity_trades_faint_objects():
    def scene(time):
        inside = walker(time, 40)
        return painted(
            np.float32([0, 20, 40]) + 60 + X[..., None] * (Y[..., None] < 30), inside, (73, 93, 113)
        ), inside

    low, usual, high = (run(scene, 80, sensitivity=value) for value in (0.1, 0.5, 0.9))
    assert low.f_measure() < 0.1 and usual.f_measure() > 0.9
    missed, usually = ((~each.masks[each.truths]).mean() for each in (high, usual))
    assert high.f_measure() > 0.9 and missed < 0.6 * usually
    assert high.false_share() < 0.015


def test_false_area_does_not_grow_on_an_empty_restless_scene():
    """A false blob that kept its own cells from learning would stay, and gather more."""
    random, shape = np.random.default_rng(0), (72, 96)
    crown, (y, x) = 2 * texture(3, *shape, grain=0.5) - 125, np.indices(shape, np.float32)
    bends = cv2.resize(random.standard_normal((5, 6, 4), np.float32), shape[::-1])
    gusts = np.exp(0.5 * cv2.resize(random.standard_normal((1, 100)), (10_000, 1))[0])
    swings = gusts[:, None] * cv2.resize(random.standard_normal((2000, 4)), (4, 10_000))

    def scene(time):
        shift = (x < 64)[..., None] * bends * swings[time].astype(np.float32)
        across, down = x + shift[..., 0] + shift[..., 1], y + shift[..., 2] + shift[..., 3]
        return cv2.remap(crown, across, down, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT), None

    subtractor = prost.BackgroundSubtractor(backend="cpu", scene_changes=False)
    areas = np.array([subtractor.apply(frame).mean() / 255 for frame, _ in shoot(scene, 10_000)])
    early, late = areas[200:3200].mean(), areas[7000:].mean()
    assert late <= early + 0.001 and late < 0.005


def test_the_light_does_not_run_away_on_glittering_water():
    """The gains and the field can undo each other, and lopsided noise pushes them apart."""
    random, shape = np.random.default_rng(0), (72, 96)
    lake = texture(3, *shape) / 4

    def scene(time):
        ripples = cv2.resize(random.standard_normal((40, 30), np.float32), (96, 48))
        picture = lake.copy()
        picture[24:] = 170 + 45 * np.tanh(2 * ripples + 1)[..., None]
        return picture, None

    subtractor = prost.BackgroundSubtractor(backend="cpu")
    for frame, _ in shoot(scene, 1000):
        subtractor.apply(frame)
    assert abs(subtractor._model.state.field.mean()) < 0.25


CLOUD = cv2.resize(np.random.default_rng(2).random((4, 30), np.float32), (1200, HEIGHT))
MOVING_LIGHT = {
    "clouds": lambda time: 1 - 0.45 * (3 * CLOUD[:, 2 * time :][:, :WIDTH] - 1.2).clip(0, 1),
    "a beam": lambda time: (
        0.5 + 0.8 * np.exp(-((X - 7 * time % 300 + 70) ** 2 + (Y - 70) ** 2) / 900)
    ),
    "exposure that clips": lambda time: np.full_like(X, (1, 1.5, 0.7, 1.3)[time // 25 % 4]),
}


@pytest.mark.parametrize("name", MOVING_LIGHT)
def test_moving_light_is_fitted_and_spares_the_object(name):
    scene = crossing(camera=lambda picture, time: picture * MOVING_LIGHT[name](time)[..., None])
    result = run(scene, 200)
    assert result.f_measure(40) > 0.95
    for mask, truth in zip(result.masks[45:], result.truths[45:], strict=True):
        assert truth.sum() < 200 or mask[truth].mean() > 0.8


@pytest.mark.parametrize(
    "backdrop",
    [BACKDROP, PLAIN],
    ids=["textured", "plain"],
)
def test_a_dot_of_nine_cells_is_found(backdrop):
    def scene(time):
        inside = box(2 * time - 40, 60, 3, 3)
        return painted(backdrop, inside, (40, 40, 50)), inside

    assert run(scene, 80).f_measure(25) > 0.85


def test_shadows_can_be_marked_as_opencv_marks_them():
    shadow = box(64, 62, 36, 22)

    def scene(time):
        inside, there = box(60, 30), time >= 30
        return painted(BACKDROP * (1 - 0.4 * there * shadow[..., None]), inside & there), None

    plain, marking = prost.BackgroundSubtractor(), prost.BackgroundSubtractor(mark_shadows=True)
    for frame, _ in shoot(scene, 33):
        objects, marked = plain.apply(frame), marking.apply(frame)
    assert set(np.unique(objects)) == {0, 255} and set(np.unique(marked)) == {0, 127, 255}
    np.testing.assert_array_equal(marked == 255, objects == 255)
    assert (marked[~shadow] == 127).mean() < 0.01
    assert (marked[shadow] == 127).mean() > 0.8
