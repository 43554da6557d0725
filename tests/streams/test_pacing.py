import numpy as np
import pytest

from prost.video.streams.pacing import Pacer


def play(arrivals, stamps=None, reserve=0.1):
    pacer = Pacer(reserve)
    stamps = np.arange(len(arrivals)) / 25 if stamps is None else stamps
    return np.array([pacer.frame_due(*pair) for pair in zip(stamps, arrivals, strict=True)])


def test_bursts_become_even():
    arrivals = np.arange(1000) // 50 * 2.0
    assert np.diff(play(arrivals)) == pytest.approx(1 / 25)


def test_a_backlog_is_made_up_without_a_jump():
    arrivals = np.maximum(np.arange(2000) / 25, 3)
    due = play(arrivals)
    assert (due - arrivals)[-1] == pytest.approx(0.1, abs=0.06)
    assert np.diff(due).min() >= 0.9 / 25 - 1e-9


@pytest.mark.parametrize("drift", [0.98, 1.02])
def test_a_drifting_clock_builds_no_delay(drift):
    arrivals = np.arange(50_000) // 25 * drift
    assert 0 <= (play(arrivals) - arrivals).min() <= (play(arrivals) - arrivals).max() < 1.5


@pytest.mark.parametrize("stamps", [[0, 1, 5000, 5001], [7, 8, 0, 1], [0, 1, None, 3]])
def test_a_jump_of_the_clock_is_one_step(stamps):
    assert play([0] * 4, stamps).tolist() == [0, 1, 2, 3]
