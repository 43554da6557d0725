from prost.model_log import MOST_SPANS, ModelLog
from prost.video.frames import Result


def test_spans_are_bounded_and_totals_are_not():
    log = ModelLog()
    for index in range(3000):
        log.add(Result(index, index / 4, 0.25, None, None, emptied=index % 10 in (2, 4)))
    emptied = log.record()["masks_emptied"]
    assert (emptied["seconds"], emptied["frames"], emptied["count"]) == (150, 600, 300)
    assert (len(emptied["spans"]), emptied["spans"][0]) == (MOST_SPANS, {"start": 0.5, "end": 1.25})
    assert log.record()["camera_followed"] == {"seconds": 0, "frames": 0, "count": 0, "spans": []}
