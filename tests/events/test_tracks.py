"""Events and tracks from exact masks, so that no change of the model moves these tests."""

import csv
import gc
import json
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest

from prost.events.options import Recording
from prost.events.stage import TrackingStage
from prost.video import draw
from prost.video.frames import Evidence, Result
from tests.events.recording import record_all

WIDTH, HEIGHT = 240, 160
_NOISE = np.random.default_rng(0).integers(20, 160, (HEIGHT // 4, WIDTH // 4, 3), np.uint8)
BACKDROP = cv2.resize(_NOISE, (WIDTH, HEIGHT))


def film(*painters, seconds=12, rate=15):
    """Each painter draws on a frame, given its time. The mask is all that differs."""
    for index in range(round(seconds * rate)):
        frame = BACKDROP.copy()
        for paint in painters:
            paint(frame, index / rate)
        difference = cv2.cvtColor(cv2.absdiff(frame, BACKDROP), cv2.COLOR_BGR2GRAY)
        yield Result(index, index / rate, 1 / rate, frame, (difference > 12) * np.uint8(255))


def scan(folder, results, **options):
    record_all(folder, 15, Recording(events=True, **options), results)
    return [(float(row["start"]), float(row["end"])) for row in rows(folder / "events.csv")]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def figure(frame, x, y=100, height=48, colour=(230, 220, 250)):
    cv2.ellipse(
        frame, (round(x), round(y)), (round(height / 5), round(height / 2)), 0, 0, 360, colour, -1
    )


def crossing(start=6.0, seconds=3.0, backwards=False, **looks):
    def paint(frame, time):
        if start <= time < start + seconds:
            x = WIDTH * (time - start) / seconds
            figure(frame, WIDTH - x if backwards else x, **looks)

    return paint


def streaks(count, length, width, slant):
    random = np.random.default_rng(1)

    def paint(frame, time):
        for _ in range(random.poisson(count)):
            start, angle = random.random(2) * (WIDTH, HEIGHT), random.normal(0.2, slant)
            end = start + length * np.array([np.sin(angle), np.cos(angle)])
            cv2.line(frame, start.astype(int), end.astype(int), (220, 220, 220), width)

    return paint


def snow(frame, time):
    for x, y, speed in np.random.default_rng(2).random((15, 3)):
        place = (
            int(x * WIDTH + 5 * time) % WIDTH,
            int(y * HEIGHT + (30 + 30 * speed) * time) % HEIGHT,
        )
        cv2.circle(frame, place, 2, (250, 250, 250), -1)


def clock(frame, time):
    cv2.putText(frame, f"{int(time):02}", (8, 28), cv2.FONT_HERSHEY_SIMPLEX, 0.8, (255,) * 3, 2)


def branch(frame, time):
    tip = round(180 + 14 * np.sin(3 * time)), 40
    cv2.line(frame, (180, 0), tip, (200, 255, 200), 3)
    cv2.circle(frame, tip, 9, (200, 255, 200), -1)


def window(frame, time):
    if time % 4 > 2:
        frame[10:50, 150:200] = 180, 250, 250


def moth(frame, time):
    if 3 <= time < 3.2:
        cv2.ellipse(frame, (round(40 + 600 * (time - 3)), 40), (16, 5), 0, 0, 360, (255,) * 3, -1)


def beam(frame, time):
    if 1 < time < 4:
        y, x = np.ogrid[:HEIGHT, :WIDTH]
        gain = 1 + 0.6 * np.exp(-((x - 100 * (time - 1) + 30) ** 2 + (y - 80) ** 2) / 1200)
        frame[:] = (frame * gain[..., None]).clip(0, 255)


NUISANCES = {
    "rain": lambda: streaks(5, 24, 1, 0.05),
    "insects": lambda: streaks(0.3, 30, 6, 2),
    **{paint.__name__: lambda p=paint: p for paint in (snow, clock, branch, window, moth, beam)},
}


@pytest.mark.parametrize("name", NUISANCES)
def test_a_visit_is_the_only_event(tmp_path, name):
    events = scan(tmp_path, film(NUISANCES[name](), crossing()))
    assert events == [pytest.approx((6, 9), abs=0.5)]


def test_any_motion_takes_what_is_ignored(tmp_path):
    events = scan(tmp_path, film(window), any_motion=True)
    assert np.array(events) == pytest.approx(np.array([(2, 4), (6, 8), (10, 12)]), abs=0.1)


def stands(frame, time):
    if time >= 4:
        figure(frame, min(60 * (time - 4), 70))


def waves(frame, time):
    if 4 <= time < 7:
        hand = round(170 + 22 * np.sin(9 * time)), 90
        cv2.line(frame, (170, HEIGHT), hand, (190, 210, 250), 10)
        cv2.circle(frame, hand, 12, (190, 210, 250), -1)


def approaches(frame, time):
    if 4 <= time < 8:
        figure(frame, 120, 80, 20 * 1.6 ** (time - 4))


@pytest.mark.parametrize(
    ("paint", "expected"),
    [
        (stands, (4, 12)),
        (waves, (4, 7)),
        (approaches, (4, 8)),
        (crossing(4, 0.5), (4, 4.5)),
        (crossing(4, 6, height=5), (4, 10)),
    ],
    ids=["stands", "waves", "approaches", "runs", "far"],
)
def test_every_kind_of_visit_is_an_event(tmp_path, paint, expected):
    assert scan(tmp_path, film(paint)) == [pytest.approx(expected, abs=0.2)]
    assert len(rows(tmp_path / "tracks.csv")) == 1


@pytest.mark.parametrize("rate", [1, 2, 5, 60])
def test_at_any_frame_rate(tmp_path, rate):
    assert scan(tmp_path, film(crossing(4, 4), rate=rate)) == [pytest.approx((4, 8), abs=0.1)]


def test_an_animal_that_stands_through_a_burst_of_photographs_is_an_event(tmp_path):
    def bursts():
        for hour, painters in enumerate([(), (lambda frame, time: figure(frame, 90 + time),), ()]):
            for shot in film(*painters, seconds=1, rate=3):
                yield replace(shot, index=3 * hour + shot.index, time=3600 * hour + shot.time)

    assert scan(tmp_path, bursts()) == [pytest.approx((3600, 3601))]


def test_a_visitor_that_differs_by_colour_alone_is_an_event(tmp_path):
    def wanders(frame, time):
        if time > 2:
            figure(frame, 120 + 50 * np.sin(time - 2), colour=(190, 10, 190))

    assert len(scan(tmp_path, film(wanders, seconds=6))) == 1


def test_tracks_keep_their_numbers_through_a_crossing(tmp_path):
    scan(tmp_path, film(crossing(2, 5), crossing(2, 5, backwards=True, y=104, height=54)))
    courses = {
        (int(row["start_x"]) < 20, int(row["end_x"]) < 20) for row in rows(tmp_path / "tracks.csv")
    }
    assert courses == {(True, False), (False, True)}
    for row in rows(tmp_path / "tracks.csv"):
        assert float(row["path_length"]) == pytest.approx(WIDTH, rel=0.1)
        assert float(row["duration"]) == pytest.approx(5, abs=0.1)
    assert rows(tmp_path / "events.csv")[0]["tracks"] == "1 2"


@pytest.mark.parametrize("hidden", [np.s_[:, 100:160], np.s_[96:100, 80:]], ids=["gap", "split"])
def test_one_track_through_a_gap_or_a_split(tmp_path, hidden):
    def obstacle(frame, time):
        frame[hidden] = BACKDROP[hidden]

    assert scan(tmp_path, film(crossing(), obstacle)) == [pytest.approx((6, 9))]
    assert len(rows(tmp_path / "tracks.csv")) == 1


@pytest.mark.parametrize("seconds", [2, 4, 6])
def test_what_a_visitor_holds_out_is_part_of_the_visitor(tmp_path, seconds):
    def carrier(frame, time):
        x = round((WIDTH + 50) * (time - 1) / seconds) - 35
        figure(frame, x, height=60)
        cv2.circle(frame, (x + 23, 100), 6, (230, 220, 250), -1)

    assert len(scan(tmp_path, film(carrier, seconds=seconds + 2))) == 1
    assert len(rows(tmp_path / "tracks.csv")) == 1


def test_five_walkers_in_sunshine_have_five_tracks(tmp_path):
    def walkers(frame, time):
        for number in range(5):
            x, y = 60 * (time - 1 - 1.5 * number), 40 + 35 * (number % 3)
            shadow = np.zeros((HEIGHT, WIDTH), np.uint8)
            cv2.ellipse(shadow, (round(x) - 32, y + 26), (20, 6), -10, 0, 360, 1, -1)
            frame[shadow > 0] //= 2
            figure(frame, x, y)

    scan(tmp_path, film(walkers))
    assert len(rows(tmp_path / "tracks.csv")) == 5


@pytest.mark.parametrize("fill", [0, 255], ids=["blank", "flooded"])
def test_a_change_of_light_neither_cuts_nor_splits(tmp_path, fill):
    def upset(result):
        if not 5 <= result.time < 6.5:
            return result
        mask = np.full_like(result.mask, fill)
        return Result(
            result.index, result.time, result.duration, result.frame, mask, result.time == 5
        )

    assert scan(tmp_path, map(upset, film(crossing(3, 6)))) == [pytest.approx((3, 9))]
    assert len(rows(tmp_path / "tracks.csv")) == 1


def test_boxes_and_mot_have_the_track_from_its_first_frame(tmp_path):
    scan(tmp_path, film(crossing(), moth), boxes=True, mot=True)
    frames = [json.loads(line) for line in (tmp_path / "boxes.jsonl").read_text().splitlines()]
    assert [frame["frame"] for frame in frames] == list(range(1, 181))
    tracks = [box["track"] for frame in frames for box in frame["boxes"]]
    assert tracks == [None] * 3 + [1] * 45
    columns = "frame,time,x,y,width,height,area,track,centroid_x,centroid_y,confidence"
    assert ",".join(rows(tmp_path / "boxes.csv")[0]) == columns
    mot, box = np.loadtxt(tmp_path / "mot.txt", delimiter=","), frames[100]["boxes"][0]
    assert mot[:, 0].tolist() == list(range(91, 136))
    place = [box["x"] + 1, box["y"] + 1, box["width"], box["height"]]
    assert mot[10].tolist() == [101, 1, *place, 1, -1, -1, -1]


def test_the_overlay_shows_a_track_from_its_first_frame():
    results = TrackingStage(Recording()).with_hindsight(film(crossing(1), seconds=2.5))
    first = next(result for result in results if result.mask.any())
    x, y, _, _ = first.tracks[1]
    assert tuple(draw.overlay(first.frame, first.mask, first.tracks)[y - 1, x]) == draw.TRACK


def test_results_that_wait_outlast_an_error_and_take_bounded_memory():
    read = []

    def failing():
        for result in film(window, seconds=3.8):
            read.append(result)
            yield result
        raise OSError("source")

    leads = []
    with pytest.raises(OSError, match="source"):
        for result in TrackingStage(Recording()).with_hindsight(failing(), 5 * 4 * WIDTH * HEIGHT):
            leads.append(len(read) - result.index)
    assert (len(leads), max(leads)) == (len(read), 6)


def test_the_picture_shows_the_whole_visitor(tmp_path):
    scan(tmp_path, film(crossing()))
    picture = cv2.imread(str(tmp_path / rows(tmp_path / "events.csv")[0]["picture"]))
    assert (picture.min(axis=2) > 200).sum() > 600


def test_thousands_of_blobs_make_no_event_and_are_counted():
    stage, random = TrackingStage(Recording()), np.random.default_rng(0)
    for index in range(15):
        dots = (random.random((120, 160)) < 0.15) * np.uint8(255)
        mask = cv2.resize(dots, None, fx=3, fy=3, interpolation=cv2.INTER_NEAREST)
        stage.update(Result(index, index / 15, 1 / 15, mask, mask))
    stage.finish()
    assert stage.event_count == 0
    assert stage.ignored()["tracks"] > 1000 < stage.ignored()["untracked_blobs"]


def test_memory_does_not_grow_with_the_footage(tmp_path):
    loop, used = list(film(crossing(), clock, rate=5)), []

    def results():
        for index in range(30 * len(loop)):
            yield replace(loop[index % len(loop)], index=index, time=index / 5)
            if index in (9 * len(loop), 29 * len(loop)):
                gc.collect()
                used.append(sys.getallocatedblocks())

    assert record_all(tmp_path, 5, Recording(events=True, boxes=True), results()).event_count == 30
    assert used[1] - used[0] < 200  # in 1,200 frames


def within(region, results):
    inside = np.zeros((HEIGHT, WIDTH), np.uint8)
    inside[region] = 255
    for result in results:
        yield replace(result, mask=result.mask & inside, evidence=Evidence(result.mask, inside))


def test_a_region_smaller_than_the_visitor_loses_no_crossing(tmp_path):
    results = film(crossing(1, 1), crossing(4, 4), crossing(9, 2, y=40))
    stage = record_all(
        tmp_path, 15, Recording(events=True), within(np.s_[90:110, 118:122], results)
    )
    events = rows(tmp_path / "events.csv")
    assert [float(row["start"]) for row in events] == pytest.approx([1.5, 5.9], abs=0.1)
    assert [row["tracks"] for row in events] == ["1", "2"]
    assert stage.ignored()["reasons"]["outside"] == 1


def parks(frame, time):
    if time >= 2:
        figure(frame, 50 * (min(time - 2, 2) + max(time - 20, 0)))


@pytest.mark.parametrize(
    ("max_still", "expected"), [(10, [2, 14, 20, 23]), (3, [2, 7, 20, 23]), (None, [2, 23])]
)
def test_an_event_ends_when_nothing_stirs_and_the_track_lives_on(tmp_path, max_still, expected):
    events = scan(tmp_path, film(parks, seconds=23, rate=10), max_still=max_still)
    assert np.ravel(events) == pytest.approx(expected, abs=0.21)
    assert {row["tracks"] for row in rows(tmp_path / "events.csv")} == {"1"}


def test_a_mask_that_wears_away_is_no_stirring(tmp_path):
    def wear(result):
        result.mask[: 76 + max(0, round(8 * (result.time - 15)))] = 0
        return result

    assert len(scan(tmp_path, map(wear, film(parks, seconds=20, rate=10)))) == 1


def test_a_parked_track_outlives_its_mask(tmp_path):
    def stays_long(frame, time):
        parks(frame, min(time, 10) + max(time - 60, 0))

    def absorbed(result):
        return replace(result, mask=result.mask * (not 45 < result.time < 70))

    assert len(scan(tmp_path, map(absorbed, film(stays_long, seconds=73, rate=5)))) == 2
    assert len(rows(tmp_path / "tracks.csv")) == 1


def test_the_motion_of_the_camera_is_taken_out(tmp_path):
    def panning():
        step = np.array([[1.0, 0, -4], [0, 1, 0], [0, 0, 1]])
        for still in film(
            lambda frame, time: figure(frame, 220) if time > 0.5 else None, seconds=3
        ):
            frame, mask = (np.roll(each, -4 * still.index, 1) for each in (still.frame, still.mask))
            yield replace(still, frame=frame, mask=mask, evidence=Evidence(mask, camera_step=step))

    stage = record_all(tmp_path, 15, Recording(events=True), panning())
    assert (stage.event_count, stage.ignored()["tracks"]) == (0, 1)


def test_visits_through_a_narrow_region_never_become_routine(tmp_path):
    def walls(frame, time):
        frame[:, :105], frame[:, 130:] = BACKDROP[:, :105], BACKDROP[:, 130:]

    visits = [crossing(start, 4) for start in range(4, 34, 5)]
    assert len(scan(tmp_path, film(*visits, walls, seconds=34))) == 6
