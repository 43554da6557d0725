import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from prost.lowrank import SubspaceTracker
from prost.lowrank.grassmann import principal_angles
from scripts.lowrank_problems import relative_error, stream


def follow(tracker, samples, convert=np.asarray):
    """The largest angle to the true subspace at the end, in degrees."""
    bases, _, vectors = zip(*samples, strict=True)
    for vector in vectors:
        tracker.update(convert(vector))
    return np.degrees(principal_angles(bases[-1], np.asarray(tracker.components, float))[-1])


def test_learns_from_a_tenth_of_the_entries():
    assert follow(SubspaceTracker(500, 5), stream(500, 5, 0.1, 0.1, 2000)) < 3


def test_follows_an_abrupt_change_under_dense_outliers():
    tracker = SubspaceTracker(50, 10)
    for seed, count in (1, 1250), (2, 2250):
        assert follow(tracker, stream(50, 10, 0.5, 1, count, seed)) < 3


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_any_scale_and_kind_of_array(convert, scale):
    tracker = SubspaceTracker(30, 2)
    assert follow(tracker, stream(30, 2, 0.1, 0.8, 150), lambda x: convert(scale * x)) < 3
    estimate = tracker.update(given := convert(np.ones(30)))
    assert (type(estimate), estimate.dtype) == (type(given), given.dtype)


def test_a_batch_start_is_right_at_once():
    _, cleans, samples = zip(*stream(60, 3, 0.1, 0.8, 80), strict=True)
    tracker = SubspaceTracker(60, 3, start=samples[:60])
    assert relative_error(np.array(cleans[60:]), list(map(tracker.update, samples[60:]))) < 0.02


def test_samples_without_information_and_bad_ones_change_nothing():
    tracker = SubspaceTracker(4, 2)
    before = tracker.components
    assert not tracker.update(np.zeros(4)).any()
    assert not tracker.update(np.full(4, np.nan)).any()
    assert tracker.update([1, np.nan, np.nan, np.nan])[0] == pytest.approx(1)
    for bad, cause in ([1, 2, 3], "3 entries"), ([1, 2, 3, np.inf], "infinite"), ([[1]], "vector"):
        with pytest.raises(ValueError, match=cause):
            tracker.update(bad)
    assert_array_equal(tracker.components, before)


def test_a_constant_stream_in_single_precision():
    tracker, sample = SubspaceTracker(20, 3), np.linspace(1, 2, 20, dtype=np.float32)
    estimates = [tracker.update(sample) for _ in range(450)]
    assert_allclose(estimates[-1], sample, atol=1e-3)
    assert_allclose(tracker.components @ tracker.components.T, np.eye(3), atol=1e-5)


def test_rank_and_start_must_fit_the_dimension():
    with pytest.raises(ValueError, match="rank 5 is too large"):
        SubspaceTracker(4, 5)
    with pytest.raises(ValueError, match="start has 3 entries"):
        SubspaceTracker(4, 2, start=np.ones((5, 3)))
