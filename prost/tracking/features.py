"""The features that a track's verdict rests on. None depends on the frame's size or rate."""

import math
from typing import Any

import cv2
import numpy as np

from prost.tracking.records import (
    ALONE,
    LEFT,
    SHARING,
    frozen,
    gap,
    helper,
    is_established,
    kernel,
    size,
)

FEATURES = {
    "age": "how long it has been followed",
    "hits": "the frames that it was seen in",
    "presence": "their share of all since its first",
    "size": "as a share of the frame's longer side",
    "travel": "how far it has got, in its own sizes",
    "reach": "the same in frame sides",
    "straightness": "its travel over its path",
    "speed": "in sizes a second",
    "falling": "the downward share of its speed",
    "growth": "the change of its size since its first frame",
    "surprise": "how far it is from where it was expected, against its size and step",
    "jitter": "how much its area changes from frame to frame",
    "streak": "how much longer than wide it is along its course",
    "brightness": "against the scene behind it",
    "contrast": "the strength of the difference, of either sign",
    "tint": "the share of that difference that a change of brightness does not explain",
    "texture": "how much of the scene's texture shows through it, as through light or shadow",
    "sharpness": "of its outline",
    "novelty": "the share of its difference that no small shift of the scene explains",
    "escort": "how steadily a neighbour keeps pace with it, as a walker does with a shadow",
    "downpour": "if it is falling, how many more of its size fall than go other ways",
    "clutter": "how many tracks of its size have lately come to nothing",
    "unrest": "how much has lately moved without travelling at the place where it began",
    "watched": "for how long the scene was known when it began",
}
LEAST_SECONDS = 0.25  # in view; anything shorter is a flash, and gets no verdict
VERDICT_SECONDS = 0.2  # between two verdicts on a young track
_REFERENCE_SECONDS = 0.5  # between two updates of the picture of the scene
_MEMORY_SECONDS = 60.0  # of clutter and unrest
_CELLS = 24  # a side, of the map of unrest
_PATCH = 20  # points a side at which an object is compared with the scene
# A gain shifts the logarithm and leaves its detail. The offset keeps noise in the shadows small.
_LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 12)


class Describer:
    """Keeps what the features need of the scene: its picture, and what has come to nothing."""

    def __init__(self) -> None:
        self._reference = np.zeros((0, 0, 1), np.uint8)
        self._to_reference = np.eye(3)  # from this frame's pixels
        self._moved = False
        self._refreshed = -math.inf
        self._watched = 0.0
        self._unrest = np.zeros((_CELLS, _CELLS))
        self._clutter = np.zeros(32)  # by the binary logarithm of the area
        self._patches = np.zeros((3, _PATCH + 4, _PATCH + 4, 3), np.float32)
        self._due = np.zeros(0, np.int64)
        self._features = np.zeros((0, len(FEATURES)))

    def describe(
        self,
        image: np.ndarray,
        mask: np.ndarray,
        tracks: np.ndarray,
        ended: np.ndarray,
        time: float,
        elapsed: float,
        camera_step: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take every frame. Returns the indices of the tracks due for a verdict, and features."""
        if camera_step is not None:
            self._to_reference, self._moved = self._to_reference @ np.linalg.pinv(camera_step), True
        if not 0 <= time - self._refreshed < _REFERENCE_SECONDS:
            self._refresh(image, mask, time)
        self._watched += elapsed
        count = 0
        if len(tracks) or len(ended):
            if len(self._due) < len(tracks):
                self._due = np.zeros(2 * len(tracks), np.int64)
                self._features = np.zeros((len(self._due), len(FEATURES)))
            count = _describe(
                *(tracks, ended, image, frozen(mask), self._reference, self._to_reference),
                *(time, elapsed, self._watched, self._unrest, self._clutter, _LOGARITHM),
                *(self._patches, self._due, self._features),
            )
        return self._due[:count], self._features[:count]

    def forget_picture(self) -> None:
        """The whole scene has changed."""
        self._reference, self._refreshed = self._reference[:0], -math.inf

    def _refresh(self, image: np.ndarray, mask: np.ndarray, time: float) -> None:
        if self._reference.shape != image.shape:
            self._reference = image.copy()
        else:
            if self._moved:
                flags, size = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP, mask.shape[::-1]
                old, self._reference = self._reference, image.copy()
                cv2.warpPerspective(
                    old, self._to_reference, size, self._reference, flags, cv2.BORDER_TRANSPARENT
                )
            cv2.copyTo(image, cv2.bitwise_not(mask), self._reference)
            fading = math.exp(-abs(time - self._refreshed) / _MEMORY_SECONDS)
            self._unrest *= fading
            self._clutter *= fading
        self._refreshed, self._to_reference, self._moved = time, np.eye(3), False


@kernel
def _describe(
    tracks: Any,
    ended: Any,
    image: Any,
    mask: Any,
    reference: Any,
    to_reference: Any,
    time: float,
    elapsed: float,
    watched: float,
    unrest: Any,
    clutter: Any,
    logarithm: Any,
    patches: Any,
    due: Any,
    features: Any,
) -> int:
    height, width = mask.shape
    window = _MEMORY_SECONDS * (1 - math.exp(-watched / _MEMORY_SECONDS)) + 0.5
    for track in ended:
        if not is_established(track) and track.state != LEFT:
            clutter[int(math.log(track.area) / math.log(2.0)) + 1] += 1
    count = 0
    for index in range(len(tracks)):
        track = tracks[index]
        if track.state > SHARING:
            continue
        _mark_unrest(track, unrest, elapsed, window, width, height)
        if time < track.next_verdict or not _is_worth_judging(track, elapsed, max(width, height)):
            continue
        # What has long come to nothing, as a branch, is not worth as many looks.
        track.next_verdict = time + VERDICT_SECONDS * (0.99 if time - track.born < 4 else 2.5)
        if track.state == ALONE:
            _compare(track, image, mask, reference, to_reference, logarithm, patches)
        octave = int(math.log(track.area) / math.log(2.0)) + 1
        track.clutter = (clutter[octave - 1] + clutter[octave] + clutter[octave + 1]) / window
        falling = _look_around(tracks, track)
        _fill(features[count], track, falling, elapsed, watched, max(width, height))
        due[count], count = index, count + 1
    return count


@helper
def _is_worth_judging(track: Any, elapsed: float, side: int) -> bool:
    """It must have lasted, and must have travelled unless it is large, as a waving hand is."""
    age = track.seen + elapsed - track.born
    # A camera that takes a picture a second shows a passer-by only two or three times.
    if age < LEAST_SECONDS or track.hits < 3 - (elapsed > 0.4):
        return False
    far_enough = min(max(size(track), 0.015 * side), 0.08 * side)
    return track.travel >= far_enough or (age >= 1 and size(track) >= 0.05 * side)


@helper
def _mark_unrest(
    track: Any, unrest: Any, elapsed: float, window: float, width: int, height: int
) -> None:
    if track.travel > 2 * size(track):
        return
    total = cells = 0.0
    for row in range(
        int(track.top / height * _CELLS), int((track.bottom - 0.5) / height * _CELLS) + 1
    ):
        for column in range(
            int(track.left / width * _CELLS), int((track.right - 0.5) / width * _CELLS) + 1
        ):
            total, cells = total + unrest[row, column], cells + 1
            unrest[row, column] += elapsed
    if track.hits == 1:
        track.unrest = total / cells / window


@helper
def _look_around(tracks: Any, track: Any) -> float:
    """Update ``escort``, and return its downpour."""
    speed, escorted, falling = math.sqrt(track.vx**2 + track.vy**2), False, 0.0
    for other in tracks:
        if other.key == track.key or other.hits < 2:
            continue
        if track.area / 4 < other.area < track.area * 4:
            if other.vy > abs(other.vx):
                falling += other.vy > size(other)
            else:
                falling -= is_established(other)
        if other.area > track.area / 2 and gap(track, other) < 0.6 * size(other):
            escorted |= (
                math.sqrt((other.vx - track.vx) ** 2 + (other.vy - track.vy) ** 2) < speed / 2
            )
    track.escort += (escorted - track.escort) * max(1 / max(track.looks, 1), 0.4)
    return max(falling, 0.0) * (track.vy > abs(track.vx))


@helper
def _fill(row: Any, track: Any, falling: float, elapsed: float, watched: float, side: int) -> None:
    """In the order of ``FEATURES``. Each is bounded to the range that the classifier has seen."""
    own, age = size(track), track.seen - track.born
    speed = math.sqrt(track.vx**2 + track.vy**2)
    x, y = track.vx / (speed + 1e-6), track.vy / (speed + 1e-6)
    along = x * x * track.xx + 2 * x * y * track.xy + y * y * track.yy + 0.1
    row[0] = math.log(min(age + elapsed, 6.0))
    row[1] = math.log(min(track.hits, 30))
    row[2] = track.hits / track.frames
    row[3] = math.log(min(max(own / side, 0.012), 0.4))
    row[4] = math.log(0.2 + min(track.travel / own, 8.0))
    row[5] = math.log(0.01 + min(track.travel / side, 0.4))
    row[6] = min(track.travel / (track.path + 0.1 * own), 1.0)
    row[7] = math.log(0.3 + min(speed / own, 60.0))
    row[8] = track.vy / (speed + 0.5 * own)
    row[9] = min(abs(math.log(own / track.origin_size)), 1.0)
    row[10] = math.log(0.05 + min(track.surprise / (0.3 * own + speed * elapsed), 1.5))
    row[11] = math.log(0.05 + min(track.jitter, 1.0))
    row[12] = min(max(math.log(along / max(track.xx + track.yy + 0.2 - along, 0.1)), -2.0), 4.0)
    row[13] = min(max(track.brightness, -1.0), 1.0)
    row[14] = math.log(0.1 + min(track.contrast, 1.0))
    row[15], row[16], row[17], row[18] = track.tint, track.texture, track.sharpness, track.novelty
    row[19] = track.escort
    row[20] = math.log(1 + min(falling, 12.0))
    row[21] = math.log(0.1 + min(track.clutter, 30.0))
    row[22] = math.log(0.03 + min(track.unrest, 1.0))
    row[23] = min(watched - age, 3.0)


@helper
def _compare(
    track: Any,
    image: Any,
    mask: Any,
    reference: Any,
    to_reference: Any,
    logarithm: Any,
    patches: Any,
) -> None:
    """Compare the object with the scene behind it, on a grid of points over its box."""
    height, width = mask.shape
    step_x = max((track.right - track.left) / _PATCH, 1.0)
    step_y = max((track.bottom - track.top) / _PATCH, 1.0)
    columns = min(int((track.right - track.left) / step_x + 0.5), _PATCH) + 4
    rows = min(int((track.bottom - track.top) / step_y + 0.5), _PATCH) + 4
    depth = to_reference[2, 0] * track.x + to_reference[2, 1] * track.y + to_reference[2, 2]
    dx = (to_reference[0, 0] * track.x + to_reference[0, 1] * track.y + to_reference[0, 2]) / depth
    dy = (to_reference[1, 0] * track.x + to_reference[1, 1] * track.y + to_reference[1, 2]) / depth
    dx, dy = dx - track.x, dy - track.y
    now, before, other = patches[0], patches[1], patches[2]  # other: mask, change, scene
    area = brightness = contrast = tint = 0.0
    for row in range(rows):
        for column in range(columns):
            x, y = track.left + (column - 1.5) * step_x, track.top + (row - 1.5) * step_y
            u, v = min(max(int(x), 0), width - 1), min(max(int(y), 0), height - 1)
            s, t = min(max(int(x + dx), 0), width - 1), min(max(int(y + dy), 0), height - 1)
            change = scene = 0.0
            for channel in range(3):
                source = min(channel, image.shape[2] - 1)
                now[row, column, channel] = logarithm[image[v, u, source]]
                before[row, column, channel] = logarithm[reference[t, s, source]]
                change += (now[row, column, channel] - before[row, column, channel]) / 3
                scene += before[row, column, channel] / 3
            inside = mask[v, u] == 255 and 2 <= row < rows - 2 and 2 <= column < columns - 2
            other[row, column, 0], other[row, column, 1], other[row, column, 2] = (
                inside,
                change,
                scene,
            )
            if inside:
                area, brightness = area + 1, brightness + change
                for channel in range(3):
                    difference = now[row, column, channel] - before[row, column, channel]
                    contrast += abs(difference) / 3
                    tint += abs(difference - change) / 3
    if area == 0:
        return
    track.looks += 1
    weight, contrast = max(1 / track.looks, 0.3), contrast / area
    texture, sharpness = _edges(other, rows, columns, area, contrast)
    novelty = _novelty(
        now,
        other,
        reference,
        logarithm,
        rows,
        columns,
        track.left + dx,
        track.top + dy,
        step_x,
        step_y,
    )
    track.brightness += weight * (brightness / area - track.brightness)
    track.contrast += weight * (contrast - track.contrast)
    track.tint += weight * (min(tint / area / (contrast + 0.05), 0.6) - track.tint)
    track.texture += weight * (texture - track.texture)
    track.sharpness += weight * (sharpness - track.sharpness)
    track.novelty += weight * (novelty - track.novelty)


@helper
def _edges(
    points: Any, rows: int, columns: int, area: float, contrast: float
) -> tuple[float, float]:
    """The correlation of the detail within it with the scene's, and the strength of new edges."""
    both = new = old = pairs = edges = 0.0
    for row in range(rows - 1):
        for column in range(columns - 1):
            for down in range(2):
                r, c = row + down, column + 1 - down
                change = points[r, c, 1] - points[row, column, 1]
                edges += max(abs(change) - 0.25 * contrast - 0.03, 0.0)
                if points[r, c, 0] and points[row, column, 0]:
                    # Bounded, or the outline within a loose mask would drown the texture.
                    scene = points[r, c, 2] - points[row, column, 2]
                    shown, scene = (
                        min(max(scene + change, -0.15), 0.15),
                        min(max(scene, -0.15), 0.15),
                    )
                    both, new, old = both + shown * scene, new + shown * shown, old + scene * scene
                    pairs += 1
    texture = both / (math.sqrt(new * old) + 1e-3) * pairs / (pairs + 20)
    return texture, min(edges / (4 * math.sqrt(area) * (contrast + 0.03)), 1.5)


@helper
def _novelty(
    now: Any,
    points: Any,
    reference: Any,
    logarithm: Any,
    rows: int,
    columns: int,
    left: float,
    top: float,
    step_x: float,
    step_y: float,
) -> float:
    height, width, channels = reference.shape
    unit, least, unshifted = 0.012 * max(width, height), 1e9, 0.0
    skip = 1 + (rows * columns > 100) + (rows * columns > 300)
    for shift in range(25):
        across, down = shift % 5 - 2, shift // 5 - 2
        dx, dy, error = unit * across * abs(across), unit * down * abs(down), 0.0
        for row in range(2, rows - 2, skip):
            v = min(max(int(top + (row - 1.5) * step_y + dy), 0), height - 1)
            for column in range(2, columns - 2, skip):
                if points[row, column, 0]:
                    u = min(max(int(left + (column - 1.5) * step_x + dx), 0), width - 1)
                    for channel in range(channels):
                        error += abs(
                            now[row, column, channel] - logarithm[reference[v, u, channel]]
                        )
        least = min(least, error)
        if shift == 12:
            unshifted = error
    return (least + 1e-3) / (unshifted + 1e-3)
