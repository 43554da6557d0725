import cv2
import numpy as np
import pytest

from prost.errors import BackendError
from prost.evaluation.peers import Peer
from prost.evaluation.scoring import count

needs_contrib = pytest.mark.skipif(
    not hasattr(cv2, "bgsegm"), reason="needs OpenCV's contrib build"
)


def last_mask(name, change):
    random = np.random.default_rng(0)
    peer = Peer(name)
    for _ in range(60):
        image = random.integers(120, 124, (48, 64, 3), np.uint8)
        peer.apply(image)
    image[10:40, 10:40] = change
    return peer.apply(image)


@pytest.mark.parametrize(
    "name", ["mog2", "knn", *(pytest.param(name, marks=needs_contrib) for name in ("gsoc", "cnt"))]
)
def test_finds_an_object(name):
    labels = np.zeros((48, 64), np.uint8)
    labels[10:40, 10:40] = 255
    mask = last_mask(name, 250)
    assert set(np.unique(mask)) == {0, 255}
    assert count(mask, labels).f_measure > 0.9


@pytest.mark.parametrize("name", ["mog2", "knn"])
def test_shadows_are_background(name):
    assert not last_mask(name, 85).any()


def test_says_what_to_install(monkeypatch):
    monkeypatch.delattr(cv2, "bgsegm", raising=False)
    with pytest.raises(BackendError, match="opencv-contrib-python-headless"):
        Peer("gsoc")
