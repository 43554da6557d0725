"""Zones, lines and scales, in all the forms that users give them."""

import json

import cv2
import numpy as np
import pytest

from prost.errors import InputError, ProstError, SettingsError
from prost.events.places import Places
from prost.events.scale import Scale

SHAPE = (100, 200)
SQUARE = "10,10 50,10 50,50 10,50"
CORNERS = [[10, 10], [50, 10], [50, 50], [10, 50]]
YAML = f"""\
zones:
  no: {SQUARE}
  Tür 2: {CORNERS}
  010: door.png
  two parts:
    - {SQUARE}
    - 100,10 150,10 150,50
lines:
  gate: [[0, 60], [200, 60]]
"""


def from_file(folder, content, name="zones.yaml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Places.read(files=[str(folder / name)]).fit(SHAPE)


@pytest.fixture
def door(tmp_path):
    mask = cv2.rectangle(np.zeros((200, 400), np.uint8), (20, 20), (100, 100), 255, -1)
    cv2.imwrite(str(tmp_path / "door.png"), mask)
    return tmp_path / "door.png"


def test_a_zone_takes_every_form_of_a_region(tmp_path, door):
    (tmp_path / "a=b.json").write_text(json.dumps(CORNERS))
    zones = f"a={SQUARE}", f"b={door}", f"c={tmp_path / 'a=b.json'}", "d=0,0 .25,0 .25,.5 0,.5"
    layout = Places.read(zones).fit(SHAPE)
    assert layout.zones_at(30, 30) == ["a", "b", "c", "d"]
    assert layout.zones_at(70, 30) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [YAML, YAML.replace("\n", "\r\n").replace("  ", "\t")])
def test_a_file_holds_them_all_and_names_stay_text(tmp_path, door, encoding, text):
    layout = from_file(tmp_path, text.encode(encoding))
    assert layout.zones_at(30, 30) == ["no", "Tür 2", "010", "two parts"]
    assert layout.zones_at(145, 20) == ["two parts"]
    assert [(line.name, line.offset(5, 70)) for line in layout.lines] == [("gate", 10)]


def test_labelme_labels_are_names_and_a_group_is_one_zone(tmp_path):
    def shape(label, kind, points, group=None):
        return {"label": label, "shape_type": kind, "points": points, "group_id": group}

    shapes = [
        shape("corner", "rectangle", [[0, 0], [40, 40]], 1),
        shape("corner", "rectangle", [[360, 0], [400, 40]], 1),
        shape("centre", "circle", [[200, 100], [240, 100]]),
        shape("gate", "line", [[100, 200], [100, 0]]),
    ]
    content = json.dumps({"shapes": shapes, "imageHeight": 200, "imageWidth": 400})
    layout = from_file(tmp_path, content, "drawn.json")
    places = (5, 5), (195, 5), (115, 50), (118, 68)
    assert [layout.zones_at(*at) for at in places] == [["corner"], ["corner"], ["centre"], []]
    assert (layout.lines[0].directions, layout.lines[0].offset(60, 5)) == (("right", "left"), 10)


@pytest.mark.parametrize(
    ("zones", "lines", "cause"),
    [
        ([SQUARE], [], "expected NAME="),
        ([f" ={SQUARE}"], [], "name is empty"),
        ([f"a;b={SQUARE}"], [], "cannot be a name"),
        ([f"a\nb={SQUARE}"], [], "cannot be a name"),
        ([f"{'a' * 65}={SQUARE}"], [], "over 64"),
        ([f"Door={SQUARE}", f"door={SQUARE}"], [], "'door' is given twice"),
        ([f"a={SQUARE}"], ["a=0,5 90,5"], "given twice"),
        (["a=1,2 3,4"], [], "Zone 'a'.*three or more"),
        (["a=missing.png"], [], "Zone 'a'.*missing.png"),
        (["a=300,10 400,10 400,50"], [], "Zone 'a'.*nothing of the 200x100"),
        ([], ["a=5,5"], "Line 'a'.*two different points"),
        ([], ["a=5,5 5,5"], "two different points"),
        ([], ["a=5,5 nan,9"], "two different points"),
        ([], ["a=0,150 200,150"], "Line 'a'.*outside the 200x100"),
    ],
)
def test_mistakes_in_options_are_named(zones, lines, cause):
    with pytest.raises(ProstError, match=cause):
        Places.read(zones, lines).fit(SHAPE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no zone and no line"),
        ("zones:", "no zone and no line"),
        (f"zone:\n  a: {SQUARE}", "unknown key 'zone'"),
        (f"zones:\n  a: {SQUARE}\n  a: {SQUARE}", "line 3.*'a' is given twice"),
        (f'{{"zones": {{"a": "{SQUARE}", "a": "{SQUARE}"}}}}', "'a' is given twice"),
        ("zones:\n  a: [[1, 2]\n", "line 3"),
        ("zones:\n  a:\n", "Zone 'a'"),
        ("zones: [1, 2]", "name: points"),
        ("zones:\n  a: &x [1]\n  b: *x", "aliases"),
        (json.dumps({"shapes": [{"label": "", "points": CORNERS}]}), "empty name"),
        (json.dumps({"shapes": [{"label": "a", "points": CORNERS}] * 2}), "given twice"),
        (json.dumps({"shapes": [{"label": "a", "shape_type": "point"}]}), "Zone 'a'.*point"),
    ],
)
def test_mistakes_in_files_are_named(tmp_path, content, cause):
    with pytest.raises((SettingsError, InputError), match=rf"zones\.yaml.*{cause}"):
        from_file(tmp_path, content)


def test_a_drawing_replaces_polygons_keeps_masks_and_opens_no_file(door):
    places = Places.read([f"mask={door}", f"old={SQUARE}"], ["gate=0,60 199,60"])
    described = places.fit(SHAPE).describe()
    assert places.with_drawn(described).fit(SHAPE).describe() == described
    redrawn = places.with_drawn({"zones": {"new": [[[0, 0], [1, 0], [0, 1]]]}}).fit(SHAPE)
    assert (redrawn.zones_at(30, 30), list(redrawn.lines)) == (["mask", "new"], [])
    with pytest.raises(SettingsError, match="three or more"):
        places.with_drawn({"zones": {"file": str(door)}})


@pytest.mark.parametrize(
    "text", ["0.1cm", "0.1 cm/px", "10px/cm", "500px=50cm", "50 cm = 500 px", "0,0 300,400=50cm"]
)
def test_forms_of_a_scale(text):
    scale = Scale.parse(text)
    assert (scale.sides(), scale.unit) == (pytest.approx((0.1, 0.1)), "cm")
    assert Scale.parse(str(scale)) == scale


def test_a_scale_knows_of_pixels_that_are_not_square():
    assert Scale.parse("100px=20cm").sides(2) == pytest.approx((0.2, 0.1))
    assert Scale.parse("0,0 0,100=20cm").sides(2) == pytest.approx((0.4, 0.2))


@pytest.mark.parametrize("text", ["", "0.1", "0cm", "-1cm", "5px", "0px=1cm", "1e999m", "1=c/m"])
def test_what_is_no_scale(text):
    with pytest.raises(SettingsError, match="no scale"):
        Scale.parse(text)
