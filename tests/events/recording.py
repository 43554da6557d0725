"""Results through the tracking stage into a recorder, as a run of a file takes them."""

from contextlib import closing

from prost.events.recorder import SceneRecorder
from prost.events.stage import TrackingStage
from prost.events.store import Store


def record_all(folder, rate, recording, results):
    """Returns the stage."""
    stage = TrackingStage(recording)
    with closing(SceneRecorder(Store(folder), rate, recording)) as recorder:
        for result in stage.with_hindsight(results, 0):
            recorder.write(result)
    return stage


def tracked(recording, results):
    return map(TrackingStage(recording).update, results)
