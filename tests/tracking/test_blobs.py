import cv2
import numpy as np
import pytest

from prost.tracking.blobs import MOST_BLOBS, BlobFinder
from prost.tracking.records import frozen


def find(mask, *arguments):
    return BlobFinder().find(frozen(mask[..., None]), mask, *arguments)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (13, 1), (7, 5), (40, 64), (61, 83)])
@pytest.mark.parametrize("share", [0.05, 0.4, 0.7, 1])
def test_blobs_are_those_of_opencv(shape, share):
    random = np.random.default_rng(0)
    mask = np.where(random.random(shape) < share, 255, random.choice([0, 0, 127], shape))
    mask = mask.astype(np.uint8)
    _, _, stats, centroids = cv2.connectedComponentsWithStats(np.uint8(mask == 255))
    expected = np.column_stack([stats, centroids + 0.5])[1:]
    blobs = find(mask, 1).records
    sides = blobs["right"] - blobs["left"], blobs["bottom"] - blobs["top"]
    found = np.column_stack(
        [blobs["left"], blobs["top"], *sides, blobs["area"], blobs["x"], blobs["y"]]
    )
    assert sorted(found.round(6).tolist()) == sorted(expected.round(6).tolist())


def test_moments_region_and_confidence():
    mask, region = np.zeros((2, 40, 60), np.uint8)
    mask[10:20, 12:42], mask[0, 0], region[:, 32:] = 255, 255, 255
    found = find(mask, 2, region, np.full((10, 15), 0.75, np.float32), 4)
    (blob,) = found.records
    assert (blob["xx"], blob["xy"], blob["yy"]) == pytest.approx((900 / 12, 0, 100 / 12), abs=1e-6)
    assert (blob["inside"], blob["confidence"]) == (100, 0.75)
    assert (found.foreground, found.inside, found.left_out) == (301, 100, 1)


def test_the_largest_are_kept_and_the_rest_counted():
    mask = np.zeros((120, 120), np.uint8)
    mask[::3, ::3], mask[-2, -3] = 255, 255
    found = find(mask, 1)
    assert (len(found.records), found.left_out) == (MOST_BLOBS, 1600 - MOST_BLOBS)
    assert found.records["area"].max() == 2
