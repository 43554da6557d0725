"""The scene's overall statistics, and the numbers that each frame is processed with."""

import math
from dataclasses import dataclass

import numpy as np

from prost.backends.interface import Grid, Levels, Tuning
from prost.settings import Settings
from prost_kernels.constants import SHADOW
from prost_kernels.records import Report

THESIS_CELLS = 160 * 120  # the size that step lengths are given for
USUAL_SPREAD = 0.15  # the standard deviation of brightness in a scene of full contrast
USUAL_NOISE = 0.04  # a noisier scene counts as one of full contrast
LEAST_CONTRAST = 0.1
GLARE = 0.75  # x brightness is a least contrast too, or codec noise in a plain sky would be masked
PRIOR_WEIGHT = 0.02  # keeps a coordinate small when objects hide its direction
RATE = 30.0  # frames a second: the unit of `pace`, and of the two numbers below
UNREST_RATE = 0.02
PATIENCE = 100.0
LOGIT_BIAS = 0.1  # a miss costs more than a false positive
CROWDED_BIAS = 3.5  # x the masked share of the last frame is added, as a prior for this one
# The logits that a sensitivity of 0 takes away and one of 1 adds. More would only widen outlines.
MOST_LOWERED, MOST_RAISED = 8.0, 3.0
FASTEST = 0.05  # bounds the rate at low frame rates, or a few frames would absorb a passer-by
DETAIL_EVERY = 12  # updates in which each cell's detail is renewed once
# Neighbouring frames are much alike, and an update reads and writes all of the model's memory.
STRIDE = 4.0  # So only one frame in this many updates it,
YOUTH = 50  # once the model is STRIDE times this old.
TURN_EVERY = 3  # One update in this many turns a settled basis, which is most of that memory.
GOLDEN = (5**0.5 - 1) / 2  # picks those frames without aliasing with a flicker


@dataclass
class SceneStatistics:
    """Running figures of the whole scene, which make one set of settings serve every video."""

    brightness: float = 0.5
    spread: float = USUAL_SPREAD
    noise: float = 0.0

    @classmethod
    def of(cls, frame: np.ndarray) -> "SceneStatistics":
        grey = frame.mean(axis=0)
        return cls(float(grey.mean()), float(grey.std()))

    def update(self, report: list[float], rate: float) -> None:
        brightness = report[Report.BRIGHTNESS]
        spread = math.sqrt(max(report[Report.POWER] - brightness**2, 0))
        self.brightness += rate * (brightness - self.brightness)
        self.spread += rate * (spread - self.spread)
        self.noise += rate * (report[Report.NOISE] / (report[Report.FREE] + 1e-3) - self.noise)

    @property
    def contrast(self) -> float:
        least = max(LEAST_CONTRAST, GLARE * self.brightness)
        return min(1.0, max(self.spread / USUAL_SPREAD, self.noise / USUAL_NOISE, least))


def step_length(settings: Settings, grid: Grid, age: int) -> float:
    """Equation (5.10), for a loss that is a sum over this grid's cells."""
    progress = min(1, age / settings.init_frames)
    step = settings.step_init * (settings.step_online / settings.step_init) ** progress
    return step * (THESIS_CELLS / grid.cells)


def tune(
    settings: Settings,
    grid: Grid,
    levels: Levels,
    statistics: SceneStatistics,
    age: int,
    learning_rate: float,
    interval: float | None,
    coverage: float = 0.0,
) -> Tuning:
    """``age`` counts from 1. ``learning_rate`` is OpenCV's: negative for automatic, 0 to freeze.

    ``interval`` is the time between frames in seconds, if it is known. ``coverage`` is the masked
    share of the last frame.
    """

    def frames(seconds: float, otherwise: float) -> float:
        return seconds / interval if seconds and interval else otherwise

    contrast, pace = statistics.contrast, RATE * interval if interval else 1.0
    rate = 1 / frames(settings.learning_seconds, 1 / settings.learning_rate)
    rate = max(min(rate, max(FASTEST, settings.learning_rate)), 0.5 / (age + 1))
    hold = frames(settings.hold_seconds, settings.hold_frames)
    ghost_wait = frames(settings.ghost_seconds, settings.ghost_frames)
    floor = settings.noise_floor * contrast
    if learning_rate >= 0:
        rate, hold = learning_rate, 1 / max(learning_rate, 1e-9)
    weight = turn = float(rate > 0)  # the frames that this one stands for
    if rate:
        stride = max(1.0, min(STRIDE, STRIDE / pace, FASTEST / rate, age / YOUTH))
        seldom, phase = stride * (TURN_EVERY if age > settings.init_frames else 1), age * GOLDEN % 1
        weight, turn = stride * (phase * stride < 1), seldom * (phase * seldom < 1)
    step = step_length(settings, grid, age) * contrast**-settings.p  # as the loss scales
    shift = 2 * settings.sensitivity - 1
    shadow = (SHADOW * settings.mark_shadows) if settings.ignore_shadows else 255
    return Tuning(
        low=levels.low,
        span=levels.span,
        black=levels.black,
        white=levels.white,
        brightness=statistics.brightness,
        contrast=contrast,
        p=settings.p,
        mu=settings.mu * contrast**2,
        foreground_weight=settings.foreground_weight,
        fit_light=float(settings.fit_light),
        prior_weight=PRIOR_WEIGHT,
        # A frozen model starts from the coordinates of the last frame that it learned from.
        fit_steps=2.0 if rate else 6.0,
        least_variance=floor**2,
        step=turn * step,
        floor=floor,
        bias=LOGIT_BIAS + CROWDED_BIAS * coverage,
        odds=math.exp(shift * (MOST_RAISED if shift > 0 else MOST_LOWERED)),
        shadow=float(shadow),
        snap=float(settings.sharp_edges and grid.factor > 1),
        rate=weight * rate,
        unrest_rate=weight * UNREST_RATE * min(8, max(min(pace, 3), 40 / age)),
        stride=weight,
        pace=pace,
        ghost_wait=float(max(ghost_wait, 1)),
        patience=min(PATIENCE * max(1, pace / 3), pace * age / 2),
        hold=pace * max(hold, 1.0),
        detail_row=float(age % DETAIL_EVERY * (age > 1)),
        detail_every=float(DETAIL_EVERY if age > 1 else 1),
    )
