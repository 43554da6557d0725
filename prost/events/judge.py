"""Whether a track behaves like a thing.

A thing travels, comes closer, or is large and stirs. Its steps follow from each other better than
chance would have it, and it hides what is behind it, which light does not. Where tracks of its size
have come to nothing before, more is asked of it. Lengths are shares of the frame's longer side, and
areas shares of the frame.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np

from prost.events.appearance import Album
from prost.events.boxes import Box
from prost.events.matching import ALIKE
from prost.events.tracks import Track, travel
from prost.video.frames import Result

_LEAST_SECONDS = 0.25  # in view; anything shorter is a flash
_LEAST_ODDS = 6.0  # in a scene without false blobs
_RECALL_SECONDS = 120.0  # for which a place stays known as restless
_RECALLED = 2048  # tracks
_RECURRING = 3  # turns at one place
_SWAY = 0.15  # the furthest that anything sways
_LARGE = 0.005  # a hand before a webcam
_CLOSE = 0.05  # a person before a webcam
_SPECK = 0.002  # a snowflake
_LOOK_SECONDS = 0.25  # between two looks at the picture of one track
_REVIEW_SECONDS = 2.0
MOST_DOUBTS = 3
_LEAST_NOVELTY = 0.45


class Judge:
    def __init__(self) -> None:
        self._album = Album()
        self._start = math.inf
        # Tracks that went nowhere, in a ring: when last seen, turns, area, and their four edges.
        self._idle = np.full((7, _RECALLED), -np.inf)
        self._idle_count = 0
        self._tracks: Sequence[Track] = ()
        self._specks: deque[tuple[float, list[int]]] = deque(maxlen=8)  # their areas, lately

    def watch(self, result: Result, blobs: Sequence[Box], tracks: Sequence[Track]) -> None:
        """Take every frame."""
        self._tracks = tracks
        self._start = min(self._start, result.time)
        self._album.add(result)
        if not self._specks or result.time - self._specks[-1][0] >= 0.25:
            small = ALIKE * _SPECK * result.mask.size
            self._specks.append((result.time, [blob.area for blob in blobs if blob.area < small]))

    def remember(self, track: Track) -> None:
        """Take every track that has ended."""
        box = track.bounds
        # Through a doorway or a small region, things pass without going far.
        passed = track.number and _distance(track) > 0.5 * min(box.width, box.height)
        if not (track.travelled or passed or track.doubts):
            row = track.seen, _turns(track), track.largest, box.x, box.y, box.right, box.bottom
            self._idle[:, self._idle_count % _RECALLED] = row
            self._idle_count += 1

    def review(self, track: Track, result: Result) -> None:
        """Take a thing that is seen. Its track may have slipped onto light or onto a ghost."""
        track.backdrop = self._album.backdrop(track)
        track.travelled = track.travelled or _distance(track) >= _SWAY * max(result.mask.shape)
        changed = not 0.5 < track.box.area / track.looked_at.area < 2
        wait = 0 if changed or track.doubts else _REVIEW_SECONDS
        if result.time >= track.next_look + wait and not track.shares_blob:
            track.doubts = 0 if self._is_solid(track, result) else track.doubts + 1

    def is_light(self, track: Track, blob: Box, result: Result) -> bool:
        """Whether a thing's blob has suddenly grown because it has walked into moving light."""
        swollen = blob.area > 2 * track.box.area and blob.area > _LARGE * result.mask.size
        return swollen and not self._album.hides_background(track, blob, result)

    def is_thing(self, track: Track, result: Result) -> bool:
        """For a track that is seen in this frame, and not yet believed."""
        age = result.time + result.duration - track.born
        if track.hits < 2 or age < _LEAST_SECONDS or result.time < track.next_look:
            return False
        # A camera that takes a picture a second shows a passer-by only two or three times.
        sparse = result.duration >= 0.4 and track.box.area >= _LARGE * result.mask.size
        if not sparse and (track.hits < 4 or track.score < _LEAST_ODDS):
            return False
        (moved, is_far), share = _reach(track, result), track.largest / result.mask.size
        approaches = share >= _LARGE and _approaches(track)
        if not (moved or approaches or (share >= _LARGE and _stirs(track, result))):
            return False

        a_minute, here = self._idle_like(track, result.time)
        needed = (0 if sparse else _LEAST_ODDS) + 1.5 * math.log1p(a_minute)
        if track.score < needed or self._is_weather(track, result, a_minute):
            return False
        # What is there from the start may always have been swaying.
        early = track.born - self._start < (1 if share >= _LARGE else 3)
        restless = here >= _RECURRING or (early and share < _CLOSE)
        goes = is_far if restless else moved
        goes |= approaches and (share >= _CLOSE or not restless)
        if (not goes and (restless or share < _LARGE)) or self._may_be_piece(track):
            return False
        if not self._is_solid(track, result):
            track.doubts = min(track.doubts + 1, MOST_DOUBTS)
            track.next_look += _LOOK_SECONDS * (track.doubts - 1)
            return False
        if track.doubts > 1:  # one odd look does not turn light into a thing
            track.doubts -= 1
            return False
        track.doubts = 0
        track.travelled = goes and (approaches or share >= _CLOSE)
        if goes:
            return True
        track.novelty.append(self._album.novelty(track, result))
        return len(track.novelty) > 1 and fmean(track.novelty) > _LEAST_NOVELTY

    def _may_be_piece(self, track: Track) -> bool:
        """Whether it keeps close to a thing, or to a larger track that may prove one."""
        return any(
            track.box.is_near(other.box)
            for other in self._tracks
            if other.seen == track.seen
            and not other.doubts
            and (other.number or (other.score > 0 and 1 < other.box.area / track.box.area < 10))
        )

    def _is_solid(self, track: Track, result: Result) -> bool:
        track.next_look, track.looked_at = result.time + _LOOK_SECONDS, track.box
        return self._album.hides_background(track, track.box, result)

    def _idle_like(self, track: Track, time: float) -> tuple[float, float]:
        """Tracks of its size that went nowhere: how many a minute, and their turns at its place."""
        seen, turns, area, left, top, right, bottom = self._idle
        since = max(time - _RECALL_SECONDS, self._start, seen.min())
        alike = (seen >= since) & (area > track.box.area / ALIKE) & (area < track.largest * ALIKE)
        box = track.box
        here = alike & (left < box.right) & (right > box.x) & (top < box.bottom) & (bottom > box.y)
        ongoing = sum(
            _turns(other)
            for other in self._tracks
            if other.born < track.born - 1
            and not (other.travelled or other.doubts)
            and box.area / ALIKE < other.largest < track.largest * ALIKE
            and other.bounds.overlap(box)
        )
        return 60 * int(alike.sum()) / max(time - since, 0.5), turns[here].sum() + ongoing

    def _is_weather(self, track: Track, result: Result, a_minute: float) -> bool:
        """Snow, rain and dust are small and travel, but never alone, and mostly fall."""
        area, (across, down) = track.box.area, track.velocity
        if area >= _SPECK * result.mask.size:
            return False
        counts = [sum(a > area / ALIKE for a in areas) for _, areas in self._specks]
        others = sum(counts) / len(counts) - 1
        falls, is_quick = down > abs(across), math.hypot(across, down) > 3 * track.box.size
        if falls and is_quick:
            return others >= 0.5 or a_minute >= 3
        if falls or is_quick:
            return others >= 3 or a_minute >= 60
        return others >= 10


def _turns(track: Track) -> float:
    """One track that stays for long counts like several that come and go."""
    return 1 + (track.seen - track.born) / 4


def _reach(track: Track, result: Result) -> tuple[bool, bool]:
    """Whether it has moved by its own length, and whether further than anything sways."""
    side, distance = max(result.mask.shape), _distance(track)
    length = min(max(1.3 * track.box.size, 0.02 * side), _SWAY * side)
    return distance >= length, distance >= max(2 * length, _SWAY * side)


def _distance(track: Track) -> float:
    # At first it may have been only partly in view, with one edge held at the border.
    places = track.past[0], track.past[len(track.past) // 4]
    return max(travel(place.box, track.box) for place in places)


def _approaches(track: Track) -> bool:
    """Whether it has grown or shrunk by half, step by step and in both directions."""
    if len(track.past) < 5:
        return False
    boxes = [track.past[(len(track.past) - 1) * step // 4].box for step in range(5)]
    if boxes[0].extent > boxes[-1].extent:
        boxes.reverse()
    first, last = boxes[0], boxes[-1]
    steady = all(after.size > 1.03 * before.size for before, after in pairwise(boxes))
    return steady and last.width > 1.5 * first.width and last.height > 1.5 * first.height


def _stirs(track: Track, result: Result) -> bool:
    """Whether its outline has kept moving, which that of a lamp or a screen does not."""
    side = max(result.mask.shape)
    recent = [box for time, box in track.past if time > result.time - max(3, 3 * result.duration)]
    edges = np.array([(box.x, box.y, box.right, box.bottom) for box in recent or [track.box]])
    moves = np.abs(np.diff(edges, axis=0)) > 0.004 * side
    return bool(((moves.sum(axis=0) >= 5) & (np.ptp(edges, axis=0) > 0.04 * side)).any())
