"""Labels and filters on exact masks, for a recording and for a camera."""

import json
import threading
from contextlib import closing
from datetime import UTC, datetime

import cv2
import pytest

import prost
from prost.errors import SettingsError
from prost.events.options import Recording
from prost.events.places import Places
from prost.events.recorder import SceneRecorder
from prost.events.stage import TrackingStage
from prost.events.store import Store
from prost.labels.crops import Crop
from prost.labels.options import Labelling
from prost.labels.queues import Answer, AtOnce
from prost.live.recorder import Live, LiveRecorder
from prost.live.store import LiveStore
from tests.events.test_tracks import crossing, film, rows
from tests.labels.detectors import CAT, PERSON, by_colour

OTHER = 250, 250, 250


@pytest.fixture(scope="module")
def results():
    """A cat, a person, and something that the detector does not know, 4 s apart."""
    walks = [crossing(1 + 4 * n, 2, colour=c) for n, c in enumerate((CAT, PERSON, OTHER))]
    return list(film(*walks, seconds=13))


def record(folder, results, detector=by_colour, **filters):
    recording = Recording(events=True, crops=True, labelling=Labelling(**filters))
    places = Places.read(["right=130,0 240,0 240,160 130,160"], ["gate=120,0 120,160"], [])
    stage = TrackingStage(recording, places=places, asker=AtOnce(detector))
    with closing(SceneRecorder(Store(folder), 15, recording)) as recorder:
        for result in stage.with_hindsight(results, 0):
            recorder.write(result)
    return stage


def column(folder, table, name="label"):
    return [row[name] for row in rows(folder / f"{table}.csv")]


def track(results, **options):
    tracker = prost.Tracker(fps=15, **options)
    steps = [tracker.update(result.frame, result.mask) for result in results]
    return [*steps, tracker.finish()], tracker


def ends(steps):
    return [event for step in steps for event in step.events if event.kind == "end"]


def test_labels_go_into_every_table_and_counts_are_split_by_them(tmp_path, results):
    stage = record(tmp_path, results)
    for table in "tracks", "events", "visits", "crossings":
        assert column(tmp_path, table) == ["cat", "person", ""]
        assert column(tmp_path, table, "label_score") == ["0.95", "0.98", ""]
    counts = [row for row in rows(tmp_path / "counts.csv") if row["count"] != "0"]
    assert [(row["name"], row["label"], row["count"]) for row in counts] == [
        (name, label, "1") for name in ("right", "gate") for label in ("", "cat", "person")
    ]
    assert all(float(row["seconds"]) == pytest.approx(0.9, abs=0.15) for row in counts[:3])
    assert stage.totals()["labels"]["gate"] == {"right": {"cat": 1, "person": 1, "unnamed": 1}}
    assert stage.labels()["looks"] <= 2 + 2 + 4


def test_a_crop_shows_the_whole_object_with_nothing_drawn_on_it(tmp_path, results):
    record(tmp_path, results)
    assert column(tmp_path, "events", "crop") == column(tmp_path, "tracks", "crop")
    file = tmp_path / column(tmp_path, "tracks", "crop")[1]
    crop, windows = cv2.imread(str(file)), []
    for result in results[75:105]:
        x, y = cv2.minMaxLoc(cv2.matchTemplate(result.frame, crop, cv2.TM_SQDIFF))[2]
        windows.append(result.frame[y : y + crop.shape[0], x : x + crop.shape[1]])
    assert file.read_bytes() in [Crop(window, (), 0, 0).jpeg() for window in windows]
    ((_, _, (left, top, right, bottom)),) = by_colour(crop)
    assert (right - left, bottom - top) == pytest.approx((21, 49), abs=3)


@pytest.mark.parametrize(
    ("filters", "kept", "aside"),
    [
        ({"only": ("person",)}, ["person"], {"cat": 1, "unnamed": 1}),
        ({"ignore": ("cat",)}, ["person", ""], {"cat": 1}),
    ],
)
def test_filters_decide_events_and_counts_and_report_the_rest(
    tmp_path, results, filters, kept, aside
):
    stage = record(tmp_path, results, **filters)
    for table in "events", "visits", "crossings":
        assert column(tmp_path, table) == kept
    assert all((tmp_path / name).is_file() for name in column(tmp_path, "events", "picture"))
    assert column(tmp_path, "tracks", "counted") == ["0", "1", str(len(kept) - 1)]
    assert stage.ignored()["labels"] == aside and "by label: 1 cat" in stage.ignored()["message"]


@pytest.mark.parametrize("options", [{}, {"ignore": "car"}])
def test_labels_do_not_move_events(results, options):
    plain, named = ends(track(results)[0]), ends(track(results, label=by_colour, **options)[0])
    assert [event[:10] for event in named] == [event[:10] for event in plain]
    assert [event.labels for event in named] == [("cat",), ("person",), ()]


def test_an_ignored_track_does_not_lengthen_the_event_of_another():
    both = crossing(1, 8, y=40, colour=CAT), crossing(4, 2, y=120, colour=PERSON)
    steps, tracker = track(
        film(*both, seconds=10), label=lambda c: list(by_colour(c)), ignore="cat"
    )
    (event,) = ends(steps)
    assert (event.start, event.end) == pytest.approx((4, 6), abs=0.15)
    assert {each.label for each in steps[80].objects} == {"cat", "person"}
    assert tracker.ignored["label"] == 1


@pytest.mark.parametrize("seconds", [6, 3.05])
def test_one_that_is_recognised_only_at_the_last_look_is_dated_back(tmp_path, seconds):
    answers = iter([None, None])
    walk = film(crossing(1, 2, colour=PERSON), seconds=seconds)
    record(tmp_path, walk, lambda crop: next(answers, "person"), only=("person",))
    (event,) = rows(tmp_path / "events.csv")
    assert float(event["start"]) == pytest.approx(1, abs=0.15) and event["label"] == "person"
    assert cv2.imread(str(tmp_path / event["picture"])) is not None
    assert column(tmp_path, "crossings") == ["person"]


def test_one_that_has_left_the_region_before_it_is_confirmed_is_named_too(results):
    door = [(0, 60), (12, 60), (12, 140), (0, 140)]
    steps, _ = track(results, roi=door, label=by_colour, only="person")
    assert [event.label for event in ends(steps)] == ["person"]


def test_a_long_track_costs_few_looks():
    looks = []
    track(film(crossing(1, 30, colour=OTHER), seconds=32, rate=5), label=looks.append)
    assert 2 <= len(looks) <= 4


def test_what_a_program_hands_in_is_checked(results):
    for options, cause in [
        ({"only": "person"}, "Add label=True"),
        ({"label": 3}, "or a callable"),
        ({"label": by_colour, "only": [1]}, "must be labels"),
        ({"label": by_colour, "ignore": ["cats"]}, "nearest are: cat"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            prost.Tracker(**options)
    with pytest.raises(ZeroDivisionError):
        track(results, label=lambda crop: 1 / 0)


class Camera:
    """A live run's stage and recorder."""

    def __init__(self, folder, asker=None, **labelling):
        recording = Recording(events=True, crops=True, labelling=Labelling(**labelling))
        self.folder, self.told, self.time = folder, [], 0
        self.stage = TrackingStage(recording, asker=asker)
        live = Live(clock=lambda time: datetime.now(UTC), notify=self.notify)
        self.recorder = LiveRecorder(LiveStore(folder, print), 15, recording, live)

    def notify(self, kind, record):
        for key in ("picture", "crop") if kind.startswith("motion") else ():
            assert cv2.imread(str(self.folder / record[key])) is not None
        self.told.append((kind, record | {"at": self.time}))

    def see(self, results):
        for result in results:
            self.time = result.time
            self.recorder.write(self.stage.update(result))

    def close(self):
        self.stage.finish()
        self.recorder.close()

    def of(self, kind):
        return [record for each, record in self.told if each == kind]


class Late:
    """Answers when it is told to."""

    def __init__(self):
        self.waiting = []

    def ask(self, crop, *, urgent):
        self.waiting.append((crop, Answer()))
        return self.waiting[-1][1]

    def answer(self):
        while self.waiting:
            crop, answer = self.waiting.pop()
            answer.set_result(AtOnce(by_colour).ask(crop, urgent=True).result())

    def close(self):
        pass


def test_a_live_event_waits_for_its_label_and_names_its_pictures(tmp_path, results):
    camera = Camera(tmp_path, late := Late(), only=("person",))
    for start in range(0, len(results), 10):
        camera.see(results[start : start + 10])
        late.answer()
    camera.close()
    (start,), (end,) = camera.of("motion_start"), camera.of("motion_end")
    assert start["label"] == end["label"] == "person" and start["at"] < 6.7
    assert (end["start"], end["end"]) == pytest.approx((5, 7), abs=0.15)


def test_a_detector_that_hangs_delays_no_frame_and_loses_no_event(tmp_path, results):
    go = threading.Event()
    camera = Camera(tmp_path, only=("person",), wait=2.5, detector=lambda crop: go.wait() and None)
    camera.see(results)
    go.set()
    camera.close()
    starts, ends = camera.of("motion_start"), camera.of("motion_end")
    assert [round(each["start"]) for each in ends] == [1, 5, 9] and len(starts) == 3
    assert all(each["label"] is None and each["at"] - each["start"] < 3.3 for each in starts)
    assert ["fallen behind" in each["message"] for each in camera.of("detector_failed")] == [True]
    assert len(rows(tmp_path / "tracks.csv")) == 3


def test_a_detector_that_fails_is_reported_and_loses_no_event(tmp_path, results):
    camera = Camera(tmp_path, only=("person",), wait=10, detector=lambda crop: 1 / 0)
    camera.see(results)
    camera.close()
    assert {int(n) for each in camera.of("motion_end") for n in each["tracks"].split()} == {1, 2, 3}
    assert any("ZeroDivisionError" in each["message"] for each in camera.of("detector_failed"))


@pytest.mark.parametrize("how", ["source_lost", "stopped"])
def test_an_event_that_waits_when_the_frames_stop_goes_out(tmp_path, results, how):
    camera = Camera(tmp_path, Late(), only=("person",), wait=2 if how == "source_lost" else 0.6)
    camera.see(results[:26])
    assert camera.stage.track_count == 1 and not camera.told
    if how == "source_lost":
        camera.stage.interrupt(2)
        camera.recorder.interrupt()
    else:
        camera.close()
    assert [kind for kind, _ in camera.told] == ["motion_start", "motion_end"]
    assert json.loads((tmp_path / "events.jsonl").read_text())["label"] is None
    if how == "source_lost":
        camera.close()
        assert len(camera.told) == 2
