import numpy as np
import pytest

from prost.errors import InputError, SettingsError
from prost.labels.crops import cut, merit
from prost.labels.detections import Detection, as_detections, best_match
from prost.labels.options import Labelling, split_names
from prost.objects import BoundingBox, TrackedObject
from prost.video.draw import Display

BOX = 40, 40, 80, 120


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (None, []),
        ([], []),
        ((None, 0.0), []),
        ("cat", [("cat", 1, None)]),
        (["cat", "dog"], [("cat", 1, None), ("dog", 1, None)]),
        (("cat", np.float32(0.5)), [("cat", 0.5, None)]),
        ([("cat", 0.5), ("dog", 0.25)], [("cat", 0.5, None), ("dog", 0.25, None)]),
        (("cat", 0.5, np.arange(4)), [("cat", 0.5, (0, 1, 2, 3))]),
        ({"cat": 0.5, "dog": 0.25}, [("cat", 0.5, None), ("dog", 0.25, None)]),
        (
            [{"label": "cat", "score": 0.5, "box": {"xmin": 0, "ymin": 1, "xmax": 2, "ymax": 3}}],
            [("cat", 0.5, (0, 1, 2, 3))],
        ),
    ],
)
def test_the_forms_of_an_answer(answer, expected):
    assert as_detections(answer) == expected


@pytest.mark.parametrize(
    "answer", [3, [(3, 0.5)], ("cat", np.nan), ("cat", 0.5, (1, 2)), {"cat": "sure"}, np.eye(2)]
)
def test_another_answer_is_an_error_that_names_the_forms(answer):
    with pytest.raises(InputError, match=r"\(label, score\)"):
        as_detections(answer)


def match(labelling, *detections):
    found = best_match([Detection(*each) for each in detections], BOX, labelling.wants)
    return found and found.label


def test_what_stands_beside_or_behind_the_object_does_not_name_it():
    parked, beside = ("car", 0.99, (0, 0, 200, 160)), ("car", 0.99, (90, 40, 130, 120))
    assert match(Labelling(), parked, beside) is None
    assert match(Labelling(only=("car",)), parked, beside, ("person", 0.7, BOX)) == "person"


def test_of_two_that_move_together_the_wanted_one_names_the_track():
    both = ("bicycle", 0.99, (40, 60, 80, 120)), ("person", 0.95, (50, 40, 70, 100))
    assert match(Labelling(), *both) == "bicycle"
    assert match(Labelling(only=("person",)), *both) == "person"


def test_neither_a_second_guess_nor_a_bag_gets_past_ignore():
    assert match(Labelling(ignore=("cat",)), ("cat", 0.9), ("dog", 0.5)) == "cat"
    bag = "handbag", 0.99, (45, 80, 60, 95)
    assert match(Labelling(ignore=("person",)), ("person", 0.9, BOX), bag) == "person"


def test_names_are_taken_as_people_type_them():
    labelling = Labelling(only=split_names([" Person,, traffic_light", "person"]))
    assert labelling.only == ("person", "traffic light")
    assert labelling.wants("Traffic Light") and not labelling.wants(None)
    assert Labelling(ignore=("cat",)).wants(None)


def test_an_unknown_name_lists_the_nearest():
    with pytest.raises(SettingsError, match=r"no label 'persn'\. The nearest are: person, "):
        Labelling(ignore=("persn",)).check_names(["car", "Person", "cat"])
    with pytest.raises(SettingsError, match="both"):
        Labelling(only=("cat",), ignore=("cat",))


@pytest.mark.parametrize("aspect", [1, 2])
@pytest.mark.parametrize("box", [(0, 0, 30, 10), (900, 500, 60, 40), (100, 10, 1800, 1070)])
def test_a_crop_is_a_bounded_copy_with_its_box_on_the_object(box, aspect):
    frame, (x, y, width, height) = np.zeros((1080, 1920), np.uint16), box
    frame[y : y + height, x : x + width] = 60000
    image, corners = cut(frame, BoundingBox(*box), Display(), aspect)
    assert image.dtype == np.uint8 and image.shape[2] == 3 and max(image.shape) <= 640
    rows, columns = (image[..., 0] > 128).nonzero()
    seen = columns.min(), rows.min(), columns.max() + 1, rows.max() + 1
    assert corners == pytest.approx(seen, abs=1.5)
    shape = (corners[2] - corners[0]) / (corners[3] - corners[1])
    assert shape == pytest.approx(aspect * width / height, rel=0.03)


def test_a_whole_and_lone_object_makes_the_best_crop():
    def at(x):
        return TrackedObject(BoundingBox(x, 10, 20, 20), (x + 10, 20), 400, 1, 1)

    alone = merit(at(10), [at(50)], (100, 100))
    assert alone > merit(at(10), [at(25)], (100, 100)) > merit(at(80), [], (100, 100))
