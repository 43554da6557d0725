"""Generated scenes with known truth. Pictures are float BGR from 0 to 255 until they are shot."""

from dataclasses import dataclass

import cv2
import numpy as np

import prost

HEIGHT, WIDTH = 120, 160
RED, BLUE = (40, 40, 210), (220, 90, 20)


def texture(seed=0, height=HEIGHT, width=WIDTH, grain=1.0):
    """A random picture with patches of colour and finer detail of brightness."""
    random = np.random.default_rng(seed)

    def layer(size, channels):
        shape = (int(height / size / grain) + 2, int(width / size / grain) + 2, channels)
        coarse = random.standard_normal(shape, np.float32)
        return np.atleast_3d(cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC))

    return (125 + 12 * layer(30, 3) + 26 * layer(14, 1) + 12 * layer(3, 1)).clip(25, 225)


def box(left, top, width=16, height=32, shape=(HEIGHT, WIDTH)):
    inside = np.zeros(shape, bool)
    left, top = round(left), round(top)
    inside[max(top, 0) : max(top + height, 0), max(left, 0) : max(left + width, 0)] = True
    return inside


def walker(time, start=0, top=50, speed=2):
    """Enters from the left at ``start``, and again whenever it has left on the right."""
    return box((time - start) * speed % (WIDTH + 16) - 16 if time >= start else -99, top)


def painted(picture, inside, colour=RED):
    return np.where(inside[..., None], np.float32(colour), picture)


def shifted(picture, right, down):
    matrix = np.float32([[1, 0, right], [0, 1, down]])
    return cv2.warpAffine(picture, matrix, picture.shape[1::-1], borderMode=cv2.BORDER_REFLECT)


def shoot(scene, frames, noise=2.0, seed=0):
    """Pairs of an 8-bit frame and its truth, from ``scene(time) -> (picture, truth)``."""
    random = np.random.default_rng(seed)
    grain = None
    for time in range(frames):
        picture, truth = scene(time)
        if grain is None:  # windows of one draw are far quicker than a draw for each frame
            grain = noise * random.standard_normal(2 * picture.size, np.float32)
        window = grain[random.integers(picture.size) :][: picture.size].reshape(picture.shape)
        if np.median(np.abs(np.diff(picture[::8, ::8], axis=1))) < noise:
            # With little else to go by, a shifted window of noise would be a moving camera.
            window = noise * random.standard_normal(picture.shape, np.float32)
        yield (picture + window).round().clip(0, 255).astype(np.uint8), truth


def walking(frames, start=10):
    """The frames of a plain scene, for tests that need any."""
    backdrop = texture()

    def scene(time):
        inside = walker(time, start, speed=3)
        return painted(backdrop, inside), inside

    return [frame for frame, _ in shoot(scene, frames)]


@dataclass
class Run:
    masks: np.ndarray
    truths: np.ndarray
    changes: list
    subtractor: prost.BackgroundSubtractor

    def f_measure(self, start=0, stop=None):
        masks, truths = self.masks[start:stop], self.truths[start:stop]
        return 2 * (masks & truths).sum() / (masks.sum() + truths.sum())

    def false_share(self, start=0, stop=None):
        """The worst frame's share of pixels that are wrongly in the mask."""
        return (self.masks & ~self.truths)[start:stop].mean(axis=(1, 2)).max()


def run(scene, frames, noise=2.0, **settings):
    subtractor = prost.BackgroundSubtractor(**settings)
    masks, truths, changes = [], [], []
    for time, (frame, truth) in enumerate(shoot(scene, frames, noise)):
        masks.append(subtractor.apply(frame) > 0)
        truths.append(truth)
        if subtractor.scene_changed:
            changes.append(time)
    return Run(np.array(masks), np.array(truths), changes, subtractor)
