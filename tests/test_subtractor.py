import subprocess
import sys

import cv2
import numpy as np
import pytest

import prost
from prost import BackgroundSubtractor
from prost.evaluation.layout import GroundTruth, find_videos
from prost.evaluation.scoring import Counts, count
from tests.scenes import walking

FRAMES = walking(60)
PRESETS = ["default", "fast", "accurate", "thesis"]


def masks(frames, subtractor=None, **settings):
    subtractor = subtractor or BackgroundSubtractor(**settings)
    return np.array([subtractor.apply(frame) for frame in frames])


def state(subtractor):
    model = subtractor._model
    return {name: model.backend.download(array) for name, array in model.state._asdict().items()}


def test_import_and_the_default_backend_leave_pytorch_alone():
    program = (
        "import sys, prost; assert 'numpy' not in sys.modules\n"
        "prost.BackgroundSubtractor(backend='cpu'); prost.lowrank\n"
        "assert not {'torch', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_same_input_and_seed_give_the_same_masks(preset):
    first = masks(FRAMES, preset=preset)
    assert first.dtype == np.uint8 and first.shape == (60, 120, 160)
    assert set(np.unique(first)) == {0, 255}
    np.testing.assert_array_equal(first, masks(FRAMES, preset=preset))


def read_only(frame):
    frame = frame.copy()
    frame.flags.writeable = False
    return frame


@pytest.mark.parametrize(
    "convert",
    [
        pytest.param(lambda f: cv2.cvtColor(f, cv2.COLOR_BGR2BGRA), id="BGRA"),
        pytest.param(lambda f: f.astype(np.uint16) * 257, id="16-bit"),
        pytest.param(lambda f: (f.astype(np.uint16) * 257).astype(">u2"), id="big-endian"),
        pytest.param(lambda f: f.astype(np.uint16) * 16, id="12-bit"),
        pytest.param(lambda f: f.astype(np.uint16) + 8000, id="thermal"),
        pytest.param(lambda f: f / 255, id="float to 1"),
        pytest.param(lambda f: f.astype(np.float16), id="float to 255"),
        pytest.param(lambda f: f / 127.5 - 1, id="signed float"),
        pytest.param(read_only, id="read-only"),
        pytest.param(np.asfortranarray, id="not contiguous"),
    ],
)
def test_other_forms_of_a_frame_give_its_masks_and_stay_unchanged(convert):
    subtractor, frames = BackgroundSubtractor(), [convert(frame) for frame in FRAMES]
    found, expected = masks(frames, subtractor), masks(FRAMES)
    assert (found != expected).sum() < 0.01 * np.count_nonzero(expected)
    np.testing.assert_array_equal(frames[-1], convert(FRAMES[-1]))
    background, frame = subtractor.getBackgroundImage(), frames[0][..., :3].astype(float)
    assert np.abs(background - frame).mean() < 0.02 * np.ptp(frame)


def test_frames_may_lose_their_alpha_and_a_model_of_such_frames_opens(tmp_path):
    subtractor = BackgroundSubtractor()
    masks((cv2.cvtColor(frame, cv2.COLOR_BGR2BGRA) for frame in FRAMES[:20]), subtractor)
    subtractor.save(tmp_path / "model")
    for going_on in subtractor, BackgroundSubtractor.load(tmp_path / "model"):
        np.testing.assert_array_equal(masks(FRAMES[20:30], going_on), masks(FRAMES[:30])[20:])


def test_grey_with_and_without_a_channel_axis():
    grey = [frame[..., 2] for frame in FRAMES]
    subtractor = BackgroundSubtractor()
    found = masks(grey, subtractor)
    assert found.any()
    np.testing.assert_array_equal(found, masks(frame[..., None] for frame in grey))
    assert subtractor.getBackgroundImage().shape == (120, 160)


@pytest.mark.parametrize("preset", ["default", "thesis"])
def test_a_black_first_frame_does_not_fix_the_range_of_floats(preset):
    frames = [frame.astype(np.float32) for frame in FRAMES]
    found = masks([0 * frames[0], *frames], preset=preset)
    np.testing.assert_array_equal(found[1:], masks(frames, preset=preset))


def test_a_blank_frame_of_another_type_keeps_the_model():
    subtractor = BackgroundSubtractor()
    masks(FRAMES[:20], subtractor)
    subtractor.apply(np.zeros_like(FRAMES[0], np.float32), learningRate=0)
    np.testing.assert_array_equal(masks(FRAMES[20:], subtractor), masks(FRAMES)[20:])


def test_masks_are_new_arrays_unless_one_is_passed():
    subtractor = BackgroundSubtractor()
    first, second = subtractor.apply(FRAMES[0]), subtractor.apply(FRAMES[1])
    assert not np.shares_memory(first, second)
    assert subtractor.apply(FRAMES[30], first) is first
    assert first.any()


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (None, "None"),
        ([[1, 2]], "list"),
        (FRAMES[0] * np.nan, "NaN"),
        (FRAMES[0] * 1e300, "infinity"),
        (FRAMES[0].astype(np.int64), "int64"),
        (FRAMES[0][:0], r"shape \(0,"),
        (FRAMES[0][..., :2], r"shape \(120, 160, 2\)"),
        (FRAMES[0][None], r"shape \(1,"),
        (FRAMES[0][:60], "the model is for"),
        (FRAMES[0][..., 0], "the model is for"),
        (np.zeros((1, 20000), np.uint8), "at most 16384"),
    ],
)
def test_a_bad_frame_is_refused_and_leaves_the_model_as_it_was(frame, cause):
    subtractor = BackgroundSubtractor()
    masks(FRAMES[:20], subtractor)
    with pytest.raises(ValueError, match=cause):
        subtractor.apply(frame)
    np.testing.assert_array_equal(masks(FRAMES[20:], subtractor), masks(FRAMES)[20:])


@pytest.mark.parametrize("preset", ["default", "thesis"])
def test_a_learning_rate_of_zero_freezes_the_model(preset):
    subtractor = BackgroundSubtractor(preset, hold_frames=50)
    masks(FRAMES[:20], subtractor)
    background = subtractor.getBackgroundImage()
    frozen = [subtractor.apply(FRAMES[40], learningRate=0) for _ in range(60)]
    assert frozen[0].any()
    np.testing.assert_array_equal(frozen[0], frozen[-1])
    np.testing.assert_array_equal(background, subtractor.getBackgroundImage())
    unbroken = masks(FRAMES, preset=preset, hold_frames=50)
    np.testing.assert_array_equal(masks(FRAMES[20:], subtractor), unbroken[20:])


@pytest.mark.parametrize("preset", ["default", "thesis"])
@pytest.mark.parametrize(("rate", "frames"), [(1, 1), (0.2, 30)])
def test_a_high_learning_rate_takes_objects_in(preset, rate, frames):
    subtractor = BackgroundSubtractor(preset)
    masks(FRAMES[:10], subtractor)
    for _ in range(frames):
        mask = subtractor.apply(FRAMES[40], learningRate=rate)
    assert not mask.any()
    assert np.abs(subtractor.getBackgroundImage() - FRAMES[40].astype(float)).mean() < 2


@pytest.mark.parametrize("rate", [2, np.nan, "fast"])
def test_a_bad_learning_rate_is_refused(rate):
    with pytest.raises(ValueError, match="learningRate"):
        BackgroundSubtractor().apply(FRAMES[0], learningRate=rate)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["default", "thesis"])
@pytest.mark.parametrize("frames", [1, 60])
@pytest.mark.parametrize("level", [0, 128, 255])
@pytest.mark.parametrize("shape", [(1, 1), (3, 50, 3), (41, 37, 3)])
def test_constant_video_gives_empty_masks_and_no_nan(preset, frames, level, shape):
    subtractor, frame = BackgroundSubtractor(preset), np.full(shape, level, np.uint8)
    assert not masks([frame] * frames, subtractor).any()
    assert all(np.isfinite(array).all() for array in state(subtractor).values())
    np.testing.assert_array_equal(subtractor.getBackgroundImage(), frame)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["default", "thesis"])
def test_wild_video_gives_no_nan(preset):
    random, subtractor = np.random.default_rng(0), BackgroundSubtractor(preset)
    for time in range(400):
        if time % 23 == 0:
            scale = 10.0 ** random.integers(-6, 8)
        subtractor.apply(scale * random.standard_normal((40, 44, 3)) * (time % 50 < 45))
        assert all(np.isfinite(array).all() for array in state(subtractor).values())


@pytest.mark.parametrize("preset", ["default", "thesis"])
def test_the_basis_stays_orthonormal_over_a_long_run(preset):
    subtractor = BackgroundSubtractor(preset, working_pixels=1200, step_online=5e-3)
    for time in range(9999):  # ends just before it is next put right
        subtractor.apply(FRAMES[time % 60])
    basis = state(subtractor)["basis"].reshape(subtractor.settings.rank, -1).astype(float)
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-4)


def test_configure_keeps_the_model_and_reset_forgets_it():
    subtractor = BackgroundSubtractor()
    masks(FRAMES[:30], subtractor)
    subtractor.configure(sensitivity=0.6)
    assert subtractor.apply(FRAMES[30]).any()
    with pytest.raises(ValueError, match="rank cannot be changed"):
        subtractor.configure(rank=3)
    subtractor.reset()
    with pytest.raises(prost.ProstError, match="before the first frame"):
        subtractor.getBackgroundImage()
    assert subtractor.apply(FRAMES[0][:50]).shape == (50, 160)


@pytest.mark.parametrize(
    ("settings", "least"), [({"preset": "thesis", "init_frames": 470}, 0.88), ({}, 0.94)]
)
def test_highway(shared_data, settings, least):
    (video,) = find_videos(shared_data / "cdnet" / "baseline" / "highway")
    truth, counts = GroundTruth(video), Counts()
    for result in prost.segment(shared_data / "cdnet/baseline/highway/input", **settings):
        if result.index + 1 in truth.files:
            counts += count(result.mask, truth.labels(result.index + 1))
    assert counts.f_measure >= least
