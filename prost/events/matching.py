"""Which blob of a frame continues which track."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from prost.events.boxes import Box
from prost.events.tracks import Track, step

ALIKE = 3.0  # areas within this factor could be the same object
_TOP_SPEED = 4.0  # frame sides a second
_TOP_STEP = 0.5  # frame sides a frame
_OWN_SPEED = 60.0  # an object's own sizes a second
_LOWEST_ODDS = -2.0  # of one frame: outlines jump when an object breaks up or meets another


class Link(NamedTuple):
    blob: int
    odds: float  # log-odds of the track's object against a chance blob of that size


def match(
    tracks: Sequence[Track], blobs: Sequence[Box], time: float, shape: tuple[int, ...]
) -> dict[Track, Link]:
    """At most one blob for each track, and one track for each blob. The likeliest go first."""
    areas = sorted(blob.area for blob in blobs)
    alike = [
        bisect_right(areas, b.area * ALIKE) - bisect_left(areas, b.area / ALIKE) for b in blobs
    ]
    centres = [blob.centre for blob in blobs]
    side, pixels = max(shape), shape[0] * shape[1]
    candidates = []
    for track in tracks:
        expected, elapsed = track.expected(time), time - track.seen
        spread = _spread(track, elapsed, side)
        (x, y), reach = expected.centre, 3 * spread + max(expected.width, expected.height)
        for index, blob in enumerate(blobs):
            if abs(centres[index][0] - x) > reach + blob.width / 2:
                continue
            if abs(centres[index][1] - y) > reach + blob.height / 2:
                continue
            misfit = _misfit(track, expected, blob, spread, shape)
            if misfit is not None:
                odds = math.log(pixels / alike[index] / (2 * math.pi * spread**2)) - misfit
                # A track with a past goes before one that a fragment of it has just begun.
                rank = odds + (6 if track.number else min(track.score, 12) / 4)
                candidates.append((rank, track, Link(index, max(odds, _LOWEST_ODDS))))
    links: dict[Track, Link] = {}
    taken = set()
    for _, track, link in sorted(candidates, key=lambda candidate: -candidate[0]):
        if track not in links and link.blob not in taken:
            links[track] = link
            taken.add(link.blob)
    return links


def _spread(track: Track, elapsed: float, side: int) -> float:
    """How far from the expected place the object will typically be, in pixels."""
    size = track.box.size
    outline = min(0.15 * size, 0.04 * side) + 0.003 * side
    if track.hits == 1:  # its speed is not known yet
        speed = min(_TOP_SPEED * side, _OWN_SPEED * size)
        return outline + min(speed * elapsed, _TOP_STEP * side) / 3
    return outline + (0.2 * math.hypot(*track.velocity) + 0.3 * min(size, 0.1 * side)) * elapsed


def _misfit(
    track: Track, expected: Box, blob: Box, spread: float, shape: tuple[int, ...]
) -> float | None:
    """The negative log-likelihood of place and area, or None if it cannot be the track's object."""
    growth = abs(math.log(blob.area / expected.area))
    if blob.is_cut(shape) or track.box.is_cut(shape):  # coming in or going out
        growth /= 2
    distance = math.hypot(*step(expected, blob, shape)) / spread
    if expected.overlap(blob) > 0.3 * min(expected.extent, blob.extent):
        if growth > math.log(10 if track.number else 5):
            return None
        distance = min(distance, 3 + 0.1 * distance)
    elif distance > 3 or growth > math.log(ALIKE):
        return None
    return distance**2 / 2 + 2 * growth
