"""Noticing that a camera still sends frames, but no longer shows its scene.

A covered lens takes away the picture's fine detail. Less light only scales that detail down, so it
stays correlated with what was there before.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from prost.live.journal import Record
from prost.video.draw import Display

COVERED_SECONDS = 5.0  # longer than someone takes to pass the lens
FROZEN_SECONDS = 10.0  # longer than the time between most cameras' key frames
BACK_SECONDS = 2.0
_SAMPLE_SECONDS = 0.5
_DIMMED_SECONDS = 2.0  # longer than the shadow of a hand that comes to cover the lens
_HISTORY_SECONDS = 15.0  # a cover may take this long to slide into place

_WIDTH, _HEIGHT, _GRID = 160, 96, 4  # of the thumbnail, and its tiles a side
_LEAST_DETAIL = 0.7  # grey levels; below this, a tile is blank
_LEAST_TILES = 6  # with detail; fewer may be one object before a blank wall
_MOST = 0.75  # of those tiles
_MOVED = 8  # grey levels of detail; more than a key frame changes
_MESSAGES = {
    "covered": "The view is lost: the lens is covered, or no light is left.",
    "frozen": "The view is lost: the picture has frozen.",
}


class _Sample(NamedTuple):
    time: float
    detail: np.ndarray  # (tiles, pixels), band-pass filtered
    contrast: np.ndarray  # of each tile's detail
    textured: np.ndarray  # the tiles whose detail was in the last sample too, and so is no noise
    brightness: float


class ViewMonitor:
    """``log`` gets ``view_lost`` and ``view_back``. ``lost`` is the cause, or None."""

    def __init__(self, log: Callable[[str, Record], None], lost: str | None = None) -> None:
        self.lost = lost if lost in _MESSAGES else None
        self._log = log
        self._display = Display()
        self._cover, self._freeze = _Cover(), _Freeze()
        self._previous: np.ndarray | None = None
        self._sample: _Sample | None = None
        self._clear_since = math.inf

    def trouble(self) -> str | None:
        return _MESSAGES.get(self.lost or "")

    def add(self, image: np.ndarray, time: float) -> None:
        """Take every frame. Only two a second cost anything."""
        previous, self._previous = self._previous, image
        if previous is None or (self._sample and time < self._sample.time + _SAMPLE_SECONDS):
            return
        pixels = _subsampled(image)
        sample = self._sample = _describe(self._display(pixels), time, self._sample)
        covered = self._cover.update(sample, hold=self.lost == "covered")
        frozen = self._freeze.update(pixels, _subsampled(previous), sample)
        if self.lost is None:
            if covered >= COVERED_SECONDS or frozen >= FROZEN_SECONDS:
                self.lost = "covered" if covered >= COVERED_SECONDS else "frozen"
                self._clear_since = math.inf
                self._log("view_lost", {"message": self.trouble(), "cause": self.lost})
            return
        shows_detail = covered < 0 and sample.textured.sum() >= _LEAST_TILES
        clear = frozen < 0 if self.lost == "frozen" else shows_detail
        self._clear_since = min(self._clear_since, time) if clear else math.inf
        moved = self.lost == "frozen" and self._freeze.has_moved
        if moved or time - self._clear_since >= BACK_SECONDS:
            self.lost = None
            self._log("view_back", {"message": "The view is back."})


class _Cover:
    def __init__(self) -> None:
        self._history: deque[_Sample] = deque()  # of the open view; the oldest is the reference
        self._hidden_since = self._dimmed_since = math.inf
        self._light_fell = self._fading = -math.inf  # when each was last seen

    def update(self, sample: _Sample, *, hold: bool) -> float:
        """For how many seconds the view has been hidden; negative if it is not."""
        history, time, recent = self._history, sample.time, sample.time - _HISTORY_SECONDS
        reference = next((old for old in history if old.textured.sum() >= _LEAST_TILES), None)
        hidden, dimmed = _compare(sample, reference) if reference else (0.0, 0.0)
        if hidden >= (0.5 if hold else _MOST) and self._fading < recent:
            self._hidden_since = min(self._hidden_since, time)
            return time - self._hidden_since
        self._hidden_since = math.inf
        self._dimmed_since = min(self._dimmed_since, time) if dimmed >= _MOST else math.inf
        if dimmed >= _MOST and self._light_fell > recent:
            self._fading = time  # repeated dimming is dusk, which may end in darkness
        if time - self._dimmed_since >= _DIMMED_SECONDS:
            self._light_fell, self._dimmed_since = time, math.inf
            history.clear()
        elif hidden >= _MOST:
            history.clear()
        history.append(sample)
        while len(history) > 2 and history[0].time < recent:
            history.popleft()
        return -1


class _Freeze:
    """Frozen is a picture that repeats exactly, or one whose sensor noise has stopped at once.

    The second is what an encoder makes of a frozen input.
    """

    def __init__(self) -> None:
        self.has_moved = False  # visibly, since the last sample
        self._last: tuple[np.ndarray, _Sample] | None = None
        self._noisy: deque[bool] = deque(maxlen=6)
        self._exact_since = self._quiet_since = math.inf

    def update(self, pixels: np.ndarray, previous: np.ndarray, sample: _Sample) -> float:
        """For how many seconds the picture has stood still; negative if it does not."""
        last, self._last = self._last, (pixels, sample)
        if last is None or pixels.shape != previous.shape:
            return -1
        noisy = int(np.count_nonzero(pixels != previous)) > 0.3 * pixels.size
        exact = np.array_equal(pixels, last[0])
        self.has_moved = bool(np.abs(sample.detail - last[1].detail).max() > _MOVED)
        if not noisy and sum(self._noisy) == self._noisy.maxlen:
            self._quiet_since = sample.time
        elif self.has_moved or (noisy and self._noisy and self._noisy[-1]):
            self._quiet_since = math.inf
        self._noisy.append(noisy)
        self._exact_since = min(self._exact_since, last[1].time) if exact else math.inf
        if sample.textured.sum() < _LEAST_TILES:  # a black picture also repeats exactly
            self._exact_since = self._quiet_since = math.inf
        return max(sample.time - min(self._exact_since, self._quiet_since), -1)


def _subsampled(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, (3 * _WIDTH, 3 * _HEIGHT), interpolation=cv2.INTER_NEAREST)


def _describe(pixels: np.ndarray, time: float, last: _Sample | None) -> _Sample:
    grey = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY).astype(np.float32)
    small = cv2.resize(grey, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_AREA)
    band = cv2.GaussianBlur(small, (0, 0), 0.8) - cv2.GaussianBlur(small, (0, 0), 2.5)
    tiles = band.reshape(_GRID, _HEIGHT // _GRID, _GRID, -1).swapaxes(1, 2)
    detail = tiles.reshape(_GRID**2, -1)
    contrast = np.sqrt(np.square(detail).mean(axis=1))
    lasting = (detail * last.detail).mean(axis=1) if last else np.zeros(_GRID**2)
    textured = (lasting > _LEAST_DETAIL**2) & (lasting > 0.4 * contrast**2)
    return _Sample(time, detail, contrast, textured, float(small.mean()))


def _compare(sample: _Sample, reference: _Sample) -> tuple[float, float]:
    """The shares of the reference's textured tiles that are hidden, and that are only dimmed."""
    tiles = reference.textured
    now, before = sample.contrast[tiles], reference.contrast[tiles]
    covariance = (sample.detail[tiles] * reference.detail[tiles]).mean(axis=1)
    gain, correlated = covariance / before**2, covariance > 0.4 * now * before
    darker = sample.brightness < 0.75 * reference.brightness
    blurred = (gain < 0.2) & (not darker)  # as by paint or a translucent cover
    hidden = (now < 0.5 * before) & (~correlated | blurred)
    return float(hidden.mean()), float((correlated & (gain < 0.6)).mean() * darker)
