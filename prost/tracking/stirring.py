"""When each object last stirred. A still object's mask wears away, which must not count."""

from typing import Any

from prost.tracking.records import GRID, SHARING, common_shift, helper, kernel, size
from prost.tracking.updating import STIRRED

_REST_SECONDS = 3.0  # after which a track that is not yet confirmed counts from its next move
# An edge of the box must move by a share of the object's size, between these two bounds.
_LEAST_SHIFT, _LEAST_PIXELS, _AMPLE_WIDTHS = 0.12, 1.5, 0.01
_STEADY = 0.8  # ratio of two boxes' areas, from which they are the same size
_LEVELS, _SHARE = 8, 0.1  # of a point's brightness; their sum is a change


@kernel
def notice_stirring(tracks: Any, image: Any, time: float, table: Any) -> None:
    """Update ``stirred`` and ``onset``. ``table`` has a row for each track that is seen."""
    row = 0
    for track in tracks:
        if track.state > SHARING:
            continue
        if track.hits == 1:
            _keep_picture(track, image)
        else:
            _compare_with_rest(track, image, time)
        if track.stirred == time:
            track.stirred_x, track.stirred_y, track.stirred_area = track.x, track.y, track.area
        table[row, STIRRED], row = track.stirred, row + 1


@helper
def _compare_with_rest(track: Any, image: Any, time: float) -> None:
    left, right = track.left - track.rest_left, track.right - track.rest_right
    top, bottom = track.top - track.rest_top, track.bottom - track.rest_bottom
    least = max(_LEAST_PIXELS, min(_LEAST_SHIFT * size(track), _AMPLE_WIDTHS * image.shape[1]))
    if max(max(abs(left), abs(right)), max(abs(top), abs(bottom))) < least:
        return
    # A box that shifts and keeps its size needs no more proof, which a faint object would lack.
    box = (track.right - track.left) * (track.bottom - track.top)
    rest = (track.rest_right - track.rest_left) * (track.rest_bottom - track.rest_top)
    steady = _STEADY * max(box, rest, track.width * track.height) < min(box, rest)
    shifted = max(common_shift(left, right), common_shift(top, bottom)) >= least
    if (steady and shifted) or _changed_points(track, image) > 2:
        if time - track.stirred > _REST_SECONDS:
            track.onset = time
        track.stirred = time
    _keep_picture(track, image)


@helper
def _changed_points(track: Any, image: Any) -> int:
    now, before, changed = 1.0, 1.0, 0
    for point in range(GRID * GRID):
        now, before = now + _rest_pixel(track, image, point), before + track.rest_picture[point]
    for point in range(GRID * GRID):
        expected = track.rest_picture[point] * now / before  # under the present illumination
        changed += abs(_rest_pixel(track, image, point) - expected) > _LEVELS + _SHARE * expected
    return changed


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
