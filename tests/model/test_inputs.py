"""What a caller can give beside the frame, and the weights that the model needs."""

import numpy as np
import pytest

import prost
from prost.errors import InputError
from prost.model import weights
from prost.settings_files import load_settings
from tests.scenes import BLUE, box, painted, shoot, texture, walking

BACKDROP, KNOWN = texture(), box(31, 41, 33, 27)


def known_run(call, **settings):
    """A box stands in the known pixels for longer than it would be held, and then goes."""
    subtractor = prost.BackgroundSubtractor(hold_frames=10, **settings)
    scene = shoot(lambda time: (painted(BACKDROP, KNOWN & (10 <= time < 60), BLUE), None), 61)
    frames = [frame for frame, _ in scene]
    for frame in frames[:10]:
        subtractor.apply(frame)
    masks = [call(subtractor, frame, KNOWN.astype(np.uint8)) for frame in frames[10:60]]
    return masks, subtractor.apply(frames[60]), subtractor.getBackgroundImage()


@pytest.mark.parametrize(
    "call",
    [
        lambda s, frame, known: s.apply(frame, knownForegroundMask=known),
        lambda s, frame, known: s.apply(frame, knownForegroundMask=known > 0, learningRate=0.1),
        lambda s, frame, known: s.apply(frame, known, np.zeros_like(known)),
        lambda s, frame, known: s.apply(frame, 255 * known, None, -1),
    ],
    ids=["keyword", "with a rate", "OpenCV's three", "OpenCV's four"],
)
def test_known_foreground_is_in_the_mask_and_is_not_learned(call):
    masks, afterwards, background = known_run(call, working_pixels=4800)
    assert all((mask[KNOWN] == 255).all() and (mask > 0).mean() < 0.06 for mask in masks)
    assert not afterwards.any()
    assert np.abs(background - BACKDROP)[KNOWN].mean() < 8


def test_known_pixels_need_not_differ_from_the_background():
    subtractor = prost.BackgroundSubtractor()
    for frame in walking(3):
        mask = subtractor.apply(frame, knownForegroundMask=KNOWN)
        np.testing.assert_array_equal(mask, 255 * KNOWN)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"knownForegroundMask": KNOWN[1:]}, r"shape \(119, 160\).*\(120, 160\)"),
        ({"knownForegroundMask": "all"}, "must be an array"),
        ({"time": float("nan")}, "number of seconds"),
        ({"time": "noon"}, "number of seconds"),
    ],
)
def test_a_wrong_mask_or_time_leaves_the_model_as_it_was(options, cause):
    tried, untried = prost.BackgroundSubtractor(), prost.BackgroundSubtractor()
    for frame in walking(25):
        with pytest.raises(InputError, match=cause):
            tried.apply(frame, **options)
        np.testing.assert_array_equal(tried.apply(frame), untried.apply(frame))


def seconds_in_the_mask(rate, scene, seconds, **settings):
    subtractor = prost.BackgroundSubtractor(working_pixels=4800, **settings)
    frames = shoot(lambda number: (scene(number / rate), None), round(seconds * rate))
    masks = (subtractor.apply(frame, time=n / rate) for n, (frame, _) in enumerate(frames))
    return sum(mask[KNOWN].mean() > 128 for mask in masks) / rate


def arrives(time):
    return painted(BACKDROP, KNOWN & (time >= 4), BLUE)


@pytest.mark.parametrize("rate", [0.3, 2, 15, 120])
def test_an_object_is_held_for_the_same_time_at_any_frame_rate(rate):
    held = seconds_in_the_mask(rate, arrives, 20 if rate > 1 else 40, hold_seconds=10)
    assert held == pytest.approx(10, abs=0.2 + 1 / rate)


@pytest.mark.parametrize("rate", [2, 15])
def test_a_wait_given_in_frames_counts_frames(rate):
    assert seconds_in_the_mask(rate, arrives, 20, hold_frames=20) * rate == pytest.approx(20, abs=1)
    assert load_settings("default", {"hold_frames": 20, "hold_seconds": 5}).hold_seconds == 5


@pytest.mark.parametrize("rate", [0.3, 2, 120])
def test_a_ghost_leaves_the_background_within_a_second_or_three_frames(rate):
    subtractor, leaves = prost.BackgroundSubtractor(), 30
    count = leaves + max(4, round(rate))
    frames = shoot(lambda number: (painted(BACKDROP, KNOWN & (number < leaves), BLUE), None), count)
    for number, (frame, _) in enumerate(frames):
        mask = subtractor.apply(frame, time=number / rate)
    assert not mask.any()
    assert np.abs(subtractor.getBackgroundImage() - BACKDROP)[KNOWN].mean() < 10


@pytest.mark.parametrize("damage", ["missing", "empty", "cut off", "changed", "other", "pickled"])
def test_missing_or_damaged_weights_are_a_clear_error(monkeypatch, tmp_path, damage):
    content, path = weights.FILE.read_bytes(), tmp_path / "weights.npz"
    assert len(content) < 200_000
    if damage in ("other", "pickled"):
        layer = np.zeros((2, 2), object if damage == "pickled" else np.float16)
        np.savez(path, **{f"layer{number}": layer for number in range(20)})
    elif damage != "missing":
        changed = content[:5000] + bytes([content[5000] ^ 1]) + content[5001:]
        path.write_bytes({"empty": b"", "cut off": content[:9000], "changed": changed}[damage])
    monkeypatch.setattr(weights, "FILE", path)
    weights.shipped_weights.cache_clear()
    with pytest.raises(prost.ProstError, match=r"weights\.npz: .*missing or damaged.*Install"):
        prost.BackgroundSubtractor(backend="cpu").apply(walking(1)[0])
