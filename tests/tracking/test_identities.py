"""One track for each object, on exact masks."""

import cv2
import numpy as np
import pytest

import prost
from prost.events.options import Recording
from prost.events.stage import TrackingStage
from prost.tracking.classifier import CLASSES, classify
from prost.tracking.features import FEATURES
from training.visits.clips import Clip

RATE = 15


def follow(places, frames, size=(320, 240), axes=(7, 7), hidden=np.s_[:0], **options):
    """``places(time)`` are the centres of dark discs. Returns the objects of each frame."""
    tracker, found = prost.Tracker(fps=RATE, **options), []
    for index in range(frames):
        mask = np.zeros(size[::-1], np.uint8)
        for place in np.round(places(index / RATE)).astype(int).tolist():
            cv2.ellipse(mask, place, axes, 0, 0, 360, 255, -1)
        mask[hidden] = 0
        found.append(tracker.update(200 - mask // 2, mask).objects)
    return found


def nearest(objects, place):
    return min(objects, key=lambda each: np.hypot(*np.subtract(each.centroid, place)))


def test_a_merged_blob_is_shared_and_identities_outlast_it():
    def places(time):
        return [(40 + 40 * time, 116), (280 - 40 * time, 124)]

    found = follow(places, 90)
    for index in range(20, 90):
        pair = [nearest(found[index], place) for place in places(index / RATE)]
        assert len(found[index]) == 2
        assert [each.track for each in pair] == [1, 2]
        centroids = np.array([each.centroid for each in pair])
        assert centroids == pytest.approx(np.array(places(index / RATE)), abs=3)


def test_neighbours_that_keep_pace_stay_two():
    found = follow(lambda time: [(40 + 40 * time, 110), (40 + 40 * time, 129)], 60)
    assert {each.track for each in found[-1]} == {1, 2}


def test_a_group_that_parts_gets_a_track_each():
    def places(time):
        return [(30 + 40 * time, 60), (30 + 40 * time + 8 * (1 + time / 4), 68 + 2 * time)]

    found = follow(places, 75)
    assert len(found[10]) == 1
    assert sorted(each.track for each in found[-1]) == [1, 2]
    assert max(each.box.width for each in found[-1]) == 15


def test_a_passer_by_does_not_carry_a_still_track_away():
    tracker, tracks = prost.Tracker(fps=RATE), set()
    for index in range(90):
        mask = np.zeros((120, 320), np.uint8)
        mask[60:66, 100:106] = 255 * (index < 30)
        mask[35:85, 3 * index + 10 : 3 * index + 34] = 255
        objects = tracker.update(200 - mask // 2, mask).objects
        tracks |= {each.track for each in objects}
    assert (len(objects), tracks) == (1, {None, 1})


def test_specks_beside_a_fast_object_get_no_tracks_with_any_motion():
    tracker, tracks = prost.Tracker(any_motion=True), set()
    for index in range(12):
        mask, (x, y) = np.zeros((240, 320), np.uint8), (20 + 10 * index, 20 + 13 * index)
        mask[y : y + 12, x : x + 10] = mask[y + 20, x + 2 * (index % 3)] = 255
        tracks |= {each.track for each in tracker.update(mask, mask).objects}
    assert tracks == {1}


def test_a_lost_track_is_continued_beyond_a_long_gap():
    found = follow(lambda time: [(20 + 30 * time, 120)], 140, hidden=np.s_[:, 100:190])
    assert {each.track for objects in found for each in objects} == {None, 1}
    assert found[-1][0].track == 1


def test_a_thousand_objects_are_each_followed():
    grid = np.array(list(np.ndindex(40, 25))) * 22 + 20

    def places(time):
        angles = 4 * time + np.arange(1000)
        return grid + 6 * np.column_stack([np.cos(angles), np.sin(angles)])

    found = follow(places, 12, (900, 580), (2, 2), any_motion=True)
    assert {each.track for each in found[-1]} == set(range(1, 1001))


def test_being_one_of_many_is_no_reason_to_be_ignored():
    random = np.random.default_rng(0)
    starts, steps = random.uniform(60, 420, (60, 2)), random.uniform(0, 7, 60)
    steps = 25 * np.column_stack([np.cos(steps), np.sin(steps)])
    found = follow(lambda time: starts + time * steps, 33, (480, 480), (5, 3))
    assert len({each.track for each in found[-1]} - {None}) >= 57


def test_the_weights_fit_the_features():
    assert classify(np.zeros((2, len(FEATURES)))).shape == (2, len(CLASSES))


@pytest.mark.parametrize(
    ("family", "wanted"),
    [(family, True) for family in ("wells", "panning", "doorway", "burst")]
    + [(family, False) for family in ("rain", "leaves", "snow", "damage")],
)
def test_clips_of_the_suite_are_seeded_and_judged(family, wanted):
    assert np.array_equal(*(next(iter(Clip(family, 0))).image for _ in range(2)))
    stage, seed = TrackingStage(Recording()), 3 * (family == "damage")  # its first has no mask
    for result, _ in Clip(family, seed).segmented("prost" if family == "snow" else "noisy"):
        stage.update(result)
    stage.finish()
    assert bool(stage.event_count) == wanted
    assert wanted or stage.ignored()["tracks"]
