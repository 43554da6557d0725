import itertools
import threading

import cv2
import numpy as np
import pytest

import prost
from prost.pipeline import QUEUE_FRAMES, Extras, RunStats, Segmenter, process, run
from prost.video.frames import Frame
from tests.video.clips import write_video


class Frames:
    def __init__(self, count=None, fail_at=None):
        self.count, self.fail_at, self.read = count, fail_at, 0

    def __iter__(self):
        for index in itertools.islice(itertools.count(), self.count):
            if index == self.fail_at:
                raise RuntimeError("source")
            self.read += 1
            yield Frame(index, index / 10, 0.1, np.full((4, 6), 255, np.uint8))


class Echo:
    def __init__(self, fail_at=None):
        self.rates, self.fail_at = [], fail_at

    def apply(self, image, learningRate=-1):
        if len(self.rates) == self.fail_at:
            raise RuntimeError("model")
        self.rates.append(learningRate)
        return image.copy()


class Collect:
    def __init__(self, fail_at=None):
        self.results, self.closed, self.fail_at = [], False, fail_at

    def write(self, result):
        if result.index == self.fail_at:
            raise RuntimeError("sink")
        self.results.append(result)

    def close(self):
        self.closed = True
        if self.fail_at == "close":
            raise RuntimeError("close")


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert not [each for each in set(threading.enumerate()) - before if "prost" in each.name]


@pytest.mark.parametrize("read_ahead", [True, False])
def test_every_sink_gets_every_result_in_order(read_ahead):
    sinks = [Collect(), Collect()]
    assert run(Frames(50), Echo(), sinks, read_ahead=read_ahead).frames == 50
    for sink in sinks:
        assert [result.index for result in sink.results] == list(range(50))
        assert sink.closed


@pytest.mark.parametrize("stage", ["source", "model", "sink"])
def test_error_in_any_stage_ends_an_endless_run(stage):
    fail_at = {stage: 7}.get
    sinks, stats = [Collect(), Collect(fail_at("sink"))], RunStats()
    with pytest.raises(RuntimeError, match=stage):
        run(Frames(fail_at=fail_at("source")), Echo(fail_at("model")), sinks, stats=stats)
    assert all(sink.closed for sink in sinks)
    assert len(sinks[0].results) == stats.frames >= 7


@pytest.mark.parametrize("fail_at", [4, "close"])
def test_error_at_the_very_end_is_raised(fail_at):
    with pytest.raises(RuntimeError):
        run(Frames(5), Echo(), [Collect(fail_at)])


def test_reading_never_runs_far_ahead_of_writing():
    source, leads = Frames(300), []

    class Slow(Collect):
        def write(self, result):
            threading.Event().wait(0.001)
            leads.append(source.read - result.index)

    run(source, Echo(), [Slow()])
    assert max(leads) <= 2 * QUEUE_FRAMES + 3


def test_without_read_ahead_a_frame_is_fetched_when_it_is_needed():
    source = Frames(9)
    assert [source.read for _ in process(source, Echo(), read_ahead=False)] == list(range(1, 10))


def test_leaving_early_stops_the_reader():
    source = Frames()
    for _ in process(source, Echo()):
        break
    assert source.read <= QUEUE_FRAMES + 3


def test_stop_keeps_what_was_done():
    stop, sink = threading.Event(), Collect()
    stats = run(
        Frames(), Echo(), [sink], stop=stop, on_result=lambda r: r.index == 4 and stop.set()
    )
    assert (stats.stopped, stats.frames, len(sink.results)) == (True, 5, 5)


def test_freeze_and_region():
    model = Echo()
    right = np.uint8([[0, 0, 0, 255, 255, 255]] * 4)
    (result,) = process(Frames(1), Segmenter(model, frozen=True), roi=lambda shape: right)
    assert model.rates == [0]
    assert result.mask.tolist() == [[0, 0, 0, 255, 255, 255]] * 4


def test_background_comes_only_on_request_and_opencv_models_fit():
    plain, asking = Collect(), Collect()
    for sink in (plain, asking):
        extras = Extras(background=sink is asking)
        run(Frames(2), cv2.createBackgroundSubtractorMOG2(), [sink], extras=extras)
    assert plain.results[1].background is None
    assert asking.results[1].background.shape == (4, 6)


def test_segment_equals_apply(tmp_path):
    results = list(prost.segment(write_video(tmp_path / "a.mp4"), sensitivity=0.6, look_ahead=0))
    subtractor = prost.BackgroundSubtractor(sensitivity=0.6)
    assert [result.time for result in results] == pytest.approx(np.arange(30) / 25)
    assert all(
        np.array_equal(subtractor.apply(each.frame, time=each.time), each.mask) for each in results
    )
    assert results[-1].mask.any()


def test_segment_raises_at_once_and_warns_of_damage(tmp_path):
    with pytest.raises(prost.ProstError, match="no such file"):
        prost.segment(tmp_path / "a.mkv")
    path = write_video(tmp_path / "a.mkv")
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.warns(UserWarning, match="cut off"):
        assert list(prost.segment(path))
