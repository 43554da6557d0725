"""Finding a known view in a frame."""

import cv2
import numpy as np
import pytest

from prost.model.camera_fit import IDENTITY, SURE, Landmarks, distance, normalised, warp
from tests.scenes import HEIGHT, WIDTH, box, shifted, texture

VIEW = texture()


def landmarks(picture):
    return Landmarks(normalised(np.float32(picture).transpose(2, 0, 1) / 255))


def turned(degrees=0.0, scale=1.0, right=0.0, down=0.0):
    matrix = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), degrees, scale)
    return np.vstack([matrix + np.array([[0, 0, right], [0, 0, down]]), [0, 0, 1]])


@pytest.mark.parametrize(
    "truth",
    [turned(right=4.3, down=-2.6), turned(2), turned(scale=1.04), IDENTITY + np.eye(3, k=-2) / 5e3],
    ids=["pan", "roll", "zoom", "perspective"],
)
def test_a_small_move_is_followed_in_any_light(truth):
    frame = landmarks(0.5 * warp(VIEW, np.linalg.inv(truth)) + 10)
    found, share = landmarks(VIEW).follow(frame, IDENTITY, IDENTITY, resting=True)
    assert distance(found, truth, (HEIGHT, WIDTH)) < 0.5
    assert share > 0.5


@pytest.mark.parametrize("truth", [turned(right=60, down=15), turned(25), turned(scale=1.4)])
def test_a_jump_is_found_by_searching(truth):
    view, frame = landmarks(VIEW), landmarks(warp(VIEW, np.linalg.inv(truth)))
    found, _ = view.follow(frame, view.search(frame), IDENTITY)
    assert distance(found, truth, (HEIGHT, WIDTH)) < 0.7


@pytest.mark.parametrize("other", [texture(1), 0 * VIEW], ids=["elsewhere", "blank"])
def test_another_place_is_not_recognised(other):
    view, frame = landmarks(VIEW), landmarks(other)
    found, share = view.follow(frame, IDENTITY, IDENTITY, resting=True)
    assert found is IDENTITY and share < SURE
    assert view.search(frame) is None


def test_a_large_object_does_not_carry_the_fit_along():
    inside = box(30, 10, 100, 110)[..., None]
    first, second = (np.where(inside, shifted(texture(1), right, 0), VIEW) for right in (0, 3))
    found, _ = landmarks(first).follow(landmarks(second), IDENTITY, IDENTITY, resting=True)
    assert found is IDENTITY


def test_a_large_caption_does_not_hold_the_fit_still():
    inside = box(25, 40, 110, 40)[..., None]
    first, second = (np.where(inside, 2 * texture(1) - 125, shifted(VIEW, x, 0)) for x in (0, 3))
    found, _ = landmarks(first).follow(landmarks(second), IDENTITY, IDENTITY, resting=True)
    assert distance(found, turned(right=3), (HEIGHT, WIDTH)) < 0.5
