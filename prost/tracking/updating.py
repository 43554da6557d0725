"""Tracks take their measurements, end, and begin."""

import math
from typing import Any

from prost.tracking.records import (
    ALONE,
    COLOURS,
    HIDDEN,
    LEAST_SECONDS,
    LEFT,
    LOST,
    SHARING,
    centroid_variance,
    common_shift,
    helper,
    is_beside,
    is_cut,
    is_established,
    kernel,
    running_mean,
    size,
    speed,
)

# The columns of the table of a frame's objects.
KEY, X, Y, WIDTH, HEIGHT, CENTROID_X, CENTROID_Y, AREA, CONFIDENCE, INSIDE, STIRRED = range(11)
COLUMNS = STIRRED + 1
_SHRUNK = 0.7  # of its area, under which an object is taken to be partly hidden
_HIDDEN_SLOWNESS = 8  # times as long that its shape then takes to follow
_LONGEST_JUMP = 0.15  # frame widths that a new object typically moves in a frame, at most


@kernel
def update(
    tracks: Any,
    count: int,
    blobs: Any,
    parts: Any,
    height: int,
    width: int,
    time: float,
    elapsed: float,
    patience: float,
    next_key: int,
    table: Any,
    tuning: Any,
) -> tuple[int, int, int]:
    """Update the first ``count`` tracks, and add one for each blob that is left.

    ``table`` gets a row for each track that is seen. Established ones may be missing for
    ``patience`` seconds more. Returns the numbers of tracks, of those that end, and of rows.
    """
    rows = ended = 0
    for index in range(count):
        track = tracks[index]
        track.frames += 1
        if track.state <= SHARING:
            found = blobs[track.blob] if track.state == ALONE else parts[index]
            whole = track.state == ALONE and blobs[track.blob].sharers == 1
            _correct_motion(track, found, width, height, tuning[0])
            if track.state == SHARING:
                _steady(track, found, blobs[track.blob])
            # In a time-lapse, the velocity is that of frames a second apart.
            track.path += speed(track) * min(time - track.seen, max(elapsed, 1.0))
            _correct_shape(track, found, whole, time - track.seen, tuning[0])
            if time - track.seen > elapsed + LEAST_SECONDS:  # it may have been another until now
                track.onset = time
            track.seen, track.hits = time, track.hits + 1
            track.seen_x, track.seen_y = track.x, track.y
            _notice_travel(track, width, height)
            _list(track, found, table[rows])
            rows += 1
        elif track.state < LEFT:
            limit = min(LEAST_SECONDS, track.seen - track.born)
            if is_established(track):
                limit = tuning[0].lost_seconds * (3 if track.state == HIDDEN else 1) + patience
            if _is_leaving(track, width, height) and track.hits > 1:
                track.state = LEFT
            elif time - track.seen > limit:
                track.state = LOST
        ended += track.state >= LEFT
    earlier = count
    for blob in blobs:
        if blob.owner < 0 and count < len(tracks):
            track = tracks[count]
            _begin(track, blob, next_key + count - earlier, time, elapsed, width, tuning[0])
            track.entered = is_cut(blob, width, height)
            _list(track, blob, table[rows])
            count, rows = count + 1, rows + 1
    _notice_parents(tracks[:count], earlier, time, tuning[0].piece_share)
    return count, ended, rows


@helper
def _is_leaving(track: Any, width: int, height: int) -> bool:
    """Whether its course has taken its centroid out of the frame."""
    return not (0 < track.x < width and 0 < track.y < height)


@helper
def _correct_motion(track: Any, found: Any, width: int, height: int, tuning: Any) -> None:
    dx, dy = found.x - track.x, found.y - track.y
    noise = centroid_variance(track, tuning.outline_noise)
    if track.state == SHARING:
        noise = centroid_variance(track, tuning.sharing_noise)
    else:
        # A piece that is gained or lost moves the centroid, and not the object.
        resized = (found.right - found.left - track.right + track.left) ** 2
        resized += (found.bottom - found.top - track.bottom + track.top) ** 2
        noise += resized / 4 * (track.hits > 1 and not is_cut(found, width, height))
        growth = abs(math.log(found.area / track.area))
        track.jitter = running_mean(track.jitter, growth, track.hits)
        if track.hits > 1:
            track.surprise = running_mean(track.surprise, math.hypot(dx, dy), track.hits - 1)
    gain = track.var_place / (track.var_place + noise)
    speed_gain = track.covar / (track.var_place + noise)
    track.x, track.y = track.x + gain * dx, track.y + gain * dy
    track.vx, track.vy = track.vx + speed_gain * dx, track.vy + speed_gain * dy
    track.var_speed -= speed_gain * track.covar
    track.var_place, track.covar = (1 - gain) * track.var_place, (1 - gain) * track.covar


@helper
def _steady(track: Any, part: Any, blob: Any) -> None:
    """Move a share of a blob to the filter's place, as the division varies from frame to frame."""
    dx = min(max(track.x - part.x, blob.left - part.left), blob.right - part.right)
    dy = min(max(track.y - part.y, blob.top - part.top), blob.bottom - part.bottom)
    part.x, part.left, part.right = part.x + dx, part.left + dx, part.right + dx
    part.y, part.top, part.bottom = part.y + dy, part.top + dy, part.bottom + dy


@helper
def _correct_shape(track: Any, found: Any, whole: bool, elapsed: float, tuning: Any) -> None:
    area, seconds = found.area, tuning.shape_seconds
    hidden = (not whole or area < _SHRUNK * track.area) and track.apart < tuning.parting_seconds
    if track.state == SHARING:
        area = found.claimed
    elif hidden and is_established(track):
        seconds *= _HIDDEN_SLOWNESS
    weight = max(1 - math.exp(-elapsed / seconds), 1 / track.hits**2)
    track.area += weight * (area - track.area)
    track.xx += weight * (found.xx - track.xx)
    track.xy += weight * (found.xy - track.xy)
    track.yy += weight * (found.yy - track.yy)
    track.width += weight * (found.right - found.left - track.width)
    track.height += weight * (found.bottom - found.top - track.height)
    track.left, track.top, track.right, track.bottom = (
        found.left,
        found.top,
        found.right,
        found.bottom,
    )
    weight = max(1 - math.exp(-elapsed / tuning.colour_seconds), 1 / track.hits)
    for index in range(COLOURS):
        track.colour[index] += weight * (found.colour[index] - track.colour[index])


@helper
def _moved(low: float, high: float, old_low: float, old_high: float, side: int) -> float:
    """Along one axis. An edge that stays at the frame's border says nothing."""
    if max(low, old_low) < 1:
        return abs(high - old_high)
    if min(high, old_high) > side - 1:
        return abs(low - old_low)
    return common_shift(low - old_low, high - old_high)


@helper
def _notice_travel(track: Any, width: int, height: int) -> None:
    across = _moved(track.left, track.right, track.origin_left, track.origin_right, width)
    down = _moved(track.top, track.bottom, track.origin_top, track.origin_bottom, height)
    track.travel = max(track.travel, math.sqrt(across**2 + down**2))


@helper
def _begin(
    track: Any, blob: Any, key: int, time: float, elapsed: float, side: int, tuning: Any
) -> None:
    track.key, track.hits, track.frames, track.looks = key, 1, 1, 0
    track.parent = track.confirmed = 0
    track.x, track.y, track.area, track.state = blob.x, blob.y, blob.area, ALONE
    track.seen_x, track.seen_y = blob.x, blob.y
    track.xx, track.xy, track.yy = blob.xx, blob.xy, blob.yy
    track.left, track.top, track.right, track.bottom = blob.left, blob.top, blob.right, blob.bottom
    track.width, track.height = blob.right - blob.left, blob.bottom - blob.top
    track.origin_left, track.origin_top, track.origin_size = blob.left, blob.top, size(blob)
    track.origin_right, track.origin_bottom = blob.right, blob.bottom
    track.var_place, track.covar = centroid_variance(blob, tuning.outline_noise), 0.0
    length = max(size(blob), max(track.width, track.height) / 2)
    track.var_speed = min(tuning.first_speed * length, _LONGEST_JUMP * side / elapsed) ** 2
    track.born = track.seen = track.stirred = track.onset = track.next_verdict = time
    track.vx = track.vy = track.redundant = track.apart = track.travel = track.path = 0.0
    track.surprise = track.jitter = track.clutter = track.unrest = track.escort = 0.0
    track.brightness = track.texture = 0.0
    track.sharpness = track.novelty = 0.0
    for index in range(COLOURS):
        track.colour[index] = blob.colour[index]


@helper
def _notice_parents(tracks: Any, first_new: int, time: float, minor: float) -> None:
    """A track that begins beside another may be a piece of it, until it has been well apart."""
    for index in range(len(tracks)):
        track = tracks[index]
        if track.state >= LEFT or (index < first_new and not track.parent):
            continue
        parent, track.parent = track.parent, 0
        for other in tracks[:first_new]:
            if other.state > SHARING or not is_beside(track, other):
                continue
            if other.key == parent and (time - track.born < 1 or track.area < minor * other.area):
                track.parent = parent
            elif index >= first_new and other.hits > 2:
                track.parent, track.vx, track.vy = other.key, other.vx, other.vy


@helper
def _list(track: Any, found: Any, row: Any) -> None:
    row[KEY], row[X], row[Y] = track.key, found.left, found.top
    row[WIDTH], row[HEIGHT] = found.right - found.left, found.bottom - found.top
    row[CENTROID_X], row[CENTROID_Y], row[AREA] = found.x, found.y, found.area
    row[CONFIDENCE], row[INSIDE] = found.confidence, found.inside
