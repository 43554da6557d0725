"""Zones, lines and individuals, from the command to its tables and its page."""

import json
from pathlib import Path

import cv2
import pytest

import prost
from tests.cli.test_segment import segment, summary
from tests.events.test_tracks import crossing, film, rows
from tests.individuals.arenas import animal, arena, circling
from tests.video.clips import write_video

NAME = "<b>&door"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    frames = [result.frame for result in film(crossing(2, 3), seconds=6, rate=10)]
    return write_video(tmp_path_factory.mktemp("input") / "door.mp4", frames, rate=10)


def test_a_file_of_zones_gives_tables_a_page_and_the_same_in_python(video):
    places = {"zones": {NAME: "80,0 160,0 160,160 80,160"}, "lines": {"gate": "0.5,0 0.5,1"}}
    Path("zones.json").write_text(json.dumps(places))
    options = video, "-o", "out", "--write", "overlay", "--look-ahead", "0", "--zones", "zones.json"
    result = segment(*options)
    assert "Line gate: 1 right, 0 left." in result.output
    assert summary("out")["counts"]["zones"][NAME]["seconds"] == pytest.approx(1, abs=0.25)
    assert rows(Path("out/events.csv"))[0]["zones"] == NAME
    page = Path("out/events.html").read_text()
    assert NAME not in page
    for part in "&lt;b&gt;&amp;door", "heatmap.jpg", "paths.jpg", "1 right", "Time in each zone":
        assert part in page
    heat = cv2.imread("out/heatmap.jpg")[..., 2]
    assert heat[98:103, 20:220].mean() > heat[40:45, 20:220].mean() + 50

    results = prost.segment(video, look_ahead=0, zones="zones.json")
    (found,) = (each for result in results for each in result.crossings)
    assert round(found.time, 6) == float(rows(Path("out/crossings.csv"))[0]["time"])

    assert "Kept" in segment(*options, "--resume").output
    Path("zones.json").write_text(json.dumps(places | {"lines": {}}))
    assert "other options: zone_files" in segment(*options, "--resume", status=1).output


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("--zone", "a=500,0 600,0 600,90"), 1, "nothing of the 240x160"),
        (("--line", "=0,5 90,5"), 2, "name is empty"),
        (("--zone", "a=1,2,3,4"), 2, "not '1,2,3,4'"),
        (("--scale", "3"), 2, "no scale"),
        (("--individuals", "0"), 2, "--individuals"),
        (("--individuals", "1", "--save-model", "m.npz"), 2, "leave out"),
    ],
)
def test_mistakes_cost_no_results(video, options, status, cause):
    assert cause in segment(video, "-o", "out", *options, status=status).output
    assert not list(Path().rglob("*.csv"))


def test_a_zone_outside_the_region_gets_a_warning(video):
    options = "--end", "0.5", "--write", "none", "--exclude", "0.5,0 1,0 1,1 0.5,1"
    zones = "--zone", "left=0,0 0.6,0 0,1", "--zone", "right=0.7,0 1,0 1,1"
    assert "is counted: 'right'." in segment(video, "-o", "out", *options, *zones).stderr
    assert "outside the region" in summary("out")["warnings"][0]


def test_individuals_keep_their_tracks_at_any_size_and_swaps_have_the_time_of_day():
    one, other = (animal(lambda time, v=v: (110 + v * (time - 2), 75)) for v in (30, -30))
    write_video(Path("field.mp4"), list(arena(one, other, seconds=4)), rate=10)
    options = "--individuals", "2", "--min-size", "50%", "--recorded-at", "2024-05-01T14:30:00Z"
    segment("field.mp4", "-o", "out", "--write", "none", *options)
    assert len(rows(Path("out/positions.csv"))) == 80
    assert rows(Path("out/swaps.csv"))[0]["start_utc"].startswith("2024-05-01T14:30:01")


def test_individuals_need_no_other_option_and_too_few_are_reported():
    write_video(Path("field.mp4"), list(arena(circling(), seconds=5)), rate=10)
    result = segment("field.mp4", "-o", "out", "--individuals", "2")
    assert "only 1 of 2 individuals ever moved" in result.output
    table = rows(Path("out/positions.csv"))
    assert [(row["frame"], row["track"], row["uncertain"]) for row in table] == [
        (str(frame), "1", "0") for frame in range(1, 51)
    ]
    assert (summary("out")["individuals"]["found"], summary("out")["causal"]) == (1, False)
    assert rows(Path("out/swaps.csv")) == []
    assert cv2.imread("out/masks/bin000001.png").any()
    assert "Individuals: 1 of 2" in Path("out/events.html").read_text()
