"""A covered lens and a frozen picture, and what must not be taken for them."""

import cv2
import numpy as np
import pytest

from prost.live.view import ViewMonitor

RATE = 4
RNG = np.random.default_rng(0)
SCENE = cv2.resize(RNG.uniform(70, 170, (20, 30)), (160, 120), interpolation=cv2.INTER_CUBIC)
NOISE = RNG.normal(0, 1.5, (7, 120, 160))
HAND = cv2.resize(RNG.uniform(60, 160, (2, 3)), (160, 120), interpolation=cv2.INTER_CUBIC)
FLAT = np.full_like(SCENE, 20)


def told(scene, seconds, noise=lambda time, index: NOISE[index % 7], lost=None):
    """Each report, by its cause or as "back", with its time."""
    reports = []
    monitor = ViewMonitor(lambda _, entry: reports.append((entry.get("cause", "back"), time)), lost)
    for index in range(seconds * RATE):
        time = index / RATE
        monitor.add((scene(time) + noise(time, index)).clip(0, 255).astype(np.uint8), time)
    return reports


def share(time, start, seconds):
    return min(max((time - start) / seconds, 0), 1)


@pytest.mark.parametrize(
    "cover",
    [
        lambda time: FLAT,
        lambda time: FLAT + 235,
        lambda time: HAND,
        lambda time: cv2.GaussianBlur(SCENE, (0, 0), 9),
        lambda time: SCENE + (FLAT - SCENE) * share(time, 4, 2),
        lambda time: np.where(np.arange(160) < 160 * share(time, 4, 8), FLAT, SCENE),
        lambda time: np.where(np.arange(160) < 140, FLAT, SCENE),
    ],
    ids=["dark", "white", "hand", "film", "nearing", "sliding", "most"],
)
def test_a_cover_is_reported_once_and_so_is_its_removal(cover):
    (lost, when), (back, later) = told(lambda t: cover(t) if 4 <= t < 24 else SCENE, 29)
    assert (lost, back) == ("covered", "back")
    assert 4 < when < 19 and 24 < later < 28


@pytest.mark.parametrize(
    "scene",
    [
        lambda time: SCENE * (1 if time < 4 else 0.1),
        lambda time: SCENE * (0.1 if time < 4 else 1),
        lambda time: SCENE * (1 - share(time, 3, 8)),
        lambda time: SCENE * (1 - share(time, 0, 22)),
        lambda time: FLAT if 4 < time < 7 else SCENE,
        lambda time: np.where(np.arange(160) < 70 * (time > 4), FLAT, SCENE),
        lambda time: np.roll(SCENE, 50 * (time > 4), axis=1),
        lambda time: cv2.circle(FLAT.copy(), (int(10 * time), 60), 15, 200, -1),
    ],
    ids=["light off", "light on", "quick dusk", "dusk", "passer", "lorry", "turned", "blank wall"],
)
def test_other_changes_are_not(scene):
    assert told(scene, 30) == []


@pytest.mark.parametrize("key_frames", [0, 1])
def test_a_frozen_picture(key_frames):
    def noise(time, index):
        pulse = key_frames * (index // 5 % 2) * (NOISE[1] > 2.5)
        return NOISE[0] + pulse if 5 <= time < 20 else NOISE[index % 7]

    (lost, when), (back, later) = told(lambda time: SCENE, 35, noise)
    assert (lost, back) == ("frozen", "back")
    assert 14 < when < 17 and 20 < later < 24


def test_a_view_that_was_lost_before_a_restart_comes_back():
    assert told(lambda time: FLAT if time < 6 else SCENE, 10, lost="covered") == [("back", 8.75)]
