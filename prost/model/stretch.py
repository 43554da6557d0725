"""A bounded sample of a stretch of frames, brought into the view and the light of its opening."""

from typing import NamedTuple

import cv2
import numpy as np

from prost.model import camera_fit
from prost.model.camera_fit import IDENTITY, SURE, Landmarks, normalised, reached, warp
from prost.model.clean import ALIKE, TILE, correlations, distance, tiles
from prost.model.schedule import GOLDEN

SAMPLES = 64  # a view that lasts for a twentieth of the stretch is still in two of them
SAME_TEXTURE = 0.8  # a correlation that chance seldom reaches
RECOGNISED = 0.1  # the share of a view that must be found again; objects may cover the rest
MOST_GAIN = 2  # frames that are brighter or darker by a larger factor count as another scene


class Sampler:
    """Picks ``count`` of any number of frames, the first among them, as they go by.

    The golden ratio spreads them without aliasing with a repeating motion. They are denser
    at the start, which the first masks depend on, and which may be all there is before a cut.
    """

    def __init__(self, count: int) -> None:
        self.frames = 0
        self._keys, self.numbers = np.full(count, np.inf), np.full(count, np.inf)  # by slot

    def slot(self) -> int | None:
        """Where the next frame is to be kept, in place of what was there. None to leave it out."""
        key, slot = self.frames * GOLDEN % 1 * np.cbrt(self.frames + 8), int(self._keys.argmax())
        self.frames += 1
        if key >= self._keys[slot]:
            return None
        self._keys[slot], self.numbers[slot] = key, self.frames
        return slot

    def in_order(self) -> list[int]:
        return list(self.numbers.argsort()[: self.frames])


class Registration(NamedTuple):
    """How a frame shows the opening scene."""

    number: int
    transform: np.ndarray  # from the opening's cells to the frame's
    gains: np.ndarray  # (3,)


def register(frames: np.ndarray) -> list[Registration]:
    """Those of the frames that show the opening scene. There is always one."""
    shared = (correlations(frames, 2 * TILE) > SAME_TEXTURE).mean(axis=(0, 1))
    np.fill_diagonal(shared, 0)
    anchor = _clearest_opening(shared, frames.mean(axis=(1, 2, 3)))
    beside = np.pad(shared.diagonal(1), 1)
    steady = np.maximum(beside[1:], beside[:-1])
    marks = Landmarks(normalised(frames[anchor].transpose(2, 0, 1)))
    registered: list[Registration] = []
    transform, end = IDENTITY, 0
    for number, frame in enumerate(frames):
        # An overlay survives a cut, so compare with what the frame shares with its neighbours.
        known = shared[anchor, number] > max(RECOGNISED, steady[number] / 2)
        if number == anchor or shared[anchor, number] > 0.5:
            transform, known = IDENTITY, True
        elif (found := _locate(frames[anchor], frame, marks, transform)) is not None:
            transform, known = found, True
        elif camera_fit.distance(transform, IDENTITY, frame.shape[:2]) > 2 * TILE:
            continue  # the camera has turned away
        elif steady[number] > 0.5 and not known:
            continue  # another scene
        else:  # Keep it if the scene returns (a crowd, leaves) or the colours stay (water, fog).
            transform = IDENTITY
            known |= np.median(distance(frame, frames[anchor])) < 2 * ALIKE
        gains = _gains(warp(frame, transform), frames[anchor])
        if 1 / MOST_GAIN < gains.mean() < MOST_GAIN and (known or registered):
            registered.append(Registration(number, transform, gains))
            end = len(registered) if known else end
    del registered[end:]
    origin, light = np.linalg.inv(registered[0].transform), registered[0].gains
    return [
        Registration(number, transform @ origin, gains / light)
        for number, transform, gains in registered
    ]


def align(frames: np.ndarray, registered: list[Registration]) -> tuple[np.ndarray, np.ndarray]:
    """Those frames as the opening would show them, in place, and the cells in view."""
    inside = np.stack([reached(each.transform, frames.shape[1:3]) for each in registered])
    for frame, each in zip(frames, registered, strict=False):
        frame[:] = warp(frames[each.number], each.transform, cv2.INTER_CUBIC)
        frame /= each.gains
    return frames[: len(registered)], inside


def _clearest_opening(shared: np.ndarray, brightness: np.ndarray) -> int:
    """The clearest early frame of the opening scene. The very first may be blank or covered."""
    early = len(shared) // 3 + 1
    opening = (shared[:early].max(axis=1) > RECOGNISED).argmax()
    lit = MOST_GAIN * brightness > brightness[opening]  # a dark frame shows too little
    linked = lit & (shared[opening] > max(RECOGNISED, shared[opening].max() / 2))
    linked[opening] = True
    return int((linked * shared.sum(axis=1))[:early].argmax())


def _locate(
    anchor: np.ndarray, frame: np.ndarray, marks: Landmarks, last: np.ndarray
) -> np.ndarray | None:
    """Where ``frame`` shows the anchor, which has those ``marks``, if it surely does."""
    seen = Landmarks(normalised(frame.transpose(2, 0, 1)))
    transform, share = marks.follow(seen, last, last, resting=last is IDENTITY)
    if share < SURE and (guess := marks.search(seen)) is not None:
        transform, share = marks.follow(seen, guess, guess, resting=False)
    if share < SURE:
        return None
    # Before a plain wall most corners may be a person's, so refuse a fit that spoils still tiles.
    same = correlations(np.stack([anchor, frame, warp(frame, transform)]), 2 * TILE) > 0.5
    before, after = same[..., 0, 1], same[..., 0, 2]
    lost = (before > after).sum() * reached(transform, frame.shape[:2]).mean()
    return transform if 8 * lost <= (after > before).sum() else None


def _gains(frame: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """From the tiles with the anchor's texture, since objects may cover all the others."""
    pair = np.stack([frame, anchor])
    same = correlations(pair)[..., 0, 1] > SAME_TEXTURE
    if same.mean() < RECOGNISED / 4:
        return np.ones(3, np.float32)
    colours = tiles(pair)[same].reshape(-1, 2, TILE**2, 3).mean(axis=2).clip(min=0) + ALIKE / 4
    return np.asarray(np.median(colours[:, 0] / colours[:, 1], axis=0))
