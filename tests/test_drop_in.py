"""What programs do with a subtractor beside `apply`: copy it, treat it as MOG2, ask for more."""

import copy
import pickle
import time

import numpy as np
import pytest

from prost import BackgroundSubtractor, ProstError
from prost.subtractor import frame_details
from tests.scenes import box, painted, shifted, shoot, texture, walking

FRAMES = walking(50)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
@pytest.mark.parametrize("started", [0, 25])
def test_a_copy_gives_the_masks_of_the_original(duplicate, started):
    original = BackgroundSubtractor(backend="cpu", sensitivity=0.6)
    for frame in FRAMES[:started]:
        original.apply(frame)
    twin = duplicate(original)
    expected = [original.apply(frame) for frame in FRAMES[started:]]
    np.testing.assert_array_equal([twin.apply(frame) for frame in FRAMES[started:]], expected)
    assert np.any(expected) and twin.settings == original.settings


def test_times_in_nanoseconds_are_warned_of_and_the_model_loads(tmp_path):
    timed, plain = BackgroundSubtractor(), BackgroundSubtractor()
    with pytest.warns(UserWarning, match="too large to be seconds"):
        masks = [timed.apply(frame, time=time.time_ns()) for frame in FRAMES[:20]]
    np.testing.assert_array_equal(masks, [plain.apply(frame) for frame in FRAMES[:20]])
    timed._model.clock.last = 1.7e18  # as earlier releases saved it
    timed.save(tmp_path / "model")
    assert BackgroundSubtractor.load(tmp_path / "model").apply(FRAMES[20]).any()


def test_mog2s_arguments_and_setters_map_to_settings():
    given = BackgroundSubtractor(history=200, varThreshold=64, detectShadows=True)
    later = BackgroundSubtractor(varThreshold=16, detectShadows=False)
    assert later.settings == BackgroundSubtractor().settings
    later.apply(FRAMES[0])
    later.setHistory(200), later.setVarThreshold(64), later.setDetectShadows(True)
    settings = given.settings
    assert later.settings == settings and settings.mark_shadows
    assert (settings.learning_rate, settings.hold_frames, settings.hold_seconds) == (0.005, 200, 0)
    assert settings.sensitivity == pytest.approx(1 / 3)
    assert (given.getHistory(), given.getVarThreshold(), given.getDetectShadows()) == (
        200,
        64,
        True,
    )
    later.clear()
    assert later.frame_shape is None


@pytest.mark.parametrize("wrong", [{"history": -1}, {"varThreshold": "9"}, {"detectShadows": "no"}])
def test_a_bad_value_of_those_is_named(wrong):
    with pytest.raises(ProstError, match=next(iter(wrong))):
        BackgroundSubtractor(**wrong)


@pytest.mark.parametrize(
    "settings",
    [{}, {"preset": "fast", "mark_shadows": True}, {"preset": "thesis"}, {"sensitivity": 0.9}],
)
def test_the_probability_is_over_a_half_where_the_mask_is(settings):
    subtractor, known = BackgroundSubtractor(**settings), box(120, 5, 9, 9)[:119, :157]
    with pytest.raises(ProstError, match="Call apply"):
        subtractor.probability()
    frames = [shifted(frame, max(0, number - 30), 0) for number, frame in enumerate(FRAMES)]
    for frame in [*frames, 255 - frames[0][::-1]]:  # the camera moves, and then there is a cut
        mask = subtractor.apply(frame[:119, :157], knownForegroundMask=known)
        inside = mask == 255
        mask[:] = 0  # callers do change theirs
        probability = subtractor.probability()
        assert probability.dtype == np.float32 and probability.min() >= 0
        np.testing.assert_array_equal(probability > 0.5, inside)
        assert probability.max() == probability[known].min() == 1


def test_the_details_tell_of_the_camera_and_of_an_emptied_mask():
    world, subtractor = texture(height=240, width=420, grain=2), BackgroundSubtractor()

    def scene(time):
        view = world[:, 4 * min(max(0, time - 14), 10) :][:, :320]
        return painted(view, np.full((240, 320), time == 25), (170, 170, 170)), None

    details = [
        (subtractor.apply(frame), frame_details(subtractor))[1] for frame, _ in shoot(scene, 26)
    ]
    assert not any(each.followed or each.camera_step is not None for each in details[:15])
    assert details[20].followed and details[20].camera_step[0, 2] == pytest.approx(-4, abs=0.5)
    assert [each.emptied for each in details] == [False] * 25 + [True]
