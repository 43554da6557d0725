import base64

import cv2
import numpy as np

from prost.evaluation.layout import Video
from prost.evaluation.pictures import COLOURS
from prost.evaluation.scorer import Scorer
from tests.evaluation.synthetic import SIDE, make_video, square


def score(tmp_path, masks):
    scorer = Scorer(Video("yard", "gate", make_video(tmp_path, frames=48, first=1)))
    for number in scorer.truth.files:
        scorer.add(number, masks.get(number, square(number)), scorer.truth.labels(number))
    return scorer.score(pictures=True)


def test_the_worst_frames_are_of_different_moments(tmp_path):
    shifts = {20: 7, 21: 6, 30: 2, 40: 4, 46: 1}
    result = score(tmp_path, {n: np.roll(square(n), rows, 0) for n, rows in shifts.items()})
    assert [(frame.number, frame.fp, frame.fn) for frame in result.worst] == [
        (number, shifts[number] * SIDE, shifts[number] * SIDE) for number in (20, 40, 30)
    ]


def test_errors_have_the_colours_of_the_legend(tmp_path):
    [frame] = score(tmp_path, {8: np.roll(square(8), 4, 0)}).worst
    data = np.frombuffer(base64.b64decode(frame.errors.partition(",")[2]), np.uint8)
    column = cv2.imdecode(data, cv2.IMREAD_COLOR)[:, 0, ::-1]
    assert [tuple(column[row]) for row in (4, 8, 12, 16)] == [
        COLOURS[name] for name in ("background", "missed", "found", "false alarm")
    ]


def test_f_over_time_has_gaps_where_nothing_moves(tmp_path):
    timeline = dict(score(tmp_path, {9: np.roll(square(9), 4, 0)}).timeline)
    assert [timeline[number] for number in (5, 8, 9)] == [None, 1, 0.5]
