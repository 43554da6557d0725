"""What a blob's picture says about it, next to the same place a moment earlier."""

from collections import deque
from itertools import product

import cv2
import numpy as np

from prost.events.boxes import Box
from prost.events.tracks import Track
from prost.video.draw import Display
from prost.video.frames import Result

_EVERY_SECONDS = 0.5
_PICTURES = 10
_LONGEST_SIDE = 1000  # of a picture that is kept
_PATCH_SIDE = 64  # the most; what is soft at this size is soft
# A gain shifts the logarithm and leaves its detail. The offset keeps noise in the shadows small.
_LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 12)
_FAINTEST_EDGE = 0.02  # in the logarithm's detail
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_SWAY = 0.04  # of the frame's longer side


class Album:
    """The last few seconds of the scene, as a few pictures."""

    def __init__(self) -> None:
        self._pictures: deque[tuple[float, np.ndarray]] = deque(maxlen=_PICTURES)
        self._latest: tuple[int, np.ndarray] | None = None
        self._display = Display()

    def add(self, result: Result) -> None:
        if not self._pictures or result.time - self._pictures[-1][0] >= _EVERY_SECONDS:
            self._pictures.append((result.time, self._picture(result)))

    def backdrop(self, track: Track) -> np.ndarray:
        """The scene before the track came, as far as it is known."""
        if track.backdrop is not None:
            return track.backdrop
        earlier = [picture for time, picture in self._pictures if time < track.born]
        return earlier[-1] if earlier else self._pictures[0][1]

    def hides_background(self, track: Track, box: Box, result: Result) -> bool:
        """An object brings sharp edges and covers the scene's own. Light only scales those."""
        now, before, inside = self._patches(track, box, result, margin=0)
        if not inside.any():
            return False
        near = cv2.dilate(inside, _NEIGHBOURS) > 0
        logarithms = [cv2.LUT(image, _LOGARITHM) for image in (now, before)]
        detail_now, detail_before = (image - cv2.blur(image, (3, 3)) for image in logarithms)
        change = _strongest(detail_now - detail_before)
        texture = np.minimum(_strongest(detail_now), _strongest(detail_before))
        noise = 2.5 * change[~near].mean() if (~near).sum() > 20 else 0
        contrast = _strongest(logarithms[0] - logarithms[1])[inside > 0].mean()
        least = max(_FAINTEST_EDGE, min(noise, 0.15 * contrast), 0.06 * contrast)
        new_edges = (change > least + 0.5 * texture)[near].sum()
        # Where the camera clips, light too wipes out the texture.
        clipped = cv2.dilate(_strongest(np.maximum(now, before)), _NEIGHBOURS) > 250
        core = (cv2.erode(inside, _NEIGHBOURS, iterations=2) > 0) & ~clipped
        if new_edges < 2 * np.sqrt(near.sum()):  # half of its outline
            return False
        return core.sum() < 50 or _likeness(detail_now[core], detail_before[core]) < 0.5

    def novelty(self, track: Track, result: Result) -> float:
        """The share of its change that no small shift explains. What sways has only shifted."""
        now, before, inside = self._patches(track, track.box, result, margin=_SWAY)
        now, before = cv2.blur(now, (3, 3)), cv2.blur(before, (3, 3))  # shifts are not whole
        sway = _SWAY * max(result.mask.shape)
        reach = max(1, round(sway * max(inside.shape) / (max(track.box[2:4]) + 2 * sway)))
        padded = cv2.copyMakeBorder(before, reach, reach, reach, reach, cv2.BORDER_REPLICATE)
        height, width = inside.shape
        shifts = np.unique(np.linspace(0, 2 * reach, 13).round().astype(int))
        errors = [
            cv2.blur(cv2.absdiff(now, padded[y : y + height, x : x + width]), (5, 5))
            for y, x in product(shifts, shifts)
        ]
        least = np.array(errors).sum(axis=3).min(axis=0)[inside > 0]
        unshifted = cv2.blur(cv2.absdiff(now, before), (5, 5)).sum(axis=2)[inside > 0]
        return float(least.sum() / max(unshifted.sum(), 1))

    def _picture(self, result: Result) -> np.ndarray:
        if self._latest is None or self._latest[0] != result.index:
            self._latest = result.index, self._shrunk(result)
        return self._latest[1]

    def _shrunk(self, result: Result) -> np.ndarray:
        height, width = result.frame.shape[:2]
        factor = -(-max(height, width) // _LONGEST_SIDE)
        size = max(1, width // factor), max(1, height // factor)
        return self._display(cv2.resize(result.frame, size) if factor > 1 else result.frame)

    def _patches(
        self, track: Track, box: Box, result: Result, margin: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The surroundings of ``box`` now and before the track came, and the mask there."""
        before = self.backdrop(track)
        height, width = result.mask.shape
        border = max(margin * max(height, width), 0.15 * box.size, 4 * width / before.shape[1])
        # Cut at the same shares of each picture, whatever its size.
        left, right = max(box.x - border, 0) / width, min(box.right + border, width) / width
        top, bottom = max(box.y - border, 0) / height, min(box.bottom + border, height) / height

        def cut(image: np.ndarray) -> np.ndarray:
            rows, columns = image.shape[:2]
            y, x = int(top * rows), int(left * columns)
            return image[y : max(y + 1, int(bottom * rows)), x : max(x + 1, int(right * columns))]

        rows, columns = cut(before).shape[:2]
        scale = min(1, _PATCH_SIDE / max(rows, columns))
        size = max(1, round(columns * scale)), max(1, round(rows * scale))
        now, before, mask = (
            cv2.resize(cut(image), size, interpolation=cv2.INTER_AREA)
            for image in (self._picture(result), before, result.mask)
        )
        return now, before, (mask > 128).astype(np.uint8)


def _strongest(image: np.ndarray) -> np.ndarray:
    """Each pixel's largest magnitude among the channels."""
    blue, green, red = np.abs(image).transpose(2, 0, 1)
    strongest: np.ndarray = np.maximum(np.maximum(blue, green), red)
    return strongest


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    return float((first * second).sum() / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-6))
