"""Noticing, from each frame's report, that the whole picture has changed."""

from dataclasses import dataclass, field
from enum import Enum, auto

from prost_kernels.records import Report

SETTLING = 8  # frames after a start in which nothing is known to compare with
SUDDEN_FRAMES = 4  # a sudden change must last this long; a flash or a damaged frame does not
LASTING_FRAMES = 40  # a change that crept in, which may be a large object


class Change(Enum):
    NONE = auto()
    UPSET = auto()  # the model does not fit this frame, which may pass
    LOST = auto()  # the model will not fit again
    LIGHT = auto()  # the model fits, in another light


@dataclass
class Watch:
    """Running averages of the report, against which a change stands out."""

    likeness: float = 0.0
    misfit: float = 0.0
    chroma: float = 0.0
    light: list[float] = field(default_factory=lambda: [0.0] * 3)
    flicker: float = 0.0  # the usual distance from `light`
    # For how many frames each sign has lasted
    upset: float = 0
    covered: float = 0
    relit: float = 0

    def update(self, report: list[float], age: int) -> Change:
        """``age`` counts the frames since the model started, from 1."""
        slow = max(0.02, 1 / age)
        change = self._fit(report, age, slow)
        if change is not Change.NONE:
            return change
        return Change.LIGHT if self._relit(report, age, slow) else change

    def _fit(self, report: list[float], age: int, slow: float) -> Change:
        coverage, likeness = report[Report.COVERAGE], report[Report.LIKENESS]
        chroma = report[Report.CHROMA]
        misfit = coverage
        if coverage > 0.1:
            # A turned camera can leave half of a plain scene unchanged, but none of its texture.
            misfit = max(misfit, (self.likeness - likeness) / (self.likeness + 0.02) - 0.1)
        if chroma < 0.2 * self.chroma - 0.005 and coverage > 0.02:
            misfit = 1  # infrared: all colour has gone
        if misfit > 0.5 and (self.upset or misfit > self.misfit + 0.35):
            self.upset += 1
            return Change.LOST if age > SETTLING and self.upset >= SUDDEN_FRAMES else Change.UPSET
        self.upset = 0
        self.covered = self.covered + 1 if misfit > 0.75 else 0
        self.misfit += 0.3 * (misfit - self.misfit)
        if age > SETTLING // 2:  # at first the background is a copy of the frame, noise and all
            self.likeness += slow * (1 - coverage) * (likeness - self.likeness)
        self.chroma += max(slow, 0.2) * (chroma - self.chroma)
        return Change.LOST if self.covered >= LASTING_FRAMES else Change.NONE

    def _relit(self, report: list[float], age: int, slow: float) -> bool:
        light = report[Report.BLUE : Report.RED + 1]
        jump = _distance(light, self.light) / (abs(report[Report.BRIGHTNESS]) + 0.05)
        self.relit = self.relit + 1 if age > SETTLING and jump > max(0.12, 5 * self.flicker) else 0
        if not self.relit:
            self.light = _towards(self.light, light, 0.3)
            self.flicker += slow * (jump - self.flicker)
        return self.relit >= SUDDEN_FRAMES - 1


def _distance(first: list[float], second: list[float]) -> float:
    return max(abs(a - b) for a, b in zip(first, second, strict=True))


def _towards(old: list[float], new: list[float], rate: float) -> list[float]:
    return [a + rate * (b - a) for a, b in zip(old, new, strict=True)]
