"""Blobs: the connected parts of a mask, each with its moments and a sample of its pixels.

They are labelled by runs, so the cost follows the foreground. OpenCV's labelling visits every
pixel, and would cost more than all the rest of tracking.
"""

from typing import Any, NamedTuple

import numpy as np

from prost.tracking.records import BANDS, BLOB, COLOURS, band, frozen, helper, kernel

MOST_BLOBS = 1000  # of a frame, the largest first
_SAMPLES = 128  # pixels of each blob
_ROW, _START, _END, _LABEL = range(4)  # the columns of a run
_EVERYWHERE = frozen(np.zeros((0, 0), np.uint8))
_CERTAIN = frozen(np.ones((1, 1), np.float32))


class Blobs(NamedTuple):
    records: np.ndarray  # of `BLOB`
    samples: np.ndarray  # float32 rows of x, y, blue, green, red, and 1 if within the region
    foreground: int  # pixels, in blobs of any size
    inside: int  # those within the region
    left_out: int  # blobs that are too small or too many


class BlobFinder:
    """What ``find`` returns is valid until its next call."""

    def __init__(self) -> None:
        self._runs = np.empty((1024, 4), np.int32)
        self._areas = np.empty(1024, np.int64)
        self._records = np.empty(MOST_BLOBS, BLOB)
        self._samples = np.empty((MOST_BLOBS * _SAMPLES, 6), np.float32)
        self._weights = np.empty((MOST_BLOBS, BANDS + 1))

    def find(
        self,
        image: np.ndarray,
        mask: np.ndarray,
        least_area: float,
        region: np.ndarray | None = None,
        probability: np.ndarray | None = None,
        cell: float = 1,
    ) -> Blobs:
        """Only 255 is foreground. ``image`` is read-only uint8 with an axis of channels.

        ``probability`` has a value for each square of ``cell`` pixels a side.
        """
        mask = frozen(mask)
        words = mask.reshape(-1)[: mask.size // 8 * 8].view(np.uint64)
        while (runs := find_runs(mask, words, self._runs)) < 0:
            self._runs = np.empty((4 * len(self._runs), 4), np.int32)
            self._areas = np.empty(len(self._runs), np.int64)
        if not runs:
            return Blobs(self._records[:0], self._samples, 0, 0, 0)
        areas = self._areas[: _label(self._runs[:runs], self._areas)]
        if len(areas) > MOST_BLOBS:
            least_area = max(least_area, np.partition(areas, -MOST_BLOBS)[-MOST_BLOBS])
        if probability is None:
            probability, cell = _CERTAIN, max(mask.shape)
        count, foreground, inside = _measure(
            self._runs[:runs],
            areas,
            float(least_area),
            image,
            _EVERYWHERE if region is None else frozen(region),
            frozen(probability),
            1 / cell,
            self._records,
            self._samples,
            self._weights,
        )
        return Blobs(self._records[:count], self._samples, foreground, inside, len(areas) - count)


@kernel
def find_runs(mask: Any, words: Any, runs: Any) -> int:
    """Returns their number, or -1 if there is no room for them."""
    height, width = mask.shape
    count = place = 0
    while place < height * width:
        word = place >> 3
        while word < len(words) and words[np.uint64(word)] == 0:
            word += 1
        place = max(place, 8 * word)
        if place >= height * width:
            break
        y = place // width
        x = place - y * width
        stop = min(width, x + 8)
        while x < stop and mask[y, x] != 255:
            x += 1
        if x < stop:
            if count == len(runs):
                return -1
            runs[count, _ROW], runs[count, _START] = y, x
            while x < width and mask[y, x] == 255:
                x += 1
            runs[count, _END] = x
            count += 1
        place = y * width + x
    return count


@helper
def _root(runs: Any, run: Any) -> Any:
    while runs[run, _LABEL] != run:
        runs[run, _LABEL] = runs[runs[run, _LABEL], _LABEL]
        run = runs[run, _LABEL]
    return run


@kernel
def _label(runs: Any, areas: Any) -> int:
    """Union-find over runs that touch, also diagonally. Returns the number of blobs."""
    above = 0
    for run in range(len(runs)):
        runs[run, _LABEL] = run
        row = runs[run, _ROW] - 1
        while runs[above, _ROW] < row or (
            runs[above, _ROW] == row and runs[above, _END] < runs[run, _START]
        ):
            above += 1
        other = above
        while runs[other, _ROW] == row and runs[other, _START] <= runs[run, _END]:
            one, two = _root(runs, np.int64(run)), _root(runs, np.int64(other))
            runs[max(one, two), _LABEL] = min(one, two)
            other += 1
    count = 0
    for run in range(len(runs)):  # a parent comes before its children, so it has its label
        if runs[run, _LABEL] == run:
            runs[run, _LABEL], areas[count] = count, 0
            count += 1
        else:
            runs[run, _LABEL] = runs[runs[run, _LABEL], _LABEL]
        areas[runs[run, _LABEL]] += runs[run, _END] - runs[run, _START]
    return count


@kernel
def _measure(
    runs: Any,
    areas: Any,
    least_area: float,
    image: Any,
    region: Any,
    probability: Any,
    per_pixel: float,
    blobs: Any,
    samples: Any,
    weights: Any,
) -> tuple[int, int, int]:
    """Fill ``blobs`` and ``samples``. ``areas`` become the blobs' indices, or -1."""
    larger = 0
    for label in range(len(areas)):
        larger += areas[label] > least_area
    count, spare = 0, len(blobs) - larger  # room for those of exactly the least area
    for label in range(len(areas)):
        area, areas[label] = areas[label], -1
        spare -= area == least_area
        if area > least_area or (area == least_area and spare >= 0):
            blob, areas[label] = blobs[count], count
            blob.x = blob.y = blob.xx = blob.xy = blob.yy = blob.inside = blob.claimed = 0.0
            blob.left, blob.top, blob.right, blob.bottom = 1e9, 1e9, 0.0, 0.0
            blob.area, blob.first_sample, blob.samples = area, count * _SAMPLES, 0
            blob.owner, blob.sharers, blob.confidence = -1, 0, 0.0
            weights[count, BANDS] = 0  # pixels so far
            count += 1

    foreground = inside = 0
    for run in range(len(runs)):
        y, start, end = runs[run, _ROW], runs[run, _START], runs[run, _END]
        length = within = end - start
        if region.size:
            within = 0
            for x in range(start, end):
                within += region[y, x] != 0
        foreground, inside = foreground + length, inside + within
        index = areas[runs[run, _LABEL]]
        if index < 0:
            continue
        blob, across, down = blobs[index], (start + end) / 2, y + 0.5
        blob.x += length * across
        blob.y += length * down
        blob.xx += length * (across * across + length * length / 12)
        blob.xy += length * across * down
        blob.yy += length * (down * down + 1 / 12)
        blob.left, blob.right = min(blob.left, float(start)), max(blob.right, float(end))
        blob.top, blob.bottom = min(blob.top, float(y)), y + 1.0
        blob.inside += within
        step = max(blob.area / _SAMPLES, 1.0)
        while blob.samples < _SAMPLES:
            # The golden ratio keeps the samples from lining up in a column.
            x = start + int(
                step * (blob.samples + blob.samples * 0.618 % 1) - weights[index, BANDS]
            )
            if x >= end:
                break
            x, sample = max(x, start), blob.first_sample + blob.samples
            samples[sample, 0], samples[sample, 1] = x + 0.5, down
            for channel in range(3):
                samples[sample, 2 + channel] = image[y, x, min(channel, image.shape[2] - 1)]
            samples[sample, 5] = region.size == 0 or region[y, x] != 0
            row = min(int(y * per_pixel), probability.shape[0] - 1)
            blob.confidence += probability[row, min(int(x * per_pixel), probability.shape[1] - 1)]
            blob.samples += 1
        weights[index, BANDS] += length

    for number in range(count):
        blob = blobs[number]
        blob.x, blob.y = blob.x / blob.area, blob.y / blob.area
        blob.xx = blob.xx / blob.area - blob.x * blob.x
        blob.xy = blob.xy / blob.area - blob.x * blob.y
        blob.yy = blob.yy / blob.area - blob.y * blob.y
        blob.confidence /= blob.samples
        _mean_colours(blob, samples, weights[number])
    return count, foreground, inside


@helper
def _mean_colours(blob: Any, samples: Any, weights: Any) -> None:
    for part in range(BANDS):  # the middle sample stands in for a band that has none
        weights[part] = 0.01
        for channel in range(3):
            middle = samples[blob.first_sample + blob.samples // 2, 2 + channel]
            blob.colour[3 * part + channel] = 0.01 * middle
    for sample in range(blob.first_sample, blob.first_sample + blob.samples):
        part = band(float(samples[sample, 1]), blob.top, blob.bottom)
        weights[part] += 1
        for channel in range(3):
            blob.colour[3 * part + channel] += samples[sample, 2 + channel]
    for index in range(COLOURS):
        blob.colour[index] /= weights[index // 3]
