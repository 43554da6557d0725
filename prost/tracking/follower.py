"""Following every blob from frame to frame, with no judgement of what it is."""

import numpy as np

from prost.tracking.assignment import assign, predict
from prost.tracking.blobs import MOST_BLOBS, Blobs
from prost.tracking.merging import SUMS, regroup, share
from prost.tracking.pieces import adopt, gather
from prost.tracking.records import ABSORBED, BLOB, LEFT, LOST, TRACK, frozen
from prost.tracking.stirring import notice_stirring
from prost.tracking.updating import COLUMNS, update

_MOST_TRACKS = 3 * MOST_BLOBS  # with those that coast
LONGEST_PAUSE = 10.0  # seconds between two frames that a track outlasts
_AT_REST = frozen(np.eye(3))


class Follower:
    """``tracks`` are records of ``TRACK``. All arrays are valid until the next update."""

    def __init__(self, tuning: np.ndarray) -> None:
        self._tuning = tuning
        self._all = np.zeros(_MOST_TRACKS, TRACK)
        self._parts = np.zeros(_MOST_TRACKS, BLOB)
        self._table = np.zeros((_MOST_TRACKS, COLUMNS))
        self._members = np.zeros(_MOST_TRACKS, np.int64)
        self._sums = np.zeros((_MOST_TRACKS, SUMS))
        self._next_key = 1
        self._size: tuple[int, ...] = ()
        self._none = self.tracks = self._all[:0]

    def update(
        self,
        image: np.ndarray,
        blobs: Blobs,
        time: float,
        elapsed: float,
        camera_step: np.ndarray | None = None,
        patience: float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns a table of the tracks that are seen, and the records of those that have ended.

        ``camera_step`` takes the last frame's pixels to this one's. Established tracks may be
        missing for ``patience`` seconds longer than usual.
        """
        unbroken = elapsed <= LONGEST_PAUSE and image.shape[:2] == self._size
        ended, self._size = self._none if unbroken else self.end_all(), image.shape[:2]
        tracks, records, (height, width) = self.tracks, blobs.records, image.shape[:2]
        if not len(tracks) and not len(records):
            return self._table[:0], ended
        tuning, samples, parts = self._tuning, blobs.samples, self._parts
        step = _AT_REST if camera_step is None else frozen(camera_step.astype(float))
        adopt(tracks, tuning)
        predict(tracks, elapsed, step, camera_step is not None, tuning)
        if len(records):
            assign(tracks, records, width, height, tuning)
            regroup(tracks, records, samples, elapsed, width, height, tuning)
            gather(tracks, records, elapsed, tuning)
            share(tracks, records, samples, parts, self._members, self._sums, tuning)
        count, ending, rows = update(
            *(self._all, len(tracks), records, parts, height, width, time, elapsed, patience),
            *(self._next_key, self._table, tuning),
        )
        self._next_key += count - len(tracks)
        self.tracks = tracks = self._all[:count]
        notice_stirring(tracks, image, time, self._table)
        if ending:
            # As bytes: NumPy copies records field by field, which takes many times as long.
            over, raw = tracks["state"] >= LEFT, tracks.view(np.uint8).reshape(count, -1)
            ended = raw[over].reshape(-1).view(TRACK)
            raw[: count - ending], self.tracks = raw[~over], tracks[: count - ending]
        return self._table[:rows], ended

    def drop(self, key: int) -> None:
        """End a track with the next frame, because another has taken its place."""
        self.tracks["state"][self.tracks["key"] == key] = ABSORBED

    def end_all(self) -> np.ndarray:
        ended, self.tracks = self.tracks.copy(), self._none
        ended["state"] = LOST
        return ended
