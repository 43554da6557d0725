"""Nothing that shows is missed: faint, slow and many objects. False area is checked beside it."""

import cv2
import numpy as np
import pytest

from prost import BackgroundSubtractor
from tests.scenes import HEIGHT, WIDTH, box, painted, run, shifted, shoot, texture, walker

BACKDROP = texture()


@pytest.mark.parametrize("speed", [0.6, 3])
@pytest.mark.parametrize(("ground", "levels"), [("plain", -8), ("plain", 8), ("textured", 8)])
def test_a_small_target_of_a_few_times_the_noise_is_found(ground, levels, speed):
    shape = 2 * HEIGHT, 2 * WIDTH
    backdrop = texture(0, *shape, grain=2)[..., 1] if ground == "textured" else np.full(shape, 110)

    def scene(time):
        inside = box(40 + speed * time, 120, 14, 8, shape) & (time >= 20)
        return backdrop + levels * inside, inside

    result = run(scene, 80, noise=2)
    assert result.f_measure(30) > 0.7
    assert result.false_share(10, 20) == 0


def test_noise_alone_wakes_few_tiles_and_gives_no_mask():
    result = run(lambda time: (BACKDROP, box(0, 0, 0, 0)), 150)
    assert not result.masks[5:].any()
    assert result.subtractor._model.stages.work.tiles.mean() < 0.02


def test_two_hundred_walkers_are_found():
    random = np.random.default_rng(0)
    starts, steps = random.random((200, 2)) * (WIDTH, HEIGHT), random.normal(0, 0.4, (200, 2))
    colours = random.choice([15, 235], (200, 3))

    def scene(time):
        picture, truth = BACKDROP.copy(), np.zeros((HEIGHT, WIDTH), bool)
        places = ((starts + time * steps) % (WIDTH, HEIGHT)).astype(int)
        for (x, y), colour in zip(places[: 10 * max(0, time - 30)], colours, strict=False):
            picture[y : y + 7, x : x + 3], truth[y : y + 7, x : x + 3] = colour, True
        return picture, truth

    assert run(scene, 150).f_measure(50) > 0.9


def test_each_of_96_larvae_in_their_wells_is_found():
    plate = np.full((240, 360), 215, np.uint8)
    wells = np.dstack(np.mgrid[15:360:30, 15:240:30]).reshape(-1, 2)
    for well in wells:
        cv2.circle(plate, well, 14, 170, 1, cv2.LINE_AA)
    phases, subtractor = np.random.default_rng(0).uniform(0, 7, 96), BackgroundSubtractor()

    def scene(time):
        picture, angles = plate.copy(), phases + 0.08 * time
        places = (wells + 8 * np.column_stack([np.cos(angles), np.sin(angles)])).round().astype(int)
        for place, angle in zip(places, angles, strict=True):
            cv2.ellipse(picture, place, (2, 5), np.degrees(angle), 0, 360, 30, -1, cv2.LINE_AA)
        return picture, places

    for frame, places in shoot(scene, 120):  # noqa: B007
        mask = subtractor.apply(frame)
    assert np.count_nonzero(mask[places[:, 1], places[:, 0]]) >= 94
    assert cv2.connectedComponents(mask)[0] - 1 <= 100


@pytest.mark.parametrize(
    "settings",
    [{}, {"preset": "accurate", "ignore_shadows": False}, {"preset": "thesis", "rank": 4}],
    ids=["default", "accurate", "thesis"],
)
def test_a_higher_sensitivity_never_finds_less(settings):
    """Through faint and plain objects, flutter, a change of light and a camera that moves."""
    random = np.random.default_rng(0)

    def scene(time):
        picture = BACKDROP + 9 * box(time, 15, 9, 6)[..., None]
        picture[90:] += 25 * cv2.resize(random.standard_normal((8, 40)), (WIDTH, 30))[..., None]
        picture = painted(picture, walker(time, 10), (110, 120, 170)) * (1 if time < 50 else 0.7)
        return cv2.resize(shifted(picture, max(0, time - 70), 0), None, fx=2, fy=2), None

    frames = [frame for frame, _ in shoot(scene, 85)]
    models = [BackgroundSubtractor(sensitivity=s, **settings) for s in (0, 0.3, 0.5, 0.55, 0.8, 1)]
    masks = np.array([[model.apply(frame) > 0 for frame in frames] for model in models])
    assert not (masks[:-1] & ~masks[1:]).any()
    assert (np.diff(masks.sum(axis=(1, 2, 3))) > 0).all()


@pytest.mark.parametrize("ground", ["plain", "textured"])
def test_a_faint_target_of_the_first_frame_leaves_no_lasting_ghost(ground):
    shape = 2 * HEIGHT, 2 * WIDTH
    backdrop = texture(0, *shape, grain=8)[..., 1] if ground == "textured" else np.full(shape, 110)

    def scene(time):
        inside = box(40 + 2 * time, 120, 14, 4, shape)
        return backdrop + 12 * inside, inside

    result = run(scene, 80, noise=2)
    assert not result.masks[50:, :, :70].any()
    assert result.masks[50:][result.truths[50:]].mean() > 0.7
