"""Labels, crops and data sets from the commands, with a small detector in place of the model."""

import json
import sys
from pathlib import Path

import pytest

import prost
from prost.labels import pretrained
from tests.cli.test_segment import segment, summary
from tests.events.test_tracks import crossing, film, rows
from tests.labels import detectors
from tests.video.clips import write_video

PLAIN = "-o", "out", "--write", "none", "--look-ahead", "0"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def loaded(monkeypatch):
    """The names of the models that were asked for."""
    names = []
    monkeypatch.setattr(
        pretrained, "load_detector", lambda name: names.append(name) or detectors.by_colour
    )
    return names


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    walks = crossing(2, 2, colour=detectors.CAT), crossing(6, 2, colour=detectors.PERSON)
    frames = [result.frame for result in film(*walks, seconds=9, rate=10)]
    return write_video(tmp_path_factory.mktemp("input") / "door.mp4", frames, rate=10)


def test_the_command_names_filters_and_reports_as_python_does(video, loaded):
    options = video, *PLAIN, "--label", "--ignore", "Cat", "--line", "gate=0.5,0 0.5,1", "--coco"
    output = segment(*options).output
    assert "Line gate: 1 right (1 person), 0 left." in output and "by label: 1 cat" in output
    assert set(loaded) == {"facebook/detr-resnet-50"}
    assert summary("out")["labels"]["tracks"] == {"cat": 1, "person": 1}
    page = Path("out/events.html").read_text()
    assert "person 98%" in page and "Counts by label" in page and 'id="label-0"' in page
    data = json.loads(Path("out/coco/annotations.json").read_text())
    assert [each["name"] for each in data["categories"]] == ["person"]
    assert all(each["bbox"][3] == pytest.approx(49, abs=5) for each in data["annotations"])

    results = prost.segment(video, look_ahead=0, label=detectors.by_colour, ignore=["cat"])
    (event,) = (each for result in results for each in result.events if each.kind == "end")
    (row,) = rows(Path("out/events.csv"))
    assert (event.label, round(event.start, 6)) == (row["label"], float(row["start"]))

    assert "Kept" in segment(*options, "--resume").output
    assert "other options" in segment(*options, "--ignore", "car", "--resume", status=1).output
    error = segment(*options, "--only", "persons", "--overwrite", status=2).output
    assert "nearest are: person" in error and Path("out/events.csv").exists()


def test_crops_and_a_data_set_need_no_model_and_go_with_overwrite(video, loaded):
    segment(video, *PLAIN, "--crops", "--coco", "--coco-interval", "0")
    assert [Path("out", row["crop"]).is_file() for row in rows(Path("out/tracks.csv"))] == [1, 1]
    data = json.loads(Path("out/coco/annotations.json").read_text())
    assert [each["name"] for each in data["categories"]] == ["object"] and not loaded
    assert len(data["images"]) == pytest.approx(40, abs=4)
    segment(video, *PLAIN, "--end", "1", "--overwrite")
    assert not Path("out/coco").exists() and not Path("out/crops").exists()


def test_a_label_stays_text_and_reaches_the_list_of_a_batch(video, monkeypatch):
    name = "=<b>{x}</style>"
    monkeypatch.setattr(pretrained, "load_detector", lambda model: lambda crop: name)
    Path("copy.mp4").write_bytes(video.read_bytes())
    segment(video, "copy.mp4", *PLAIN, "--end", "4", "--jobs", "1", "--label", "--crops")
    listed = rows(Path("out/events.csv"))
    assert [(row["label"], Path("out", row["crop"]).is_file()) for row in listed] == [
        (f"'{name}", True)
    ] * 2
    page = Path("out/events.html").read_text()
    assert name not in page and "=&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("--only", "person"), 2, "Add --label"),
        (("--label-model", "a/b"), 2, "Add --label"),
        (("--label", "--only", " ,"), 2, "such as person,car"),
        (("--label", "--only", "cat", "--ignore", "cat"), 2, "both"),
        (("--coco-interval", "2"), 2, "Add --coco"),
        (("--label", "--label-model", "./no/such/folder"), 1, "no such folder"),
        (("--label", "--label-model", "a/b"), 1, "[labels]"),
    ],
)
def test_errors_say_what_to_do_and_write_nothing(video, monkeypatch, options, status, cause):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert cause in segment(video, *PLAIN, *options, status=status).output
    assert not list(Path().glob("out/[!.]*"))
