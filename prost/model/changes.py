"""Telling a change of the whole picture from a close object, mostly from each frame's report."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import cv2
import numpy as np

from prost.model.camera_fit import FAINT
from prost.model.cells import Cells
from prost_kernels.constants import CLIPPED
from prost_kernels.records import Report

SETTLING = 8  # frames after a start in which nothing is known to compare with
# Waits, in 30ths of a second
SUDDEN = 4  # a sudden change must last this long; a flash or a damaged frame does not
LASTING = 600  # what hides most of the view for this long is no visitor, but a cover


class Change(Enum):
    NONE = auto()
    GROWN = auto()  # the mask has grown much: an object, or a past view that comes back
    ILLUMINATION = auto()  # the model fits, in another light
    PATCHY = auto()  # the mask is mostly light that the model cannot fit
    UPSET = auto()  # the model does not fit this frame, which may pass
    LOST = auto()  # the model will not fit again


@dataclass
class ChangeDetector:
    """Running averages of the report, against which a change stands out."""

    frames: int = 0
    likeness: float = 0.0
    misfit: float = 0.0  # these two are of the last frame that fitted
    coverage: float = 0.0
    least: float = 0.0  # coverage, since the mask was last looked into
    light: Sequence[float] = (0.0, 0.0, 0.0)
    flicker: float = 0.0  # the usual distance from `light`
    relit: float = 0.0  # fades from 1 after a jump of the light
    upset: float = 0.0  # for how long each of these has lasted
    covered: float = 0.0
    assured: int = 0  # frames for which looking ahead has shown that what hides the scene passes

    def update(self, report: list[float], cells: Cells, pace: float, lost: bool) -> Change:
        """``lost`` says that a moving camera was not found."""
        coverage, likeness = report[Report.COVERAGE], report[Report.LIKENESS]
        # A turned camera can leave half of a plain scene unchanged, but none of its texture.
        misfit = max(coverage, (self.likeness - likeness) / (self.likeness + 0.05) - 0.1)
        # An object hides part of the scene before it hides all of it.
        suspect = (lost or misfit > 0.5) and (self.coverage < 0.25 or misfit > self.misfit + 0.4)
        grown = coverage > self.least + (0.02 if self.relit > 0.1 else 0.15)
        anywhere, in_mask = _same_texture(cells)[1:] if suspect or grown or self.covered else (1, 0)
        upset = (suspect and anywhere < 0.2) or (in_mask > 0.5 and coverage > 0.5)
        lit, light = abs(report[Report.BRIGHTNESS]) + 0.02, report[Report.BLUE : Report.RED + 1]
        # Between day and dark, noise and lamps of their own are not what any gain makes of them.
        upset |= not (self.covered or lit / 3 < lit - sum(light) / 3 < 3 * lit)
        upset, self.assured = upset and not self.assured, max(self.assured - 1, 0)
        self.upset = (self.upset + min(pace, SUDDEN / 2)) * upset
        self.covered = (self.covered + pace) * (coverage > (0.4 if self.covered else 0.6))
        if self.upset >= SUDDEN or self.covered >= LASTING:
            return Change.LOST
        if upset:
            return Change.UPSET

        self.frames += 1
        slow, fast = (max(min(rate * pace, 0.5), 1 / self.frames) for rate in (0.02, 0.3))
        if self.frames > SETTLING / 2:  # before, the background is a copy of a frame, noise and all
            self.likeness += slow * (1 - coverage) * (likeness - self.likeness)
        self.misfit, self.coverage = misfit, coverage
        self.least = coverage if grown else min(self.least, coverage)
        drift = [now - usual for now, usual in zip(light, self.light, strict=True)]
        jump = max(map(abs, drift)) / (lit + 0.03)
        relit = jump > max(0.12, 5 * self.flicker) and coverage < 0.25
        self.light = [usual + fast * step for usual, step in zip(self.light, drift, strict=True)]
        self.relit = 1.0 if relit else self.relit * (1 - fast / 3)
        self.flicker += slow * (min(jump, 0.12) - self.flicker)
        if in_mask > 0.5:
            return Change.PATCHY
        return Change.ILLUMINATION if relit else Change.GROWN if grown else Change.NONE


def _same_texture(cells: Cells) -> tuple[np.ndarray, float, float]:
    """Where the frame has the mean's texture; and its share of all texture, and of the mask's."""
    greys = (cells.get(name).mean(axis=0) for name in ("frame", "mean"))
    a, b = (cv2.blur(grey, (3, 3)) - cv2.blur(grey, (7, 7)) for grey in greys)
    ab, aa, bb = (cv2.blur(product, (11, 11)) for product in (a * b, a * a, b * b))
    same = ab > 0.7 * np.sqrt(np.abs(aa * bb))
    textured = np.maximum(aa, bb) > max(0.1 * aa.mean(), 0.1 * bb.mean(), (FAINT / 2) ** 2)
    masked = textured & (cells.get("probability") > 0.5)
    few = same.size / 200  # a plain scene proves nothing
    anywhere = (same[textured].sum() + few) / (textured.sum() + few)
    return same, float(anywhere), float(same[masked].sum() / (masked.sum() + few))


def covered_cells(cells: Cells) -> np.ndarray:
    """What a close object may hide. What its mask misses would be learned as light."""
    return (~_same_texture(cells)[0] & (cells.get("confirmed") > SETTLING)).ravel()


def take_illumination(cells: Cells, change: Change, white: float) -> None:
    """Learn at once what the fit cannot: patchy light, and what clipping had hidden."""
    clear = cells.get("probability") < 0.1
    if change is Change.PATCHY:
        cells.take(clear | _same_texture(cells)[0])
    elif change is Change.ILLUMINATION:
        was, now = (cells.get(name).max(axis=0) > white - CLIPPED for name in ("mean", "frame"))
        cells.take(clear & was & ~now)
