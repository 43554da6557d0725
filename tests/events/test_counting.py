"""Visits, crossings, counts and positions, from exact masks."""

import math
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import prost
from prost.events.options import Recording
from prost.events.overlay import LINE, ZONE, Overlay
from prost.events.places import Places
from prost.events.recorder import SceneRecorder
from prost.events.scale import Scale
from prost.events.stage import TrackingStage
from prost.events.store import Store
from prost.live.recorder import Live, LiveRecorder
from tests.events.test_tracks import crossing, figure, film, rows

GATE, MIDDLE = "gate=120,0 120,160", "middle=80,0 160,0 160,160 80,160"


def count(folder, results, zones=(MIDDLE,), lines=(GATE,), held=0, **options):
    recording = Recording(events=True, **options)
    stage = TrackingStage(recording, places=Places.read(zones, lines))
    with closing(SceneRecorder(Store(folder), 15, recording, zoned=True)) as recorder:
        for result in stage.with_hindsight(results, held):
            recorder.write(result)
    return stage.totals()


def along(times, places, sway=0):
    def paint(frame, time):
        if times[0] <= time < times[-1]:
            figure(frame, np.interp(time, times, places) + sway * math.sin(5 * time))

    return paint


def numbers(table, *columns):
    return np.array([[float(row[column]) for column in columns] for row in table])


def test_two_passages_fill_every_table(tmp_path):
    there_and_back = film(crossing(1, 3), crossing(9, 3, backwards=True), seconds=14)
    count(tmp_path, there_and_back, count_interval=2.5)
    crossings, visits = rows(tmp_path / "crossings.csv"), rows(tmp_path / "visits.csv")
    assert list(crossings[0]) == ["line", "track", "time", "direction"]
    assert [(row["track"], row["direction"]) for row in crossings] == [
        ("1", "right"),
        ("2", "left"),
    ]
    assert numbers(crossings, "time").ravel() == pytest.approx([2.5, 10.5], abs=0.05)
    assert list(visits[0])[:5] == ["zone", "track", "start", "end", "duration"]
    assert np.allclose(
        numbers(visits, "start", "end", "duration"), [[2, 3, 1], [10, 11, 1]], 0, 0.1
    )
    counts = rows(tmp_path / "counts.csv")
    zone = numbers([row for row in counts if row["kind"] == "zone"], "end", "count", "seconds")
    expected = [[2.5, 1, 0.5], [5, 0, 0.5], [7.5, 0, 0], [10, 0, 0], [12.5, 1, 1], [14, 0, 0]]
    assert np.allclose(zone, expected, 0, 0.1)
    assert [row["count"] for row in counts if row["direction"] == "left"] == list("000010")
    assert [row["zones"] for row in rows(tmp_path / "events.csv")] == ["middle", "middle"]


@pytest.mark.parametrize(
    ("last", "right", "left"), [(230, 1, 0), (10, 0, 0)], ids=["goes on", "turns back"]
)
def test_lingering_on_an_edge_counts_once(tmp_path, last, right, left):
    lingerer = along([0, 2, 14, 16], [10, 120, 120, last], sway=5)
    totals = count(tmp_path, film(lingerer, seconds=17), ["half=120,0 240,0 240,160 120,160"])
    assert totals["lines"]["gate"] == {"right": right, "left": left}
    (visit,) = rows(tmp_path / "visits.csv")
    assert float(visit["duration"]) - float(visit["seconds_inside"]) == pytest.approx(6, abs=1)


def test_going_over_and_back_counts_each_way(tmp_path):
    totals = count(tmp_path, film(along([0, 2, 3, 4], [10, 190, 60, 190]), seconds=5))
    assert totals["lines"]["gate"] == {"right": 2, "left": 1}
    assert totals["zones"]["middle"]["visits"] == 3


def test_a_line_ends_where_it_is_drawn_and_the_foot_can_count(tmp_path):
    lines = "high=120,110 120,0", "low=120,110 120,160", "border=230,0 230,160"
    for anchor, expected in ("centre", [1, 0, 1]), ("foot", [0, 1, 1]):
        results = film(crossing(0, 4), seconds=5)
        totals = count(
            tmp_path, results, ["floor=0,115 240,115 240,160 0,160"], lines, anchor=anchor
        )
        assert [ways["right"] for ways in totals["lines"].values()] == expected
        assert totals["zones"]["floor"]["visits"] == (anchor == "foot")


def test_a_visit_that_lasts_to_the_end_is_written_and_names_are_no_formulas(tmp_path):
    count(tmp_path, film(along([0, 2, 9], [10, 120, 120]), seconds=4), ["@" + MIDDLE], ())
    assert [(row["zone"], row["end"]) for row in rows(tmp_path / "visits.csv")] == [
        ("'@middle", "4.0")
    ]
    assert rows(tmp_path / "counts.csv")[0]["name"] == "'@middle"


def test_positions_fill_a_gap_and_come_in_real_units(tmp_path):
    def hidden_for_a_moment(frame, time):
        if not 2 <= time < 2.3:
            figure(frame, 30 + 45 * time)

    scale = Scale.parse("10px=1cm")
    count(tmp_path, film(hidden_for_a_moment, seconds=4), (), (), positions=True, scale=scale)
    table = rows(tmp_path / "positions.csv")
    assert list(table[0])[:8] == ["frame", "time", "track", "x", "y", "area", "speed", "seen"]
    frame, time, x, speed, seen, x_cm, speed_cm = numbers(
        table, "frame", "time", "x", "speed", "seen", "x_cm", "speed_cm_s"
    ).T
    assert (frame.tolist(), frame[seen == 0].tolist()) == ([*range(1, 61)], [*range(31, 36)])
    assert np.allclose([x, speed], [30.5 + 45 * time, 45 + 0 * time], 0, 0.6)
    assert np.allclose([x_cm, speed_cm], [x / 10, speed / 10], 0, 0.01)
    (track,) = rows(tmp_path / "tracks.csv")
    assert numbers([track], "path_length_cm", "mean_speed_cm_s")[0] == pytest.approx(
        [17.7, 4.5], 0.02
    )
    assert not (tmp_path / "counts.csv").exists()


def test_a_live_run_tells_at_once_and_takes_new_zones(tmp_path):
    told, start = [], datetime(2024, 5, 1, 8, 0, 58, tzinfo=UTC)

    def tell(kind, record):
        told.append((kind, record))

    live = Live(clock=lambda time: start + timedelta(seconds=time), notify=tell)
    recording, places = Recording(events=True), Places.read([MIDDLE], [GATE])
    stage = TrackingStage(recording)
    with closing(LiveRecorder(Store(tmp_path), 15, recording, live)) as recorder:
        for result in stage.at_once(film(along([0, 3, 9], [10, 145, 145]), seconds=4)):
            recorder.write(result)
            if result.index in (10, 40):  # the second time changes nothing
                stage.set_layout(places.fit(result.mask.shape))
        assert [row["zone"] for row in recorder.ongoing()["ongoing_visits"]] == ["middle"]
    kinds = ["motion_start", "zone_entered", "line_crossed", "motion_end", "zone_left"]
    assert [kind for kind, _ in told] == kinds
    assert (told[1][1]["zone"], told[1][1]["event"], told[3][1]["zones"]) == ("middle", 1, "middle")
    assert len(rows(tmp_path / "visits.csv")) == 1
    assert rows(tmp_path / "counts.csv")[-1]["start_utc"] == "2024-05-01T08:01:00.000+00:00"


def test_the_overlay_counts_in_the_frame_of_the_crossing():
    stage = TrackingStage(Recording(), places=Places.read([MIDDLE], [GATE]))
    overlay = Overlay()
    pictures = list(map(overlay, stage.with_hindsight(film(crossing(0, 3), seconds=3))))
    assert (tuple(pictures[0][150, 120]), tuple(pictures[0][150, 80])) == (LINE, ZONE)
    flashing = [index for index, each in enumerate(pictures) if tuple(each[150, 120]) != LINE]
    assert 22 <= flashing[0] <= 26
    assert not np.array_equal(pictures[-1][:30], pictures[0][:30])


def test_a_tracker_counts_on_masks_of_its_user():
    mask = np.zeros((160, 240), bool)
    mask[:, 200:] = True
    zones = {"middle": [(80, 0), (160, 0), (160, 160), (80, 160)], "end": mask}
    tracker = prost.Tracker(fps=15, zones=zones, lines={"gate": [(120, 0), (120, 160)]}, scale="1m")
    steps = [tracker.update(each.frame, each.mask) for each in film(crossing(0, 3), seconds=3)]
    steps.append(tracker.finish())
    visits = [(visit.kind, visit.zone) for step in steps for visit in step.visits]
    assert visits == [("start", "middle"), ("end", "middle"), ("start", "end"), ("end", "end")]
    assert [each.direction for step in steps for each in step.crossings] == ["right"]
    assert [each.frame for step in steps for each in step.positions] == [*range(1, 46)]
    assert steps[-1].events[0].zones == ("middle", "end")
    for wrong in {"anchor": "head"}, {"zones": [mask]}, {"lines": {"": [(0, 0), (9, 9)]}}:
        with pytest.raises(prost.ProstError):
            prost.Tracker(**wrong)
