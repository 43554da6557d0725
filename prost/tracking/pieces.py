"""Objects that are broken into several blobs, as by a pole or by a thin arm."""

import math
from typing import Any

from prost.tracking.records import (
    ALONE,
    SHARING,
    absorb,
    gap,
    helper,
    is_beside,
    is_established,
    is_young,
    kernel,
    size,
    speed,
)
from prost.tracking.tuning import SPECK_PIXELS

_PIECE = -1  # in place of a blob's `sharers`


@kernel
def gather(tracks: Any, blobs: Any, elapsed: float, tuning: Any) -> None:
    """Join to each track's blob its other pieces. Those get an ``owner``, and an area of 0."""
    for index in range(len(tracks)):
        if tracks[index].state <= SHARING and blobs[tracks[index].blob].owner == index:
            _gather_pieces(tracks, index, blobs, elapsed, tuning[0])
    for whole in blobs:  # a new object's small pieces need no tracks either
        if whole.owner < 0 and whole.area * tuning[0].piece_share > 1:
            for piece in blobs:
                if piece.owner < 0 and _is_minor(piece, whole, tuning[0]):
                    piece.owner, piece.area = 0, 0.0


@kernel
def adopt(tracks: Any, tuning: Any) -> None:
    """A small track that moves with an object that is coming into view is a part of that.

    So is a bag that is held out, and has come into view first.
    """
    for whole in tracks:
        emerging = is_young(whole) and size(whole) > 2 * whole.origin_size
        if whole.state > SHARING or not emerging:
            continue
        for part in tracks:
            if part.state > SHARING or part.born > whole.born:
                continue
            came_with_it = part.travel < whole.travel + 2 * size(whole)
            # What is coming into view seems to move at half its speed.
            along = _keeps_pace(part, whole, 2 * tuning[0].same_pace)
            if came_with_it and along and _is_minor(part, whole, tuning[0]):
                _enclose(whole, part)
                whole.width, whole.height = whole.right - whole.left, whole.bottom - whole.top
                absorb(part, whole)


@helper
def _is_minor(piece: Any, whole: Any, tuning: Any) -> bool:
    near = is_beside(piece, whole) or (
        piece.area < SPECK_PIXELS and gap(piece, whole) < size(whole)
    )
    return near and piece.area < tuning.piece_share * whole.area


@helper
def _keeps_pace(one: Any, other: Any, tolerance: float) -> bool:
    difference = math.hypot(one.vx - other.vx, one.vy - other.vy)
    return difference < tolerance * max(speed(one), speed(other))


@helper
def _extent(one: Any, other: Any) -> tuple[float, float]:
    """The width and height of the box around both."""
    width = max(one.right, other.right) - min(one.left, other.left)
    return width, max(one.bottom, other.bottom) - min(one.top, other.top)


@helper
def _fits(piece: Any, whole: Any, track: Any, slack: float) -> bool:
    """Whether the two together are no larger than the track has been."""
    width, height = _extent(piece, whole)
    return (
        gap(piece, track) < 0
        and width < slack * track.width + 1
        and height < slack * track.height + 1
        and whole.area + piece.area < slack**2 * track.area
    )


@helper
def _separation(one: Any, other: Any) -> float:
    """The space between two blobs' ellipses, along the line through their centroids."""
    dx, dy = other.x - one.x, other.y - one.y
    first = math.sqrt(dx * dx * one.xx + 2 * dx * dy * one.xy + dy * dy * one.yy)
    second = math.sqrt(dx * dx * other.xx + 2 * dx * dy * other.xy + dy * dy * other.yy)
    distance = max(math.hypot(dx, dy), 1.0)
    return distance - 2 * (first + second) / distance


@helper
def _are_apart(one: Any, other: Any, tuning: Any) -> bool:
    """Whether they lie as two objects do: with a clear gap, or corner to corner."""
    (width, height), boxes = _extent(one, other), 0.0
    for blob in (one, other):
        boxes += (blob.right - blob.left) * (blob.bottom - blob.top)
    diagonal = boxes < tuning.parting_fill * width * height
    return diagonal or _separation(one, other) > tuning.piece_gap * size(one)


@helper
def _gather_pieces(tracks: Any, index: int, blobs: Any, elapsed: float, tuning: Any) -> None:
    track, whole = tracks[index], blobs[tracks[index].blob]
    reach, parting, found = max(max(track.width, track.height) / 2, size(whole)), False, False
    for piece in blobs:
        if gap(piece, whole) > reach or piece.owner == index or piece.sharers > 1:
            continue
        if piece.area == 0:  # it has become a part of another
            continue
        minor = _is_minor(piece, whole, tuning)
        apart = not minor and _are_apart(piece, whole, tuning)
        fits = track.state == ALONE and _fits(piece, whole, track, tuning.piece_fit)
        if fits and apart:  # an obstacle hides some of an object, briefly; a group parts for good
            parting = True
            fits = whole.area + piece.area < track.area and track.apart < tuning.parting_seconds
        close = gap(piece, whole) <= tuning.piece_gap * size(whole) and not apart
        # Of an object that is coming into view, more may show than was expected.
        emerging = is_young(track) and gap(piece, track) < 0
        if track.hits < 2:
            fits = emerging = False
        if piece.owner < 0:
            belongs = fits or minor or (close and emerging)
        else:
            other = tracks[piece.owner]
            # Pieces that appear together have tracks of their own, until they move as one.
            along = other.hits > 2 and _keeps_pace(other, track, tuning.same_pace)
            new = not is_established(other) and piece.area <= whole.area
            related = other.parent == track.key or track.parent == other.key
            belongs = (new and ((fits and not apart) or (close and along))) or (minor and related)
            belongs &= other.state == ALONE
            if belongs:
                absorb(other, track)
        if belongs:
            piece.owner, piece.sharers, found = index, _PIECE, True
            if minor and not (fits or emerging):  # a scrap of shadow would make the box flicker
                piece.area = 0.0
    track.apart = max(track.apart + (elapsed if parting else -elapsed), 0.0)
    # Only now, or each piece would bring the next object within reach.
    for piece in blobs[: len(blobs) * found]:
        if piece.owner == index and piece.sharers == _PIECE and piece.area > 0:
            _unite(whole, piece)
            whole.sharers *= track.state == SHARING  # 0 marks an object in pieces
            piece.area = 0.0


@helper
def _enclose(whole: Any, piece: Any) -> None:
    whole.left, whole.right = min(whole.left, piece.left), max(whole.right, piece.right)
    whole.top, whole.bottom = min(whole.top, piece.top), max(whole.bottom, piece.bottom)


@helper
def _unite(whole: Any, piece: Any) -> None:
    share = piece.area / (whole.area + piece.area)
    dx, dy = piece.x - whole.x, piece.y - whole.y
    whole.xx += share * (piece.xx - whole.xx + (1 - share) * dx * dx)
    whole.xy += share * (piece.xy - whole.xy + (1 - share) * dx * dy)
    whole.yy += share * (piece.yy - whole.yy + (1 - share) * dy * dy)
    whole.x, whole.y = whole.x + share * dx, whole.y + share * dy
    whole.area, whole.inside = whole.area + piece.area, whole.inside + piece.inside
    whole.confidence += share * (piece.confidence - whole.confidence)
    _enclose(whole, piece)
