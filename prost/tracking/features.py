"""The features that a track's verdict rests on. None is in pixels, so any frame size will do."""

import math
from typing import Any

import numpy as np

from prost.tracking.appearance import Appearance
from prost.tracking.records import (
    LEAST_SECONDS,
    LOST,
    SHARING,
    gap,
    has_travelled,
    helper,
    is_established,
    kernel,
    running_mean,
    size,
    speed,
)

FEATURES = {
    "age": "how long it has been followed",
    "hits": "the frames that it was seen in",
    "presence": "their share of all since its first",
    "size": "as a share of the frame's longer side",
    "travel": "how far it has got, in its own sizes",
    "reach": "the same in frame sides",
    "straightness": "its travel over its path",
    "speed": "in sizes a second",
    "falling": "the downward share of its speed",
    "growth": "the logarithm of its size over its first size",
    "surprise": "how far it is from where it was expected, against its size and step",
    "jitter": "how much its area changes from frame to frame",
    "streak": "the share of its pixels' variance that lies along its course",
    "upright": "its height over the sum of its height and width",
    "entered": "whether it began at the border of the frame",
    "brightness": "against the background behind it",
    "texture": "how much of the background's texture shows through it, as through a shadow",
    "sharpness": "of its outline",
    "novelty": "the share of its difference that no small shift of the background explains",
    "escort": "how steadily a neighbour keeps pace with it, as a walker does with a shadow",
    "downpour": "how many more of its size fall than go other ways",
    "clutter": "how many tracks of its size a second have lately been lost without travelling",
    "unrest": "how much has lately moved without travelling at the place where it began",
    "watched": "for how long the scene was known when it began",
}
_ROW = np.dtype([(name, "f8") for name in FEATURES])

# The generated clips are short, so beyond these bounds the classifier would learn their length.
_OLDEST, _MOST_HITS, _LONGEST_WATCHED = 6.0, 30, 3.0
_SHARPEST = 5.0  # real objects have more edges within them than generated ones
_VERDICT_SECONDS = 0.199  # between two verdicts; just under a frame at 5 a second
_SPARSE_SECONDS = 0.4  # between frames, from which a passer-by may be seen only twice
_LEAST_TRAVEL, _AMPLE_TRAVEL = 0.015, 0.08  # frame sides; between them, its own size is enough
_LARGE = 0.05  # frame sides, from which an object is judged without travel, as a waving hand is
_CLOSE = 0.2  # the same for what was there from the start, and may always have been swaying
_MEMORY_SECONDS = 60.0  # of clutter and unrest
_CELLS = 24  # a side, of the map of unrest
_OCTAVES = 32  # of area, by which clutter is counted


class Describer:
    """Chooses the tracks that are due for a verdict, and gives their features."""

    def __init__(self) -> None:
        self.appearance = Appearance()
        self._watched = self._faded = 0.0  # seconds so far, and when the sums below last faded
        self._unrest = np.zeros((_CELLS, _CELLS))
        self._clutter = np.zeros(_OCTAVES)
        self._due = np.zeros(0, np.int64)
        self._none = self._due, np.zeros((0, len(FEATURES)))

    def describe(
        self,
        image: np.ndarray,
        mask: np.ndarray,
        tracks: np.ndarray,
        ended: np.ndarray,
        time: float,
        elapsed: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take every frame. Returns indices into ``tracks``, and a row of features for each."""
        self._watched += elapsed
        if self._watched - self._faded > 1:
            fading = math.exp((self._faded - self._watched) / _MEMORY_SECONDS)
            self._unrest *= fading
            self._clutter *= fading
            self._faded = self._watched
        if not len(tracks) and not len(ended):
            return self._none
        if len(self._due) < len(tracks):
            self._due = np.zeros(2 * len(tracks), np.int64)
        height, width = mask.shape
        scene = time, elapsed, self._watched, height, width
        count = _choose(tracks, ended, self._unrest, self._clutter, self._due, *scene)
        if not count:
            return self._none
        due, rows = self._due[:count], np.empty((count, len(FEATURES)))
        self.appearance.compare(tracks, due, image, mask)
        _fill(rows.reshape(-1).view(_ROW), tracks, due, *scene)
        return due, rows


@kernel
def _choose(
    tracks: Any,
    ended: Any,
    unrest: Any,
    clutter: Any,
    due: Any,
    time: float,
    elapsed: float,
    watched: float,
    height: int,
    width: int,
) -> int:
    """Add to ``unrest`` and ``clutter``, and list the tracks that are due. Returns their number."""
    window = _MEMORY_SECONDS * (1 - math.exp(-watched / _MEMORY_SECONDS)) + LEAST_SECONDS
    for track in ended:
        if track.state == LOST and not (is_established(track) and has_travelled(track)):
            clutter[_octave(track)] += 1
    count = 0
    for index in range(len(tracks)):
        track = tracks[index]
        if track.state > SHARING:
            continue
        if not has_travelled(track):
            _mark_unrest(track, unrest, elapsed, window, width, height)
        if track.confirmed or time < track.next_verdict:
            continue
        if _is_worth_judging(track, elapsed, watched, max(width, height)):
            # What has long been ignored, as a branch, is judged half as often.
            track.next_verdict = time + _VERDICT_SECONDS * (1 + (time - track.born > _OLDEST))
            octave = _octave(track)
            track.clutter = (clutter[octave - 1] + clutter[octave] + clutter[octave + 1]) / window
            due[count], count = index, count + 1
    return count


@helper
def _octave(track: Any) -> int:
    return int(math.log(track.area) / math.log(2.0)) + 1


@helper
def _is_worth_judging(track: Any, elapsed: float, watched: float, side: int) -> bool:
    age = track.seen + elapsed - track.born
    if age < LEAST_SECONDS or track.hits < 2 + (elapsed < _SPARSE_SECONDS):
        return False
    # A ghost or a lamp never moves, and each further verdict would be a chance of error.
    if track.stirred <= max(track.born, track.seen - 1):
        return False
    far_enough = min(max(size(track), _LEAST_TRAVEL * side), _AMPLE_TRAVEL * side)
    large = _LARGE if watched - age >= 1 else _CLOSE
    return track.travel >= far_enough or (age >= 1 and size(track) >= large * side)


@helper
def _mark_unrest(
    track: Any, unrest: Any, elapsed: float, window: float, width: int, height: int
) -> None:
    top, bottom = track.top * _CELLS / height, track.bottom * _CELLS / height
    left, right = track.left * _CELLS / width, track.right * _CELLS / width
    total = cells = 0.0
    for row in range(max(int(top), 0), min(math.ceil(bottom), _CELLS)):
        for column in range(max(int(left), 0), min(math.ceil(right), _CELLS)):
            total, cells = total + unrest[row, column], cells + 1
            unrest[row, column] += elapsed
    if track.hits == 1:
        track.unrest = total / cells / window


@kernel
def _fill(
    rows: Any,
    tracks: Any,
    due: Any,
    time: float,
    elapsed: float,
    watched: float,
    height: int,
    width: int,
) -> None:
    for place in range(len(due)):
        row, track, side = rows[place], tracks[due[place]], max(width, height)
        own, pace, age = size(track), speed(track), time - track.born
        row.age, row.hits = min(age + elapsed, _OLDEST), min(track.hits, _MOST_HITS)
        row.presence, row.watched = track.hits / track.frames, min(watched - age, _LONGEST_WATCHED)
        row.size, row.brightness = own / side, track.brightness
        row.growth = math.log(own / track.origin_size)
        row.travel, row.reach = track.travel / own, track.travel / side
        row.straightness = min(track.travel / (track.path + 1), 1.0)
        row.speed, row.falling = pace / own, track.vy / (pace + own / 2)
        row.surprise, row.jitter = track.surprise / (own / 2 + pace * elapsed), track.jitter
        along = track.vx**2 * track.xx + 2 * track.vx * track.vy * track.xy + track.vy**2 * track.yy
        row.streak = (along + track.xx) / (pace**2 + 1) / (track.xx + track.yy)
        row.upright, row.entered = track.height / (track.width + track.height), track.entered
        row.texture, row.novelty = track.texture, track.novelty
        row.sharpness = min(track.sharpness, _SHARPEST)
        row.clutter, row.unrest = track.clutter, track.unrest
        row.downpour = _look_around(tracks, track)
        row.escort = track.escort


@helper
def _look_around(tracks: Any, track: Any) -> float:
    """Update ``escort``, and return the downpour."""
    escorted, falling = False, 0.0
    for other in tracks:
        if other.key == track.key or other.hits < 2:
            continue
        if size(track) / 2 < size(other) < size(track) * 2:
            if other.vy > abs(other.vx):
                falling += other.vy > size(other)
            else:
                falling -= is_established(other)
        if other.area > track.area / 2 and gap(track, other) < size(other) / 2:
            escorted |= math.hypot(other.vx - track.vx, other.vy - track.vy) < speed(track) / 2
    track.escort = running_mean(track.escort, 1.0 * escorted, max(track.looks, 1))
    return max(falling, 0.0)
