import json

import cv2
import numpy as np
import pytest

from prost.labels.coco import CocoWriter, outline
from prost.objects import BoundingBox, TrackedObject
from prost.tracking.identities import FrameObjects

SHAPE = 90, 120


def disc(x, y, radius):
    return cv2.circle(np.zeros(SHAPE, np.uint8), (x, y), radius, 255, cv2.FILLED)


def as_object(mask, track):
    rows, columns = mask.nonzero()
    centroid = columns.mean() + 0.5, rows.mean() + 0.5
    return TrackedObject(BoundingBox(*cv2.boundingRect(mask)), centroid, len(rows), 1, track)


def iou(one, other):
    return ((one > 0) & (other > 0)).sum() / ((one > 0) | (other > 0)).sum()


PARTED = disc(80, 50, 20)
PARTED[48:52] = 0  # as behind a rail
SHAPES = {1: disc(15, 15, 15), 2: PARTED, 3: disc(20, 70, 8)}


@pytest.fixture
def folder(tmp_path):
    writer = CocoWriter(tmp_path, 1)
    for index in range(40):
        shapes = SHAPES if index < 20 else {3: SHAPES[3]} if index < 30 else {None: SHAPES[1]}
        mask = sum(shapes.values())
        found = [as_object(shape, track) for track, shape in shapes.items()]
        writer.add(mask, mask, FrameObjects(index, index / 10, 0.1, 0, found))
        writer.release(index / 10 - 0.5)
    writer.name(1, "traffic light")
    writer.name(2, None)
    writer.name(3, "cat", kept=False)
    writer.close()
    return tmp_path


def test_it_holds_the_sampled_frames_that_have_an_object_that_counts(folder):
    data = json.loads((folder / "annotations.json").read_text())
    names = ["frame000001.jpg", "frame000011.jpg"]
    assert [image["file_name"] for image in data["images"]] == names
    assert sorted(path.name for path in (folder / "images").iterdir()) == names
    labels = {each["id"]: each["name"] for each in data["categories"]}
    assert [labels[a["category_id"]] for a in data["annotations"]] == [
        "traffic light",
        "object",
    ] * 2
    for each in data["annotations"]:
        shape = SHAPES[each["track_id"]]
        assert each["bbox"] == list(cv2.boundingRect(shape))
        assert each["area"] == np.count_nonzero(shape)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pycocotools on NumPy 2
def test_pycocotools_gets_the_very_masks(folder):
    data = pytest.importorskip("pycocotools.coco").COCO(folder / "annotations.json")
    assert len(data.anns) == 4
    for each in data.anns.values():
        assert iou(data.annToMask(each), SHAPES[each["track_id"]]) == 1


@pytest.mark.filterwarnings("ignore:Loading COCO polygon")
def test_supervision_loads_it(folder):
    sv = pytest.importorskip("supervision")
    paths = str(folder / "images"), str(folder / "annotations.json")
    data = sv.DetectionDataset.from_coco(*paths, force_masks=True)
    assert len(data) == 2
    _, image, found = data[0]
    assert image.shape[:2] == SHAPE
    assert [data.classes[index] for index in found.class_id] == ["traffic light", "object"]
    assert iou(found.mask[0], SHAPES[1]) > 0.9 and iou(found.mask[1], SHAPES[2]) > 0.9


def test_objects_that_touch_share_their_blob():
    shapes = disc(40, 40, 15), disc(62, 50, 15)
    objects = [as_object(shape, 1) for shape in shapes]
    for shape, seen in zip(shapes, objects, strict=True):
        polygons, _ = outline(shapes[0] | shapes[1], seen, objects)
        drawn = cv2.fillPoly(shape * 0, [np.reshape(p, (-1, 2)) for p in polygons], 255)
        assert iou(drawn, shape) > 0.85
