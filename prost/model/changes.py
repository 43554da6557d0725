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
# Durations, in 30ths of a second
SUDDEN = 4  # a sudden change must last this long; a flash or a damaged frame does not
LASTING = 600  # what hides most of the picture for this long is a cover, and no visitor
# Shares of the picture
SPARSE = 0.25  # a smaller mask leaves enough to judge the illumination by
COVERED = 0.6, 0.4  # with a larger mask the picture is covered, until the mask is under the second
GROWTH = 0.15, 0.02  # of the mask, that makes it worth examining; the second after a jump
# Changes of illumination
JUMP = 0.12  # of the brightness
DAY_NIGHT = 3  # beyond this factor, noise and lamps differ in ways that no gain explains


class Change(Enum):
    NONE = auto()
    GROWN = auto()  # the mask has grown much: an object, or a past view that comes back
    ILLUMINATION = auto()  # the model fits, with other gains
    PATCHY = auto()  # the mask is mostly illumination that the model cannot fit
    MISFIT = auto()  # the model does not fit this frame, which may pass
    LOST = auto()  # the model will not fit again


@dataclass
class ChangeDetector:
    """Running averages of the report, against which a change stands out."""

    frames: int = 0
    likeness: float = 0.0
    misfit: float = 0.0  # these two are of the last frame that fitted
    coverage: float = 0.0
    least: float = 0.0  # coverage, since the mask was last examined
    illumination: Sequence[float] = (0.0, 0.0, 0.0)  # the background minus the mean
    flicker: float = 0.0  # the usual distance from that
    jumped: float = 0.0  # fades from 1 after a jump of the illumination
    unfit: float = 0.0  # for how long the model has not fitted
    covered: float = 0.0  # and for how long the picture has been covered
    assured: int = 0  # frames for which looking ahead has shown that what hides the scene passes

    def update(self, report: list[float], cells: Cells, pace: float, lost: bool) -> Change:
        """``lost`` says that the fit of a moving camera has failed."""
        coverage, likeness = report[Report.COVERAGE], report[Report.LIKENESS]
        # A turned camera can leave half of a plain scene unchanged, but none of its texture.
        misfit = max(coverage, (self.likeness - likeness) / (self.likeness + 0.05) - 0.1)
        unfit = self._is_cut(misfit, lost, cells) or self._is_day_night(report)
        unfit, self.assured = unfit and not self.assured, max(self.assured - 1, 0)
        self.unfit = self.unfit + min(pace, SUDDEN / 2) if unfit else 0.0
        self.covered = self.covered + pace if coverage > COVERED[self.covered > 0] else 0.0
        if self.unfit >= SUDDEN or self.covered >= LASTING:
            return Change.LOST
        if unfit:
            return Change.MISFIT

        self.frames += 1
        slow, fast = (max(min(rate * pace, 0.5), 1 / self.frames) for rate in (0.02, 0.3))
        if self.frames > SETTLING / 2:  # before, the background is a copy of a frame, noise and all
            self.likeness += slow * (1 - coverage) * (likeness - self.likeness)
        grown = coverage > self.least + GROWTH[self.jumped > 0.1]
        self.misfit, self.coverage = misfit, coverage
        self.least = coverage if grown else min(self.least, coverage)
        jumps = self._illumination_jumps(report, slow, fast)
        if (grown or self.covered) and _same_texture(cells)[2] > 0.5:
            return Change.PATCHY
        return Change.ILLUMINATION if jumps else Change.GROWN if grown else Change.NONE

    def _is_cut(self, misfit: float, lost: bool, cells: Cells) -> bool:
        """An object hides a part of the scene before it hides most, and leaves some texture."""
        sudden = self.coverage < SPARSE or misfit > self.misfit + 0.4
        return (lost or misfit > 0.5) and sudden and _same_texture(cells)[1] < 0.2

    def _is_day_night(self, report: list[float]) -> bool:
        now = abs(report[Report.BRIGHTNESS]) + 0.02
        learned = now - sum(report[Report.BLUE : Report.RED + 1]) / 3
        return not (self.covered or now / DAY_NIGHT < learned < now * DAY_NIGHT)

    def _illumination_jumps(self, report: list[float], slow: float, fast: float) -> bool:
        """Also moves the running averages, at these rates."""
        pairs = list(zip(report[Report.BLUE : Report.RED + 1], self.illumination, strict=True))
        jump = max(abs(now - usual) for now, usual in pairs)
        jump /= abs(report[Report.BRIGHTNESS]) + 0.05
        jumps = jump > max(JUMP, 5 * self.flicker) and report[Report.COVERAGE] < SPARSE
        self.illumination = [usual + fast * (now - usual) for now, usual in pairs]
        self.jumped = 1.0 if jumps else self.jumped * (1 - fast / 3)
        self.flicker += slow * (min(jump, JUMP) - self.flicker)
        return jumps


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
    """What a close object may hide. Where its mask has holes, it would pass for illumination."""
    return (~_same_texture(cells)[0] & (cells.get("confirmed") > SETTLING)).ravel()


def take_illumination(cells: Cells, change: Change, white: float) -> None:
    """Learn at once what the fit cannot: patchy illumination, and what clipping had hidden."""
    clear = cells.get("probability") < 0.1
    if change is Change.PATCHY:
        cells.take(clear | _same_texture(cells)[0])
    elif change is Change.ILLUMINATION:
        was, now = (cells.get(name).max(axis=0) > white - CLIPPED for name in ("mean", "frame"))
        cells.take(clear & was & ~now)
