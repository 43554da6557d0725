"""A camera that moves, in generated scenes with known truth."""

import cv2
import numpy as np
import pytest

from prost import BackgroundSubtractor
from prost.model import camera, memory
from prost.subtractor import frame_details
from tests.scenes import BLUE, HEIGHT, WIDTH, box, painted, run, shoot, texture, walker

WORLD = texture(height=400, width=900)
SHAKE = np.random.default_rng(0).normal(0, 1, (400, 3))
CENTRED = np.array([[1, 0, -WIDTH / 2], [0, 1, -HEIGHT / 2], [0, 0, 1]])


def view(right=0.0, down=0.0, roll=0.0, zoom=1.0, turn=0.0, world=WORLD):
    """``roll`` and ``turn`` are in degrees. A turn has the perspective of a wide lens."""
    sin, cos, focus = np.sin(np.radians(turn)), np.cos(np.radians(turn)), 150
    turned = [[cos, 0, focus * sin], [0, 1, 0], [-sin / focus, 0, cos]]
    placed = np.vstack([cv2.getRotationMatrix2D((0, 0), roll, 1 / zoom), [0, 0, 1]])
    placed[:2, 2] = 250 + right, 200 + down
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(world, placed @ turned @ CENTRED, (WIDTH, HEIGHT), flags=flags)


def filmed(backdrop, start=20):
    def scene(time):
        inside = walker(time, start, speed=3)
        return painted(backdrop(time), inside), inside

    return scene


def since(time, start=15):
    return max(0, time - start)


MOVES = {
    "pan": lambda t: view(right=1.3 * since(t)),
    "fast pan": lambda t: view(right=6 * since(t)),
    "slow pan": lambda t: view(right=0.1 * since(t)),
    "tilt": lambda t: view(down=30 * np.sin(since(t) / 20)),
    "zoom in": lambda t: view(zoom=1.006 ** since(t)),
    "zoom out": lambda t: view(zoom=0.994 ** since(t)),
    "roll": lambda t: view(roll=0.6 * since(t)),
    "perspective": lambda t: view(turn=20 * np.sin(since(t) / 30)),
    "jumps": lambda t: view(45 * (t // 25 % 3), 10 * (t // 25 % 2), zoom=1 + t // 50 / 5),
    "hand-held": lambda t: view(*(SHAKE[t] * (2, 2, 0.7) + (t / 4, 0, 0))),
}


@pytest.mark.parametrize("name", MOVES)
def test_a_walker_is_found_and_nothing_else(name):
    result = run(filmed(MOVES[name]), 80)
    assert result.f_measure() > 0.9
    assert result.false_share() < 0.03


@pytest.mark.parametrize("name", ["fast pan", "zoom out", "hand-held"])
def test_an_empty_scene_gives_empty_masks_and_no_scene_change(name):
    result = run(filmed(MOVES[name], start=999), 60)
    assert result.false_share() < 0.002
    assert result.changes == []


def test_a_caption_neither_holds_the_fit_nor_stays_in_the_mask():
    def captioned(time):
        picture = view(right=2 * min(since(time), 50)).astype(np.uint8)
        for colour, thickness in ((0, 0, 0), 4), ((255, 255, 255), 1):
            cv2.putText(picture, "CAMERA 12", (8, 20), 0, 0.6, colour, thickness)
        return picture

    result = run(filmed(captioned), 150)
    assert result.f_measure(40) > 0.9
    assert result.masks[50:, :28].mean() < 0.01


@pytest.mark.parametrize(
    "path",
    [lambda t: 5 * np.clip(40 - abs(t - 70), 0, 36), lambda t: 400 * (30 <= t < 110)],
    ids=["pans", "jumps"],
)
def test_a_camera_that_returns_finds_what_was_left_there_meanwhile(path):
    world = WORLD.copy()
    world[190:220, 200:225] = BLUE

    def scene(time):
        return view(path(time), world=world if time > 70 else WORLD), box(30, 50, 25, 30)

    assert run(scene, 130).f_measure(115) > 0.9


@pytest.mark.parametrize(
    "between",
    [cv2.blur(view(200), (60, 1)), np.full((HEIGHT, WIDTH, 3), 170.0), view(400)],
    ids=["blur", "wall", "cut"],
)
def test_a_lost_fit_gives_empty_masks_and_a_new_start(between):
    def backdrop(time):
        return view(2 * time) if time < 30 else between if time < 45 else view(400 + time)

    result = run(filmed(backdrop, start=60), 100)
    assert result.changes[0] == 30
    assert result.masks[30:60].mean() < 0.001
    assert result.f_measure(60) > 0.9


@pytest.mark.parametrize(
    ("bank", "ripples", "speed"), [(0, 0.6, 0.6), (0, 0.9, 1.2), (24, 0, 0.6), (24, 0.3, 1.5)]
)
def test_water_that_drifts_is_no_camera_and_what_floats_on_it_is_found(bank, ripples, speed):
    random = np.random.default_rng(0)
    sheets = [
        cv2.resize(random.standard_normal((130, 100), np.float32), (900, 400), interpolation=2)
        for _ in range(3)
    ]

    def scene(time):
        ways = speed * time * np.array([[1, 0.3], [1.6, -0.3], [0.3, 0.8]]) + 150
        waves = [
            cv2.getRectSubPix(s, (WIDTH, HEIGHT), way) for s, way in zip(sheets, ways, strict=True)
        ]
        height = waves[0] + 0.7 * ripples * (waves[1] + waves[2])
        picture = np.float32([130, 115, 90]) + 14 * height[..., None]
        picture[:bank] = view()[:bank]
        afloat = box(WIDTH + 10 - speed * time, 95 - 0.3 * speed * time, 24, 12)
        return painted(picture, afloat), afloat

    auto, fixed = (run(scene, 80, camera=mode) for mode in ("auto", "fixed"))
    np.testing.assert_array_equal(auto.masks, fixed.masks)
    assert auto.f_measure(50) > 0.8


def fits_made(monkeypatch, scene, frames, **settings):
    """The frames in which the camera was looked for."""
    times, locate = [], camera.Camera.locate
    subtractor = BackgroundSubtractor(**settings)
    for time, (frame, _) in enumerate(shoot(scene, frames)):
        spy = lambda *given, time=time: (times.append(time), locate(*given))  # noqa: E731
        monkeypatch.setattr(camera.Camera, "locate", spy)
        subtractor.apply(frame)
    return times


def test_the_camera_is_looked_for_only_while_it_moves(monkeypatch):
    times = fits_made(monkeypatch, filmed(lambda t: view(np.clip(t - 40, 0, 20.4))), 170)
    assert set(range(42, 60)) <= set(times)
    assert len(set(times) & {*range(10, 40), *range(125, 170)}) <= 3  # the walker may cause a few


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"camera": "moving"}, 30),
        ({"camera": "fixed"}, 0),
        ({"camera": "moving", "stabilise": False}, 0),
    ],
)
def test_the_settings_override_that(monkeypatch, settings, count):
    scene = filmed(lambda t: view(t * (not count)))
    assert len(fits_made(monkeypatch, scene, 30, **settings)) == count


def frames_of(name, count):
    return [frame for frame, _ in shoot(filmed(MOVES[name]), count)]


def test_the_background_and_known_pixels_are_in_the_frames_coordinates():
    subtractor, known = BackgroundSubtractor(), box(100, 10, 20, 20)
    for time, (frame, _) in enumerate(shoot(filmed(MOVES["hand-held"], 999), 30)):
        given = known & (time > 10)
        mask = subtractor.apply(painted(frame, given).astype(np.uint8), knownForegroundMask=given)
    assert mask[known].all() and (mask > 0).sum() < 1.3 * known.sum()
    error = np.abs(subtractor.getBackgroundImage() - MOVES["hand-held"](29))
    assert error.mean() < 4 and error[known].mean() < 8


def test_a_frozen_model_follows_the_camera_and_stays_as_it_was(tmp_path):
    subtractor, scene = BackgroundSubtractor(), filmed(lambda t: view(7 * (t > 30), 3 * (t > 30)))
    shots = list(shoot(scene, 40))
    for frame, _ in shots[:30]:
        subtractor.apply(frame)
    subtractor.save(tmp_path / "before")
    for frame, truth in shots[30:]:
        assert ((subtractor.apply(frame, learningRate=0) > 0) != truth).mean() < 0.01
    subtractor.save(tmp_path / "after")
    before, after = np.load(tmp_path / "before"), np.load(tmp_path / "after")
    for name in before:
        np.testing.assert_array_equal(before[name], after[name], name)


@pytest.mark.parametrize(("name", "stop"), [("perspective", 37), ("jumps", 51)])
def test_a_model_saved_on_the_move_continues_as_an_unbroken_run(tmp_path, name, stop):
    frames, unbroken = frames_of(name, 80), BackgroundSubtractor()
    for frame in frames[:stop]:
        unbroken.apply(frame)
    unbroken.save(tmp_path / "model")
    resumed = BackgroundSubtractor.load(tmp_path / "model")
    for frame in frames[stop:]:
        np.testing.assert_array_equal(resumed.apply(frame), unbroken.apply(frame))
        assert resumed.scene_changed == unbroken.scene_changed


def test_the_memory_is_bounded(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "MOST_BYTES", 2 * 2**20)
    result = run(filmed(MOVES["fast pan"]), 70)
    result.subtractor.save(tmp_path / "model")
    assert 2**20 < np.load(tmp_path / "model")["views"].nbytes <= 2 * 2**20


def test_the_backends_agree_and_tensors_stay_tensors():
    torch = pytest.importorskip("torch")
    cpu, reference = BackgroundSubtractor(backend="cpu"), BackgroundSubtractor(backend="torch")
    for frame in frames_of("fast pan", 36):
        mask = reference.apply(torch.from_numpy(frame))
        assert (mask.numpy() != cpu.apply(frame)).mean() < 0.003
    assert mask.any()


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame[..., 2],
        lambda frame: frame.astype(np.uint16) * 257,
        lambda frame: frame / 255,
        lambda frame: cv2.cvtColor(frame, cv2.COLOR_BGR2BGRA),
        lambda frame: cv2.resize(frame, (803, 601)),
    ],
    ids=["grey", "16 bits", "float", "BGRA", "large"],
)
def test_every_kind_of_frame_is_followed(convert):
    subtractor = BackgroundSubtractor()
    for frame, truth in shoot(filmed(MOVES["pan"]), 40):
        mask = cv2.resize(subtractor.apply(convert(frame)), (WIDTH, HEIGHT)) > 127
        assert (mask != truth).mean() < 0.015


@pytest.mark.parametrize("shape", [(1, 1), (2, 200), (29, 31, 3), (40, 300, 3)])
@pytest.mark.parametrize("mode", ["auto", "moving"])
def test_tiny_frames_and_wild_jumps_do_no_harm(shape, mode):
    subtractor, random = BackgroundSubtractor(camera=mode), np.random.default_rng(0)
    for time in range(50):
        top, left = random.integers(0, 4 + 30 * (time > 25), 2)
        frame = WORLD[top : top + shape[0], left : left + shape[1]].astype(np.uint8)
        assert subtractor.apply(frame if shape[2:] else frame[..., 0]).shape == shape[:2]
    assert subtractor.getBackgroundImage().shape == shape


def test_a_jolt_of_under_a_cell_is_not_followed():
    result = run(filmed(lambda time: view(down=0.6 * (30 <= time < 33))), 40)
    assert not frame_details(result.subtractor).followed
    assert result.f_measure() > 0.95
