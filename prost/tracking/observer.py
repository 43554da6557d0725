"""From a frame and its mask to the objects in it, their tracks, and the features of those."""

import functools
import logging
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prost.tracking.blobs import BlobFinder, find_runs
from prost.tracking.changes import LONGEST_HOLD, SceneChanges
from prost.tracking.features import Describer
from prost.tracking.follower import LONGEST_PAUSE, Follower
from prost.tracking.records import frozen
from prost.tracking.tuning import EAGER_TUNING, SPECK_PIXELS, TUNING
from prost.tracking.updating import COLUMNS, KEY
from prost.video.draw import Display
from prost.video.frames import Evidence, Result

_SPECK_SHARE = 1e-5  # of the frame; a smaller blob is noise
_PATIENCE = 1.5  # seconds for which tracks wait beyond a stretch of masks that cannot be trusted
_LONGEST_STEP = 1.0  # seconds that a frame of a time-lapse counts for in the motion model
_BURST_FRAMES = 10  # between two pauses, at most, in a trail camera's burst
_BURST_SHARE = 0.002  # of the frame, from which an object in a burst needs no travel
_LATE = 1.5  # times the last frame's duration


class Observation(NamedTuple):
    """The arrays are valid until the next frame."""

    table: np.ndarray  # a row for each object, with the columns of `updating`; key 0 has no track
    tracks: np.ndarray  # all that go on, as records of `TRACK`
    ended: np.ndarray
    due: np.ndarray  # indices into `tracks`, of those that want a verdict
    features: np.ndarray  # theirs
    share: float  # of the frame that is foreground within the region
    left_out: int  # blobs that are too small or too many to follow
    holding: bool  # objects may be there that the mask does not show
    triggers: Sequence[int] = ()  # indices into `tracks`, of what may have set off a trail camera


class Observer:
    """An ``eager`` one also follows specks that may be noise, and faster objects."""

    def __init__(self, *, eager: bool = False) -> None:
        self.changes = SceneChanges()
        self.follower = Follower(EAGER_TUNING if eager else TUNING)
        self._eager = eager
        self._finder, self._describer, self._display = BlobFinder(), Describer(), Display()
        self._time: float | None = None
        self._duration = np.inf  # of the last frame
        self._frames, self._in_burst = 0, False  # since the last pause
        self._trusted = self._doubted = -np.inf  # when the mask last was

    def is_uncertain(self, index: int, track: int) -> bool:
        """Whether it is known that a track may be swapped with another in that frame."""
        return False

    def observe(self, result: Result) -> Observation:
        mask, region, probability, cell, step = result.evidence or Evidence(result.mask)
        frame, time = result.frame, float(result.time)
        frame = frame if frame.dtype == np.uint8 else self._display(frame)
        image = frozen(frame.reshape(*mask.shape, -1)[..., :3])
        elapsed = max(float(result.duration) if self._time is None else time - self._time, 1e-3)
        if _LONGEST_STEP < elapsed < _LATE * self._duration:  # a time-lapse, and not a gap
            elapsed = _LONGEST_STEP
        self._time, self._duration = time, result.duration
        if elapsed > LONGEST_PAUSE:
            self._frames, self._in_burst = 0, self._frames <= _BURST_FRAMES
        self._frames += 1

        least = 1 if self._eager else max(_SPECK_SHARE * mask.size, SPECK_PIXELS)
        blobs = self._finder.find(image, mask, least, region, probability, cell)
        self.changes.update(time, blobs.foreground / mask.size, result.scene_change)
        if not (self.changes.unsettled or result.emptied):
            self._trusted = time
        holding = self.changes.holding or (result.emptied and time - self._trusted < LONGEST_HOLD)
        if holding:
            self._doubted = time
        patience = LONGEST_HOLD if time - self._doubted < _PATIENCE else 0.0

        untracked = None
        if self.changes.flooded:
            untracked, blobs = _table_of(blobs.records), blobs._replace(records=blobs.records[:0])
        if self.changes.flooded or self.changes.begins:
            self._describer.appearance.forget()
        self._describer.appearance.update(image, mask, time, step)
        table, ended = self.follower.update(image, blobs, time, elapsed, step, patience)
        tracks = self.follower.tracks
        due, features = self._describer.describe(image, mask, tracks, ended, time, elapsed)
        table, share = table if untracked is None else untracked, blobs.inside / mask.size
        seen = Observation(table, tracks, ended, due, features, share, blobs.left_out, holding)
        if self._in_burst and 2 < self._frames <= _BURST_FRAMES:
            # A burst is too short for a grazing animal to travel.
            steady = (tracks["hits"] == self._frames) & (tracks["area"] >= _BURST_SHARE * mask.size)
            return seen._replace(triggers=np.flatnonzero(steady).tolist())
        return seen


def _table_of(blobs: np.ndarray) -> np.ndarray:
    table = np.zeros((len(blobs), COLUMNS))
    sides = blobs["right"] - blobs["left"], blobs["bottom"] - blobs["top"]
    rest = (blobs[name] for name in ("x", "y", "area", "confidence", "inside"))
    table[:, KEY + 1 : -1] = np.column_stack([blobs["left"], blobs["top"], *sides, *rest])
    return table


def _tell_of_compiling() -> None:
    if find_runs.stats.cache_misses:  # type: ignore[attr-defined]
        logging.getLogger("prost").info("Compiling the tracker, once. Give it up to half a minute.")


@functools.cache
def warm_up() -> None:
    """Load the kernels now, so that no frame has to wait for them."""
    observer, picture = Observer(), np.full((4, 4), 255, np.uint8)
    picture = np.pad(picture, 2)
    notice = threading.Timer(2, _tell_of_compiling)
    notice.start()
    try:
        for index in range(2):
            observer.observe(Result(index, float(index), 1.0, picture, picture))
    finally:
        notice.cancel()
