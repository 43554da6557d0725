"""After looking ahead, masks are right from the first frame."""

import numpy as np
import pytest

from prost import BackgroundSubtractor, ProstError
from prost.model.stretch import Sampler
from tests.scenes import BLUE, Run, box, painted, shifted, shoot, texture, walker, walking

BACKDROP = texture()


def run_ahead(scene, frames, *, masks=None, **settings):
    images, truths = zip(*shoot(scene, frames), strict=True)
    subtractor = BackgroundSubtractor(**settings)
    subtractor.look_ahead(iter(images))
    found = [subtractor.apply(image) > 0 for image in images[:masks]]
    return Run(np.array(found), np.array(truths[:masks]), [], subtractor)


def never_empty(time):
    inside = walker(time + 30, top=10) | walker(time + 60, top=70)
    return painted(BACKDROP, inside), inside


def standing(time):
    inside = box(30 + 4 * max(time - 85, 0), 30, 30, 70)
    return painted(BACKDROP, inside, texture(1) * BLUE / 255), inside


def bag_left(time):
    inside = walker(time + 30) | (box(100, 90, 16, 14) & (time > 80))
    return painted(BACKDROP, inside), inside


def panning(time, wide=texture(width=300)):  # noqa: B008
    inside = walker(time + 30, speed=1)
    return painted(wide[:, time : time + 160], inside), inside


def cut(time):
    inside = walker(time + 30)
    return painted(BACKDROP if time < 20 else texture(1), inside), inside


def lights_out(time):
    inside = walker(time + 30)
    return painted(BACKDROP, inside) * (1 if time < 20 else 0.1), inside


def shaking(time):
    picture, inside = never_empty(time)
    return shifted(picture, *np.random.default_rng(time).uniform(-2, 2, 2) * (time > 0)), inside


@pytest.mark.parametrize("scene", [never_empty, standing, bag_left])
def test_every_mask_is_right(scene):
    result = run_ahead(scene, 100)
    assert min(result.f_measure(0, 1), result.f_measure(), result.f_measure(90)) > 0.9
    assert result.false_share() < 0.01


@pytest.mark.parametrize("scene", [panning, cut, lights_out, shaking])
def test_the_start_is_the_opening_view(scene):
    assert run_ahead(scene, 100, masks=1).f_measure() > 0.9


def test_grpca_learns_a_repeating_motion_before_the_first_mask():
    stripes = np.arange(160, dtype=np.float32)[None, :, None] / 2

    def empty(time):
        return BACKDROP + 45 * np.sin(stripes + time) * box(0, 40, 160, 50)[..., None]

    def error(batch_frames):
        scene = lambda time: (painted(empty(time), walker(time + 30)), None)  # noqa: E731
        subtractor = run_ahead(scene, 64, masks=3, batch_frames=batch_frames).subtractor
        return np.abs(subtractor.getBackgroundImage() - empty(2))[40:90].mean()

    assert error(64) < 3
    assert error(0) > 15


def test_a_first_frame_that_is_all_covered_is_no_other_scene():
    def scene(time):
        inside = box(max(0, 12 * (time - 8)), 0, 160, 120)
        return painted(BACKDROP, inside, texture(time + 1, grain=3) * BLUE / 255), inside

    result = run_ahead(scene, 40)
    assert min(result.f_measure(0, 6), result.f_measure(10)) > 0.8


def test_blank_frames_at_the_start_are_passed_over():
    def scene(time):
        picture, inside = never_empty(time)
        return picture * (time > 1), inside

    assert run_ahead(scene, 60, masks=20).f_measure(10) > 0.9


@pytest.mark.parametrize("shape", [(1, 1), (2, 300, 3), (7, 5, 4), (33, 47)])
@pytest.mark.parametrize("count", [1, 17])
@pytest.mark.parametrize(("kind", "top"), [("u1", 255), ("u2", 0), ("u2", 900)])
def test_a_still_picture_of_any_kind_has_empty_masks(shape, count, kind, top):
    frame = (np.random.default_rng(0).random(shape) * top).astype(kind)
    subtractor = BackgroundSubtractor()
    subtractor.look_ahead([frame] * count)
    assert not subtractor.apply(frame).any()
    assert np.isfinite(subtractor.getBackgroundImage()).all()


def test_a_plain_passer_by_is_not_pieced_into_the_background_of_a_belt():
    y, x, _ = np.indices((120, 160, 1))

    def scene(time):
        inside = box(12 + 1.2 * time, 50)
        belt = 45 * np.sin(x / 2 + time) * (abs(y - 65) < 25)
        return painted(BACKDROP + belt, inside, (150, 150, 150)), inside

    assert run_ahead(scene, 100).f_measure() > 0.85


def test_a_blank_bar_beside_noise_leaves_the_model_finite():
    frames = np.random.default_rng(0).normal(120, 9, (24, 60, 80, 3)).astype(np.uint8)
    frames[:, 30:] = 0
    subtractor = BackgroundSubtractor()
    subtractor.look_ahead(frames)
    assert all(np.isfinite(array).all() for array in subtractor._model.state)


def test_the_frames_may_share_one_buffer_and_the_start_can_be_saved(tmp_path):
    frames = walking(20, start=-10)
    buffer, plain, reusing = frames[0].copy(), BackgroundSubtractor(), BackgroundSubtractor()
    plain.look_ahead(np.stack(frames))
    reusing.look_ahead(np.add(frame, 0, out=buffer) for frame in frames)
    reusing.save(tmp_path / "model.npz")
    mask = BackgroundSubtractor.load(tmp_path / "model.npz").apply(frames[0])
    assert mask.any()
    assert np.array_equal(mask, plain.apply(frames[0]))


def test_the_torch_backend_starts_alike():
    pytest.importorskip("torch")
    result = run_ahead(never_empty, 20, masks=2, backend="torch")
    assert result.f_measure() > 0.9


def test_bad_frames_leave_the_model_as_it_was():
    frames, subtractor = walking(3), BackgroundSubtractor()
    subtractor.look_ahead([])
    assert subtractor.needs_start
    subtractor.apply(frames[0])
    before = subtractor.getBackgroundImage()
    for bad, cause in (
        ([frames[1], None], "is None"),
        ([frames[1], frames[2][:50]], "the first has"),
        (frames[1], "many frames"),
        (None, "many frames"),
    ):
        with pytest.raises(ProstError, match=cause):
            subtractor.look_ahead(bad)
    assert not subtractor.needs_start
    assert np.array_equal(subtractor.getBackgroundImage(), before)
    with pytest.raises(ProstError, match="causal"):
        BackgroundSubtractor("thesis").look_ahead(frames)


@pytest.mark.parametrize("count", [1, 64, 750, 20000])
def test_the_sample_is_bounded_and_leaves_no_long_gap(count):
    sampler = Sampler(64)
    kept = {slot: number for number in range(count) if (slot := sampler.slot()) is not None}
    numbers = [kept[slot] for slot in sampler.in_order()]
    assert numbers == sorted(kept.values())
    assert (numbers[0], len(numbers)) == (0, min(count, 64))
    assert np.diff([*numbers, count]).max() <= max(1, count / 20)


@pytest.mark.parametrize("seed", range(12))
def test_frames_with_nothing_in_common_give_a_usable_model(seed):
    random = np.random.default_rng(seed)
    shape = random.choice([2, 9, 20]), *random.choice([1, 3, 8, 40, 70], 2), 3
    frames = random.integers(0, 256, shape, np.uint8) * (random.random((shape[0], 1, 1, 1)) < 0.8)
    subtractor = BackgroundSubtractor()
    subtractor.look_ahead(frames)
    assert subtractor.apply(frames[0]).shape == shape[1:3]
    assert all(np.isfinite(array).all() for array in subtractor._model.state)
