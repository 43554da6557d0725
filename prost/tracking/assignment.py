"""Which blob continues which track: prediction by a Kalman filter, then optimal assignment."""

import math
from typing import Any

import lap  # type: ignore[import-untyped]
import numpy as np

from prost.tracking.records import (
    ALONE,
    MISSING,
    centroid_variance,
    colour_distance,
    gap,
    helper,
    is_cut,
    is_established,
    kernel,
    mahalanobis,
    project,
    size,
    speed,
)
from prost.tracking.tuning import SPECK_PIXELS

CANDIDATES = 6  # blobs that are considered for each track
_SLIDE = 0.1  # of its pixels' covariance: a piece that is gained or lost moves the centroid


def assign(tracks: np.ndarray, blobs: np.ndarray, width: int, height: int, tuning: Any) -> None:
    """Set ``blob`` and ``state`` of the tracks, and ``owner`` of the blobs."""
    candidates = np.empty((len(tracks), CANDIDATES), np.int64)
    gains = np.empty(candidates.shape)
    if _take_best(tracks, blobs, width, height, tuning, candidates, gains):
        return
    # Some want the same blob. Only those whose choice can affect another's need the solver.
    wanted = np.bincount(candidates[gains > 0], minlength=len(blobs))
    rows = np.flatnonzero(((wanted[candidates] > 1) & (gains > 0)).any(axis=1))
    places, ranks = np.nonzero(gains[rows] > 0)
    columns, positions = np.unique(candidates[rows[places], ranks], return_inverse=True)
    costs = np.zeros((max(len(rows), len(columns)),) * 2)
    costs[places, positions] = -gains[rows[places], ranks]
    chosen = lap.lapjv(costs, return_cost=False)[0][: len(rows)]
    found = costs[np.arange(len(rows)), chosen] < 0
    tracks["blob"][rows], tracks["state"][rows], blobs["owner"][columns] = -1, MISSING, -1
    rows, columns = rows[found], columns[chosen[found]]
    tracks["blob"][rows], tracks["state"][rows], blobs["owner"][columns] = columns, ALONE, rows


@kernel
def predict(tracks: Any, elapsed: float, step: Any, moved: bool, tuning: Any) -> None:
    """Carry the tracks along with the camera's ``step``, if it has ``moved``, and on in time."""
    for index in range(len(tracks)):
        track = tracks[index]
        if moved:
            _follow_camera(track, step)
        _shift(track, track.vx * elapsed, track.vy * elapsed)
        change = tuning[0].acceleration * size(track) + tuning[0].turning * speed(track)
        noise = change**2 * elapsed
        track.var_place += elapsed * (2 * track.covar + elapsed * (track.var_speed + noise / 3))
        track.covar += elapsed * (track.var_speed + noise / 2)
        track.var_speed += noise
        track.blob, track.state = -1, max(track.state, MISSING)


@helper
def _shift(track: Any, dx: float, dy: float) -> None:
    track.x, track.left, track.right = track.x + dx, track.left + dx, track.right + dx
    track.y, track.top, track.bottom = track.y + dy, track.top + dy, track.bottom + dy


@helper
def _follow_camera(track: Any, step: Any) -> None:
    x, y = project(step, track.x, track.y)
    _shift(track, x - track.x, y - track.y)
    track.seen_x, track.seen_y = project(step, track.seen_x, track.seen_y)
    track.origin_left, track.origin_top = project(step, track.origin_left, track.origin_top)
    track.origin_right, track.origin_bottom = project(step, track.origin_right, track.origin_bottom)
    track.rest_left, track.rest_top = project(step, track.rest_left, track.rest_top)
    track.rest_right, track.rest_bottom = project(step, track.rest_right, track.rest_bottom)


@kernel
def _take_best(
    tracks: Any, blobs: Any, width: int, height: int, tuning: Any, candidates: Any, gains: Any
) -> bool:
    """List each track's candidates, best first, and give it the best. True if none was taken."""
    agreed = True
    for row in range(len(tracks)):
        track = tracks[row]
        for rank in range(CANDIDATES):
            candidates[row, rank], gains[row, rank] = 0, 0.0
        if track.state != MISSING:
            continue
        reach = 4 * math.sqrt(track.var_place) + size(track) / 2 + 2
        for column in range(len(blobs)):
            if gap(track, blobs[column]) > reach:
                continue
            gain = tuning[0].no_match - _cost(track, blobs[column], width, height, tuning[0])
            rank = CANDIDATES
            while rank and gain > gains[row, rank - 1]:
                rank -= 1
                if rank + 1 < CANDIDATES:
                    candidates[row, rank + 1] = candidates[row, rank]
                    gains[row, rank + 1] = gains[row, rank]
                candidates[row, rank], gains[row, rank] = column, gain
        if gains[row, 0] > 0:
            best = blobs[candidates[row, 0]]
            agreed &= best.owner < 0
            track.blob, track.state, best.owner = candidates[row, 0], ALONE, row
    return agreed


@helper
def _cost(track: Any, blob: Any, width: int, height: int, tuning: Any) -> float:
    """The negative log-likelihood of the blob's place, area and colour."""
    spread = track.var_place + centroid_variance(track, tuning.outline_noise)
    xx, yy = spread + _SLIDE * (track.xx + blob.xx), spread + _SLIDE * (track.yy + blob.yy)
    xy = _SLIDE * (track.xy + blob.xy)
    distance = mahalanobis(blob.x - track.x, blob.y - track.y, xx, xy, yy)
    growth = abs(math.log((blob.area + SPECK_PIXELS) / (track.area + SPECK_PIXELS)))
    colour = colour_distance(track.colour, blob.colour)
    if is_cut(blob, width, height) or is_cut(track, width, height):  # coming in or going out
        growth, colour = growth / 2, colour / 2
    if gap(track, blob) < 0:  # the looser match of boxes that overlap, as in ByteTrack
        distance = min(distance, 6 + 0.2 * distance)
    return (
        distance / 2
        + math.log(1 + 4 * track.var_place / (track.area + SPECK_PIXELS))
        + tuning.area_cost * growth
        + tuning.colour_cost * colour
        + tuning.newcomer_cost * (not is_established(track))
    )
