"""A known number of animals keep their identities from the first frame to the last."""

import numpy as np
import pytest

import prost
from prost.video.median import median_of
from tests.individuals.arenas import RATE, animal, arena, circling, hand


def follow(frames, count, **options):
    results = prost.segment(list(frames), fps=RATE, individuals=count, **options)
    return [position for result in results for position in result.positions]


def errors(positions, *animals):
    """(frames, animals). Each is compared with the track that begins nearest to it."""
    places = np.reshape([(each.x, each.y) for each in positions], (-1, len(animals), 2)) - 0.5
    truth = np.array([[a.place(index / RATE) for a in animals] for index in range(len(places))])
    tracks = np.linalg.norm(truth[0, :, None] - places[0], axis=-1).argmin(axis=1)
    return np.linalg.norm(places[:, tracks] - truth, axis=-1)


@pytest.mark.parametrize("shade", [40, 250])
@pytest.mark.parametrize("awake", [0, 14, 28.5], ids=["at first", "in between", "at last"])
def test_one_that_sleeps_for_most_of_the_time_is_never_lost(shade, awake):
    sleeper = circling(lambda time: np.clip(time - awake, 0, 1.5), shade=shade)
    positions = follow(arena(sleeper, seconds=30), 1)
    assert [(each.frame, each.seen) for each in positions] == [(n, True) for n in range(1, 301)]
    assert errors(positions, sleeper).max() < 1.5


def test_a_pale_one_rests_while_a_dark_one_runs():
    runner = circling(centre=(140, 75), radius=35)
    sleeper = animal(lambda time: (40, 30 + 50 * max(time - 8, 0)), shade=240)
    assert errors(follow(arena(runner, sleeper), 2), runner, sleeper).max() < 1.5


def test_a_tail_a_reflection_a_hand_and_a_change_of_exposure_are_no_animals():
    mouse = circling(tail=True, centre=(125, 60), radius=35)
    reflection = animal(lambda time: np.add(mouse.place(time), (0, 35)), shade=120)
    frames = arena(reflection, mouse, hand(-1, 2), hand(6, 8), light=lambda t: 1 - 0.2 * (t > 4))
    assert errors(follow(frames, 1), mouse).max() < 2


def test_a_hand_that_is_there_for_most_of_the_time_is_not_the_typical_animal():
    def arm(frame, time):
        if time < 8:
            top = round(12 * time)
            frame[top : top + 40, :70] = 30

    mouse = circling(centre=(140, 75), radius=35)
    assert errors(follow(arena(mouse, arm), 1), mouse).max() < 1.5


def test_a_sleeve_that_covers_a_sharp_corner_does_not_become_the_floor():
    def corner(frame, time):
        if time > 0.5:
            frame[90:, :60] = 30

    mouse = circling(centre=(140, 75), radius=35)
    results = list(prost.segment(list(arena(mouse, corner, seconds=5)), fps=RATE, individuals=1))
    assert not results[-1].mask[90:, :60].any()
    assert errors([each for result in results for each in result.positions], mouse).max() < 1.5


def test_a_hidden_one_is_filled_in_and_not_taken_for_a_hand():
    def progress(time):
        return min(time, 3) + max(time - 7, 0)

    shy = circling(progress, centre=(140, 100), radius=30, visible=lambda time: not 3 < time < 7)
    with pytest.warns(UserWarning, match="only a part of the frames"):
        positions = follow(arena(shy, hand(4, 6)), 1)
    assert [each.frame for each in positions if not each.seen] == [*range(32, 71)]
    assert errors(positions, shy).max() < 1.5


def test_two_that_cross_keep_their_numbers_and_the_stretch_is_marked():
    east = animal(lambda time: (20 + 40 * time, 72))
    west = animal(lambda time: (180 - 40 * time, 78))
    positions = follow(arena(east, west, seconds=4), 2)
    assert errors(positions, east, west).max() < 5
    marked = [each.time for each in positions if each.uncertain]
    assert (min(marked), max(marked)) == pytest.approx((1.75, 2.25), abs=0.15)
    assert len(marked) == 2 * len(set(marked))


def test_two_that_begin_in_one_blob_are_there_from_the_first_frame():
    one, other = (
        animal(lambda time, way=way: (100 + way * (8 + 15 * max(time - 1, 0)), 75))
        for way in (1, -1)
    )
    with pytest.warns(UserWarning, match="filled in"):
        positions = follow(arena(one, other, seconds=6), 2)
    assert [each.track for each in positions] == [1, 2] * 60
    assert sorted(round(each.x) for each in positions[-2:]) == pytest.approx([19, 182], abs=1)
    assert positions[0].uncertain


def test_deep_grey_frames_and_a_region():
    inside, outside = circling(centre=(150, 75), radius=30), circling(centre=(50, 75), radius=30)
    frames = [
        3000 + 4 * each[..., 0].astype(np.uint16) for each in arena(inside, outside, seconds=4)
    ]
    assert errors(follow(frames, 1, roi="0.5,0 1,0 1,1 0.5,1"), inside).max() < 1.5


def test_an_empty_arena_says_so():
    with pytest.warns(UserWarning, match="Only 0 of 3 individuals ever moved"):
        assert follow(arena(seconds=1), 3) == []


def test_frames_that_come_once_are_refused():
    with pytest.raises(prost.ProstError, match="a file or a list"):
        prost.segment(arena(), individuals=1)


def test_the_median_leaves_out_what_is_covered():
    random = np.random.default_rng(0)
    frames = list(random.integers(0, 256, (7, 9, 8, 3), np.uint8))
    assert np.array_equal(median_of(frames), np.median(frames, axis=0))
    covered = [np.full((9, 8), 255 * (index < 2), np.uint8) for index in range(7)]
    assert np.array_equal(median_of(frames, covered), np.median(frames[2:], axis=0))
