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
    [("wells", True), ("panning", True), ("doorway", True), ("rain", False), ("leaves", False)],
)
def test_clips_of_the_suite_are_seeded_and_judged(family, wanted):
    assert np.array_equal(*(next(iter(Clip(family, 0))).image for _ in range(2)))
    stage = TrackingStage(Recording())
    for result, _ in Clip(family, 0).segmented("noisy"):
        stage.update(result)
    stage.finish()
    assert bool(stage.event_count) == wanted
    assert wanted or stage.ignored()["tracks"]
