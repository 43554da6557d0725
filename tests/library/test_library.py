"""``prost.segment`` with tracks, and ``prost.Tracker``."""

import gc
import inspect
import io
import re
from pathlib import Path

import cv2
import numpy as np
import pytest

import prost
from tests.video.clips import write_video

GROUND = cv2.resize(np.random.default_rng(0).integers(60, 160, (12, 16, 3), np.uint8), (128, 96))
LEFT = [(0, 0), (40, 0), (40, 95), (0, 95)]
MASK = np.arange(128) * np.ones((96, 1)) <= 40


def passage(frames=100):
    """A box crosses from frame 30 to frame 69, at 25 frames a second."""
    for index in range(frames):
        frame = GROUND.copy()
        if 30 <= index < 70:
            frame[40:60, 3 * index - 88 : 3 * index - 76] = 30, 220, 250
        yield frame


def exact(frame):
    return (frame != GROUND).any(axis=2)


def events_of(results):
    return [event for result in results for event in result.events]


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Lossless: without noise, a codec's ringing shows, and widens the box."""

    def lossless(_, stream):
        stream.codec_context.options = {"qp": "0"}

    path = tmp_path_factory.mktemp("library") / "door.mp4"
    return write_video(path, list(passage()), pixels="yuv444p", prepare=lossless)


def test_a_file_has_tracks_from_their_first_frame_and_events(video):
    results = list(prost.segment(video, tracks=True))
    assert [result.index for result in results] == list(range(100))
    assert [each.track for result in results for each in result.objects if each.area > 100] == [
        1
    ] * 40
    (seen,) = results[50].objects
    assert seen.box == pytest.approx((62, 40, 12, 20), abs=2)
    assert seen.centroid == pytest.approx((68, 50), abs=1)
    assert seen.area == pytest.approx(240, rel=0.25)
    assert 0.5 < seen.confidence <= 1
    start, end = events_of(results)
    assert (start.kind, end.kind, end.number, end.tracks) == ("start", "end", 1, (1,))
    assert (start.start, end.end) == pytest.approx((1.2, 2.8))


@pytest.mark.parametrize("wrap", [iter, list, np.array], ids=["generator", "list", "array"])
def test_any_iterable_and_the_last_result_ends_the_event(wrap):
    results = list(prost.segment(wrap(list(passage(60))), tracks=True, fps=10))
    assert results[-1].objects[0].track == 1
    assert [(e.kind, e.start, e.end) for e in results[-1].events] == [("end", 3, pytest.approx(6))]


def test_a_buffer_that_is_filled_again_does_no_harm():
    def reused(buffer):
        for frame in passage(60):
            buffer[:] = frame
            yield buffer

    results = list(prost.segment(reused(GROUND.copy()), tracks=True))
    assert all(map(np.array_equal, (result.frame for result in results), passage(60)))


@pytest.mark.parametrize(
    "roi",
    [
        LEFT,
        [LEFT],
        np.array(LEFT),
        "0,0 40,0 40,95 0,95",
        MASK,
        np.dstack([MASK] * 3),
        np.array(LEFT)[:, None],
    ],
)
def test_regions_clip_masks_and_choose_among_tracks(roi):
    results = list(prost.segment(passage(), roi=roi, tracks=True))
    assert not any(result.mask[:, 41:].any() for result in results)
    assert events_of(results)[-1].end == pytest.approx(1.7, abs=0.09)


def test_exclude_start_end_and_the_released_keyword(video):
    results = list(prost.segment(path=video, start=1, end=2, exclude=LEFT))
    assert [result.index for result in results] == list(range(25, 50))
    assert results[-1].mask.any() and not any(result.mask[:, :41].any() for result in results)
    assert [result.index for result in prost.segment(passage(), start=1, end=1.1)] == [25, 26, 27]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (3, {}, "not int"),
        (GROUND, {}, "one frame"),
        ("gopher://127.0.0.1/a", {}, "an address starts with"),
        ([], {"start": 2, "end": 1}, "later than start"),
        ([], {"fps": 0}, "fps"),
        ([], {"roi": [(1, 2), (3, 4)]}, "three or more"),
        ([], {"exclude": 7}, "exclude must be"),
        ([], {"any_motion": True}, "tracks=True"),
        ([], {"tracks": True, "min_size": "big"}, "min_size"),
        ([], {"tracks": True, "max_still": -1}, "max_still"),
    ],
)
def test_bad_arguments_raise_at_once(source, options, cause):
    with pytest.raises(prost.ProstError, match=cause):
        prost.segment(source, **options)


def test_the_tracker_takes_the_masks_of_mog2_and_confirms_late():
    subtractor, tracker = cv2.createBackgroundSubtractorMOG2(), prost.Tracker()
    steps = [tracker.update(frame, subtractor.apply(frame)) for frame in passage()]
    numbers = [step.objects[0].track for step in steps[30:70]]
    assert (numbers[0], numbers[-1], set(numbers)) == (None, 1, {None, 1})
    start, end = [*events_of(steps), *tracker.finish().events]
    assert (start.start, end.end) == pytest.approx((1.2, 2.8))
    assert len({steps[50], start}) == 2  # hashable, so immutable all through
    assert tracker.finish().events == ()


@pytest.mark.parametrize("frame_type", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("mask_type", [bool, np.uint8, np.float64])
def test_types_of_frames_and_masks(frame_type, mask_type):
    tracker = prost.Tracker()
    for index, frame in enumerate(passage(60)):
        mask = exact(frame).astype(mask_type)
        step = tracker.update(
            frame.astype(frame_type), mask, 1e9 + index / 25, probability=0.8 * mask
        )
    assert step.objects == (
        ((89, 40, 12, 20), pytest.approx((95, 50)), 240, pytest.approx(0.8), 1, None, None),
    )


def test_bad_frames_leave_the_tracker_as_it_was():
    tracker = prost.Tracker(min_size=500)
    for index, frame in enumerate(passage()):
        tracker.update(frame, exact(frame), index / 25)
        for bad in (None, exact(frame)), (frame, None), (frame, frame), (frame, exact(frame), -1):
            with pytest.raises(prost.ProstError):
                tracker.update(*bad)
    assert tracker.finish().events == ()
    assert {reason: count for reason, count in tracker.ignored.items() if count} == {"small": 1}


def test_segment_and_the_tracker_take_the_same_keywords():
    of_segment = inspect.signature(prost.segment).parameters
    for name, keyword in inspect.signature(prost.Tracker).parameters.items():
        assert name == "fps" or of_segment[name] == keyword


def test_a_list_of_anything_but_frames_is_refused_at_once():
    with pytest.raises(prost.ProstError, match="str"):
        prost.segment(["1.png", "2.png"])


def test_results_that_are_never_read_leave_no_file_open(video):
    def is_open():
        return any(
            getattr(each, "name", None) == str(video) and not each.closed for each in files()
        )

    def files():
        return (each for each in gc.get_objects() if type(each) is io.BufferedReader)

    results = prost.segment(video)
    assert is_open()
    results.close()
    assert not is_open()


def test_ignored_tracks_are_logged(caplog):
    with caplog.at_level("INFO", "prost"):
        list(prost.segment(passage(60), tracks=True, min_size=900))
    assert "too small" in caplog.text


@pytest.mark.parametrize(("kind", "level"), [(np.int32, 127), (np.float32, 127), (np.float32, 0.1)])
def test_a_shadow_or_a_low_probability_is_no_object_in_a_mask_of_any_type(kind, level):
    frame = list(passage(50))[-1]
    step = prost.Tracker(any_motion=True).update(frame, (exact(frame) * level).astype(kind))
    assert step.objects == ()


def test_a_mask_without_255_and_a_line_outside_the_region_get_a_warning():
    frame = list(passage(50))[-1]
    with pytest.warns(UserWarning, match="highest value is 200"):
        prost.Tracker().update(frame, exact(frame) * np.uint8(200))
    lines = {"in": [(20, 0), (20, 95)], "out": [(90, 0), (90, 95)]}
    with pytest.warns(UserWarning, match="is counted: 'out'"):
        prost.Tracker(roi=LEFT, lines=lines).update(frame, exact(frame))


def test_a_mask_too_small_for_an_object_is_refused():
    speck = np.zeros((96, 128), bool)
    speck[:2, :2] = True
    with pytest.raises(prost.ProstError, match="too small"):
        prost.segment([GROUND], roi=speck)


def test_the_examples_of_the_manual(video, monkeypatch, capsys):
    pytest.importorskip("supervision")
    monkeypatch.chdir(video.parent)
    manual = (Path(__file__).parents[2] / "docs" / "library.md").read_text("utf-8")
    for example in re.findall(r"```python\n(import .*?)```", manual, re.DOTALL):
        exec(example, {})
    assert capsys.readouterr().out.splitlines() == ["1 1.2 2.8 (1,)", "1 crossed"]
