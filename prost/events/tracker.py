"""Following objects from frame to frame, through gaps, splits and crossings."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import count

from prost.events.boxes import Box
from prost.events.judge import MOST_DOUBTS, Judge
from prost.events.matching import Link, match
from prost.events.tracks import Track
from prost.video.frames import Result

MOST_BLOBS = 64  # of a frame, the largest first; matching takes quadratic time
_LOST_SECONDS = 1.5  # that a thing may be out of sight
_COVERED_SECONDS = 3.0  # or lost in a blob that is no thing
_UNPROVEN_LOST_SECONDS = 0.3
_MISS_ODDS = -1.5
_THING_ODDS = 12.0  # its credit is limited, so that it cannot live on by hopping between raindrops


class Tracker:
    """Numbers the tracks that behave like things, from ``first_number`` on."""

    def __init__(self, first_number: int = 1) -> None:
        self.tracks: list[Track] = []
        self._keys, self._numbers = count(1), count(first_number)
        self._judge = Judge()
        self._last_time = self._patient_until = -math.inf

    def update(self, result: Result, blobs: Sequence[Box], *, patient: bool) -> list[Track | None]:
        """Take a frame's blobs, largest first, and return the track of each.

        While ``patient``, no thing is given up: the masks may be missing it.
        """
        time, shape = result.time, result.mask.shape
        if patient:
            self._patient_until = time
        self._forget(time, result.duration, shape)
        followed = blobs[:MOST_BLOBS]
        links = match(self.tracks, followed, time, shape) if followed else {}
        for track, link in list(links.items()):
            if track.number and self._judge.is_light(track, followed[link.blob], result):
                del links[track]
        owners: list[Track | None] = [None] * len(blobs)
        for track, link in links.items():
            owners[link.blob] = track
        crossing = self._cross(links, followed, time)
        self._gather(owners, followed, time)
        for track in self.tracks:
            if track in crossing:
                continue
            if track not in links:
                track.score += _MISS_ODDS
            elif parts := [b for b, owner in zip(followed, owners, strict=False) if owner is track]:
                track.move(time, reduce(Box.union, parts), shape)
                most = _THING_ODDS if track.number else math.inf
                track.score = min(max(track.score + links[track].odds, 0), most)
        for index, blob in enumerate(followed):
            if owners[index] is None:
                owners[index] = new = Track(next(self._keys), time, blob)
                self.tracks.append(new)
        self._judge.watch(result, followed, self.tracks)
        for track in self.tracks:
            if track.seen != time:
                continue
            if track.number:
                self._judge.review(track, result)
            elif self._judge.is_thing(track, result):
                track.number = next(self._numbers)
        self._last_time = time
        return owners

    def _forget(self, time: float, duration: float, shape: tuple[int, ...]) -> None:
        kept = []
        for track in self.tracks:
            if track.has_left(time, shape):
                limit = 0.0
            elif track.number and time - self._patient_until < _LOST_SECONDS:
                limit = math.inf
            elif track.number:
                limit = _COVERED_SECONDS if track.covered > track.seen else _LOST_SECONDS
            else:
                limit = min(_UNPROVEN_LOST_SECONDS, track.seen - track.born)
            # However slow the camera, the very next frame may continue a track.
            next_frame = track.seen == self._last_time and time - track.seen < 10
            if track.doubts <= MOST_DOUBTS and (
                next_frame or time - track.seen <= limit + duration
            ):
                kept.append(track)
            else:
                self._judge.remember(track)
        self.tracks = kept

    def _cross(self, links: dict[Track, Link], blobs: Sequence[Box], time: float) -> set[Track]:
        """The things that share a blob. They keep their course within it."""
        things = {links[track].blob: track for track in links if track.number}
        hidden: dict[Track, Box] = {}
        for track in self.tracks:
            if not track.number or track in links:
                continue
            expected = track.expected(time)
            for index, blob in enumerate(blobs):
                if blob.overlap(expected) > 0.6 * expected.extent:
                    if index not in things:
                        track.covered = time
                    elif track.seen == self._last_time:
                        hidden[track] = hidden[things[index]] = blob
                    break
        for track, blob in hidden.items():
            track.hide_in(time, blob)
        return set(hidden)

    def _gather(self, owners: list[Track | None], blobs: Sequence[Box], time: float) -> None:
        """Give a track the other pieces of its object: those close by, where it is expected."""
        for index, track in enumerate(owners[: len(blobs)]):
            if track is None or (track.hits < 3 and not track.number):
                continue
            expected, whole = track.expected(time), blobs[index]
            for other, blob in enumerate(blobs):
                owner = owners[other]
                if owner is track or not blob.is_near(whole):
                    continue
                if owner is not None and (owner.hits > 2 or owner.number):
                    belongs = _yields(owner, track)
                else:
                    belongs = blob.overlap(expected) > 0.5 * blob.extent
                if belongs:
                    owners[other], whole = track, whole.union(blob)


def _yields(piece: Track, track: Track) -> bool:
    """Whether ``piece`` may be a part of ``track``'s object, and not one that it passes."""
    speed = max(math.hypot(*track.velocity), track.box.size)
    if piece.number or math.dist(piece.velocity, track.velocity) > 0.5 * speed:
        return False
    return bool(track.number) or piece.box.area < track.box.area
