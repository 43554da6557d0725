"""The empty arena, from a sample of the whole recording, and the animals' mask against it.

The background never changes, so an animal stays in the mask however long it rests.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from prost.model.stretch import Sampler
from prost.video.median import median_of

_SAMPLES, _SAMPLE_BYTES = 24, 150 * 2**20  # of each of the two samples
_THUMBNAIL = 320  # pixels along the longer side
_NOISE_MULTIPLE, _LEAST_CONTRAST = 5.0, 6.0  # of a difference that is no noise; grey levels
_EDGE_SHARE = 0.4  # of an animal's contrast, at which its outline is drawn
_MINOR_SHARE = 0.15  # of the strongest blob's sum of differences, under which a blob is no animal
_GHOST_EDGES = 1.5  # how much sharper an outline is in the picture that holds the object
_PROBES = 40  # points along a side at which the exposure is measured


class Appearance(NamedTuple):
    """The typical animal's, in pixels and grey levels."""

    area: float
    contrast: float  # its mean difference from the background


def sample_frames(images: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Some spread evenly over time, and some over the activity, however brief that is."""
    kept: tuple[dict[int, np.ndarray], ...] = {}, {}
    samplers: list[Sampler] = []
    last = None
    for image in images:
        if not samplers:
            count = int(np.clip(_SAMPLE_BYTES // image.nbytes, 5, _SAMPLES))
            samplers = [Sampler(count), Sampler(count)]
        small = _grey(image)
        while max(small.shape) > _THUMBNAIL and min(small.shape) > 1:
            small = cv2.resize(small, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        darkest, brightest = cv2.minMaxLoc(small)[:2]
        has_changed = last is None or cv2.absdiff(small, last).max() > 0.15 * (brightest - darkest)
        last = small if has_changed else last
        for sampler, frames in list(zip(samplers, kept, strict=True))[: 1 + has_changed]:
            if (slot := sampler.slot()) is not None:
                frames[slot] = image
    chosen = (
        frames[s] for one, frames in zip(samplers, kept, strict=False) for s in one.in_order()
    )
    return list({id(image): image for image in chosen}.values())


class Arena:
    """``region`` is 255 where animals can be. A ``sensitivity`` over 0.5 adds fainter pixels."""

    def __init__(
        self,
        samples: Sequence[np.ndarray],
        count: int,
        region: np.ndarray | None = None,
        sensitivity: float = 0.5,
    ) -> None:
        self._region, self._dtype = region, samples[0].dtype
        self._low, self._gain = 0.0, 1.0
        if self._dtype != np.uint8:
            extremes = [(blurred.min(), blurred.max()) for blurred in map(_blurred, samples)]
            self._low = float(np.min(extremes))
            self._gain = 255 / max(float(np.max(extremes)) - self._low, 1)
        frames = list(map(self._in_bytes, samples))
        self._step = max(1, min(frames[0].shape[:2]) // _PROBES)
        self._use(frames[len(frames) // 2])
        frames = [cv2.convertScaleAbs(frame, alpha=1 / self._exposure(frame)) for frame in frames]
        self._use(median_of(frames))
        self._opening: np.ndarray | None = None
        area = self._choose_threshold(frames, count)
        for frame in frames:
            self._remove_ghosts(frame, area, count)
        covered = [cv2.dilate(self._mask(self.difference(f)), np.ones((5, 5))) for f in frames]
        self._use(median_of(frames, covered, self._background))
        self._choose_threshold(frames, count, 2 ** (1 - 2 * sensitivity))
        self.typical = self._measure_typical(frames, count)

    def background(self) -> np.ndarray:
        """In the frames' type."""
        return (self._background / self._gain + self._low).round().astype(self._dtype)

    def difference(self, image: np.ndarray) -> np.ndarray:
        """From the background under the frame's exposure, in grey levels."""
        image, background = self._in_bytes(image), self._background
        if abs((exposure := self._exposure(image)) - 1) > 0.01:
            background = cv2.convertScaleAbs(background, alpha=exposure)
        difference = _blurred(_grey(cv2.absdiff(image, background)))
        return difference if self._region is None else difference & self._region

    def mask(self, difference: np.ndarray) -> np.ndarray:
        """Without tails and whiskers, which would pull the centroid off the body."""
        mask = self._mask(difference)
        if self._opening is not None and (box := cv2.boundingRect(mask))[2]:
            left, top = max(box[0] - 1, 0), max(box[1] - 1, 0)
            window = np.s_[top : box[1] + box[3] + 1, left : box[0] + box[2] + 1]
            mask[window] = cv2.morphologyEx(mask[window].copy(), cv2.MORPH_OPEN, self._opening)
        return mask

    def probability(self, difference: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Over one half exactly within the ``mask``."""
        share = difference * np.float32(0.5 / self._threshold)
        return np.where(mask, share.clip(max=1), share.clip(max=0.5))

    def _mask(self, difference: np.ndarray) -> np.ndarray:
        return cv2.threshold(difference, self._threshold, 255, cv2.THRESH_BINARY)[1]

    def _in_bytes(self, image: np.ndarray) -> np.ndarray:
        if image.dtype == np.uint8:
            return image
        return cv2.addWeighted(
            image, self._gain, image, 0, -self._gain * self._low, dtype=cv2.CV_8U
        )

    def _use(self, background: np.ndarray) -> None:
        self._background, self._levels = background, self._probe(background)
        self._bright = self._levels >= np.median(
            self._levels
        )  # ratios of dark pixels are mostly noise

    def _probe(self, image: np.ndarray) -> np.ndarray:
        return _grey(np.ascontiguousarray(image[:: self._step, :: self._step])).ravel() + 1.0

    def _exposure(self, image: np.ndarray) -> float:
        ratios = (self._probe(image) / self._levels)[self._bright]
        return float(np.partition(ratios, len(ratios) // 2)[len(ratios) // 2])

    def _choose_threshold(self, frames: list[np.ndarray], count: int, factor: float = 1) -> float:
        """By the contrast of the fainter animals, so that reflections and shadows stay below it.

        Returns about the area of an animal.
        """
        differences = list(map(self.difference, frames))
        inside = np.s_[::3, ::3] if self._region is None else self._region > 0
        noise = float(np.median([each[inside].mean() for each in differences]))
        self._threshold = least = max(_NOISE_MULTIPLE * noise / 2, _LEAST_CONTRAST)
        if len(blobs := _strongest(differences, list(map(self._mask, differences)), count)):
            contrast = float(np.percentile(blobs[:, 2], 30))
            self._threshold = max(least, _EDGE_SHARE * contrast * factor)
        return float(np.median(blobs[:, 0])) if len(blobs) else 0.0

    def _remove_ghosts(self, frame: np.ndarray, area: float, count: int) -> None:
        """Where the background has a blob's outline and the frame has not, an animal has rested."""
        outlines = cv2.findContours(
            self._mask(self.difference(frame)), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE
        )[0]
        square = np.ones((5, 5), np.uint8)
        own, other = (
            cv2.morphologyEx(_blurred(_grey(picture)), cv2.MORPH_GRADIENT, square)
            for picture in (frame, self._background)
        )
        ghosts = np.zeros(frame.shape[:2], np.uint8)
        for outline in outlines:
            # Skip large blobs: a plain sleeve over a sharp part of the scene would seem a ghost.
            at_border = outline.min() == 0 or (outline == np.subtract(ghosts.shape[::-1], 1)).any()
            if cv2.contourArea(outline) > area * (1.5 if at_border else count + 1.5):
                continue
            along = tuple(outline.reshape(-1, 2).T[::-1].astype(int))
            steps = [np.median(picture[along].astype(float)) for picture in (own, other)]
            if steps[1] > _GHOST_EDGES * steps[0]:
                cv2.drawContours(ghosts, [outline], 0, (255,), cv2.FILLED)
        if ghosts.any():
            self._use(cv2.copyTo(frame, cv2.dilate(ghosts, square), self._background.copy()))

    def _measure_typical(self, frames: list[np.ndarray], count: int) -> Appearance | None:
        """None if nothing differs from the background."""
        differences = list(map(self.difference, frames))
        blobs = _strongest(differences, list(map(self._mask, differences)), count)
        if len(blobs) and (side := int(0.35 * np.median(blobs[:, 3])) * 2 + 1) > 1:
            self._opening = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))
            blobs = _strongest(differences, list(map(self.mask, differences)), count)
        if not len(blobs):
            return None
        return Appearance(
            float(np.median(blobs[:, 0])), float(np.median(blobs[:, 1] / blobs[:, 0]))
        )


def _strongest(differences: list[np.ndarray], masks: list[np.ndarray], count: int) -> np.ndarray:
    """Each frame's ``count`` strongest blobs: area, sum and peak of differences, half thickness."""
    found, firsts = [], []
    for difference, mask in zip(differences, masks, strict=True):
        _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
        inside = mask > 0
        sums = np.bincount(labels[inside], difference[inside].astype(float) ** 2, len(stats))
        sums[_hands(stats, sums, mask.shape)] = 0
        rows = []
        for label in np.argsort(-sums)[: min(count, np.count_nonzero(sums))]:
            left, top, width, height, area = stats[label]
            window = np.s_[top : top + height, left : left + width]
            own = labels[window] == label
            values = difference[window][own]
            depth = cv2.distanceTransform(np.pad(own, 1).view(np.uint8), cv2.DIST_L2, 3).max()
            rows.append((area, values.sum(), np.percentile(values, 95), depth))
        found += rows
        firsts += [row[1] for row in rows[:1]]
    blobs = np.array(found, float).reshape(-1, 4)
    return blobs[blobs[:, 1] >= _MINOR_SHARE * np.percentile(firsts, 60)] if found else blobs


def _hands(stats: np.ndarray, sums: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which blobs touch the border and are far larger than the strongest inner blob."""
    corners, areas = stats[:, :2], stats[:, 4]
    at_border = ((corners == 0) | (corners + stats[:, 2:4] == shape[::-1])).any(axis=1)
    inner = (sums * ~at_border).argmax()
    return np.asarray(at_border & (areas > 3 * areas[inner]) & (sums < 1000 * sums[inner]))


def _grey(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image


def _blurred(image: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(image, (3, 3), 0)
