"""Tracks take their measurements, end, and begin."""

import math
from typing import Any

from prost.tracking.records import (
    ALONE,
    BANDS,
    GRID,
    HIDDEN,
    LEFT,
    LOST,
    SHARING,
    gap,
    helper,
    is_cut,
    is_established,
    kernel,
    size,
)

# The columns of the table of a frame's objects.
KEY, X, Y, WIDTH, HEIGHT, CENTROID_X, CENTROID_Y, AREA, CONFIDENCE, INSIDE, STIRRED = range(11)
COLUMNS = 11
_REST_SECONDS = 3.0  # after which a track that is not yet confirmed counts from its next move


@kernel
def update(
    tracks: Any,
    count: int,
    blobs: Any,
    parts: Any,
    image: Any,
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
    height, width = image.shape[:2]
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
            _correct_shape(track, found, whole, time - track.seen, tuning[0])
            track.seen, track.hits = time, track.hits + 1
            track.seen_x, track.seen_y = track.x, track.y
            _notice_travel(track, width, height)
            _notice_stirring(track, image, time)
            _list(track, found, table[rows])
            rows += 1
        elif track.state < LEFT:
            limit = min(0.3, track.seen - track.born)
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
            _keep_picture(track, image)
            _list(track, blob, table[rows])
            count, rows = count + 1, rows + 1
    _notice_parents(tracks[:count], earlier, time)
    return count, ended, rows


@helper
def _is_leaving(track: Any, width: int, height: int) -> bool:
    """Whether its course has taken its centroid out of the frame."""
    return not (0 < track.x < width and 0 < track.y < height)


@helper
def _correct_motion(track: Any, found: Any, width: int, height: int, tuning: Any) -> None:
    dx, dy = found.x - track.x, found.y - track.y
    noise = (tuning.outline_noise * size(track) + 0.5) ** 2
    if track.state == SHARING:
        noise = (tuning.sharing_noise * size(track) + 0.5) ** 2
    else:
        # A piece that is gained or lost moves the centroid, and not the object.
        resized = (found.right - found.left - track.right + track.left) ** 2
        resized += (found.bottom - found.top - track.bottom + track.top) ** 2
        noise += resized / 4 * (track.hits > 1 and not is_cut(found, width, height))
        weight = max(1 / track.hits, 0.1)
        track.jitter += weight * (abs(math.log(found.area / track.area)) - track.jitter)
        if track.hits > 1:
            weight = max(1 / (track.hits - 1), 0.1)
            track.surprise += weight * (math.sqrt(dx * dx + dy * dy) - track.surprise)
    place, speed = (
        track.var_place / (track.var_place + noise),
        track.covar / (track.var_place + noise),
    )
    track.x, track.y = track.x + place * dx, track.y + place * dy
    track.vx, track.vy = track.vx + speed * dx, track.vy + speed * dy
    track.var_speed -= speed * track.covar
    track.var_place, track.covar = (1 - place) * track.var_place, (1 - place) * track.covar


@helper
def _steady(track: Any, part: Any, blob: Any) -> None:
    """Move a share of a blob to the filter's place, as the division varies from frame to frame."""
    dx = min(max(track.x - part.x, blob.left - part.left), blob.right - part.right)
    dy = min(max(track.y - part.y, blob.top - part.top), blob.bottom - part.bottom)
    part.x, part.left, part.right = part.x + dx, part.left + dx, part.right + dx
    part.y, part.top, part.bottom = part.y + dy, part.top + dy, part.bottom + dy


@helper
def _correct_shape(track: Any, found: Any, whole: bool, elapsed: float, tuning: Any) -> None:
    track.path += math.sqrt(track.vx**2 + track.vy**2) * elapsed
    area, seconds = found.area, tuning.shape_seconds
    if track.state == SHARING:
        area = found.claimed
    elif is_established(track) and (not whole or area < 0.7 * track.area):
        seconds *= 8  # partly hidden, or about to split: remember what it was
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
    for index in range(3 * BANDS):
        track.colour[index] += weight * (found.colour[index] - track.colour[index])


@helper
def _together(low: float, high: float) -> float:
    """How far opposite edges have moved the same way. What grows or shrinks does not travel."""
    return min(abs(low), abs(high)) if low * high > 0 else 0.0


@helper
def _moved(low: float, high: float, old_low: float, old_high: float, side: int) -> float:
    """Along one axis. An edge that stays at the frame's border says nothing."""
    if max(low, old_low) < 1:
        return abs(high - old_high)
    if min(high, old_high) > side - 1:
        return abs(low - old_low)
    return _together(low - old_low, high - old_high)


@helper
def _notice_travel(track: Any, width: int, height: int) -> None:
    across = _moved(track.left, track.right, track.origin_left, track.origin_right, width)
    down = _moved(track.top, track.bottom, track.origin_top, track.origin_bottom, height)
    track.travel = max(track.travel, math.sqrt(across**2 + down**2))


@helper
def _rest_pixel(track: Any, image: Any, point: int) -> float:
    x = track.rest_left + (point % GRID + 0.5) / GRID * (track.rest_right - track.rest_left)
    y = track.rest_top + (point // GRID + 0.5) / GRID * (track.rest_bottom - track.rest_top)
    row, column = min(max(int(y), 0), image.shape[0] - 1), min(max(int(x), 0), image.shape[1] - 1)
    total = 0.0
    for channel in range(image.shape[2]):
        total += image[row, column, channel]
    return total / image.shape[2]


@helper
def _keep_picture(track: Any, image: Any) -> None:
    track.rest_left, track.rest_top = track.left, track.top
    track.rest_right, track.rest_bottom = track.right, track.bottom
    for point in range(GRID * GRID):
        track.rest_picture[point] = _rest_pixel(track, image, point)


@helper
def _notice_stirring(track: Any, image: Any, time: float) -> None:
    """Its box must move and the picture change, as the mask of a still object wears away too."""
    left, right = track.left - track.rest_left, track.right - track.rest_right
    top, bottom = track.top - track.rest_top, track.bottom - track.rest_bottom
    least = max(1.5, min(0.12 * size(track), 0.01 * image.shape[1]))
    if max(max(abs(left), abs(right)), max(abs(top), abs(bottom))) < least:
        return
    changed = 0
    # A box that shifts and keeps its size needs no more proof, which a faint object would lack.
    box = (track.right - track.left) * (track.bottom - track.top)
    rest = (track.rest_right - track.rest_left) * (track.rest_bottom - track.rest_top)
    steady = 0.8 * max(box, rest, track.width * track.height) < min(box, rest)
    if not steady or max(_together(left, right), _together(top, bottom)) < least:
        now = before = 1.0
        for point in range(GRID * GRID):
            now, before = now + _rest_pixel(track, image, point), before + track.rest_picture[point]
        for point in range(GRID * GRID):
            expected = track.rest_picture[point] * now / before  # under the light of now
            changed += abs(_rest_pixel(track, image, point) - expected) > 8 + 0.1 * expected
    else:
        changed = GRID
    if changed >= 3:
        if time - track.stirred > _REST_SECONDS:
            track.onset = time
        track.stirred = time
    _keep_picture(track, image)


@helper
def _begin(
    track: Any, blob: Any, key: int, time: float, elapsed: float, side: int, tuning: Any
) -> None:
    track.key, track.hits, track.frames, track.looks, track.parent = key, 1, 1, 0, 0
    track.x, track.y, track.area, track.state = blob.x, blob.y, blob.area, ALONE
    track.seen_x, track.seen_y = blob.x, blob.y
    track.xx, track.xy, track.yy = blob.xx, blob.xy, blob.yy
    track.left, track.top, track.right, track.bottom = blob.left, blob.top, blob.right, blob.bottom
    track.width, track.height = blob.right - blob.left, blob.bottom - blob.top
    track.origin_left, track.origin_top, track.origin_size = blob.left, blob.top, size(blob)
    track.origin_right, track.origin_bottom = blob.right, blob.bottom
    track.var_place, track.covar = (tuning.outline_noise * size(blob) + 0.5) ** 2, 0.0
    length = max(size(blob), max(track.width, track.height) / 2)
    track.var_speed = min(tuning.first_speed * length, 0.15 * side / elapsed) ** 2
    track.born = track.seen = track.stirred = track.onset = track.next_verdict = time
    track.vx = track.vy = track.redundant = track.travel = track.path = 0.0
    track.surprise = track.jitter = track.clutter = track.unrest = track.escort = 0.0
    track.brightness = track.contrast = track.tint = track.texture = 0.0
    track.sharpness = track.novelty = 0.0
    for index in range(3 * BANDS):
        track.colour[index] = blob.colour[index]


@helper
def _notice_parents(tracks: Any, first_new: int, time: float) -> None:
    """A track that begins beside another may be a piece of it, until it has been well apart."""
    for index in range(len(tracks)):
        track = tracks[index]
        if index < first_new and not track.parent:
            continue
        parent, track.parent = track.parent, 0
        for other in tracks[:first_new]:
            if other.state > SHARING or gap(track, other) > 0.4 * size(other):
                continue
            if other.key == parent and (time - track.born < 1 or track.area < other.area / 3):
                track.parent = parent
            elif index >= first_new and other.hits >= 3:
                track.parent, track.vx, track.vy = other.key, other.vx, other.vy


@helper
def _list(track: Any, found: Any, row: Any) -> None:
    row[KEY], row[X], row[Y] = track.key, found.left, found.top
    row[WIDTH], row[HEIGHT] = found.right - found.left, found.bottom - found.top
    row[CENTROID_X], row[CENTROID_Y], row[AREA] = found.x, found.y, found.area
    row[CONFIDENCE], row[INSIDE], row[STIRRED] = found.confidence, found.inside, track.stirred
