"""pROST as in Hage (2017), section 5.3: all in which ``method: thesis`` differs."""

import numpy as np

from prost.backends.interface import Array, Backend, Grid, State, Tuning
from prost.model import start
from prost.model.background import Model
from prost.model.changes import Change
from prost.model.images import MAX_VALUE
from prost.model.schedule import step_length
from prost.settings import Settings


def new_model(
    frame_shape: tuple[int, ...],
    settings: Settings,
    backend: Backend,
    runs: np.ndarray | None = None,
) -> Model:
    kind = ThesisModel if settings.method == "thesis" else Model
    return kind(frame_shape, settings, backend, runs)


def retuned(
    usual: Tuning, settings: Settings, grid: Grid, age: int, learning_rate: float
) -> Tuning:
    """Every frame is learned from, into the mean of all so far. Nothing is clipped or gated."""
    rate = 1 / age if learning_rate < 0 else learning_rate
    return usual._replace(
        black=-MAX_VALUE,
        white=MAX_VALUE,
        prior_weight=0.0,
        fit_steps=3.0 if rate else 6.0,
        least_variance=1e12,
        step=(rate > 0) * step_length(settings, grid, age),
        floor=settings.threshold,
        odds=3 ** (2 * settings.sensitivity - 1),
        shadow=0.0,
        snap=0.0,
        rate=rate,
    )


class ThesisModel(Model):
    """A threshold in place of the network, a random first basis, and no statistics of the scene."""

    def _tune(self, learning_rate: float) -> Tuning:
        usual = super()._tune(learning_rate)
        return retuned(usual, self.settings, self.grid, self.age, learning_rate)

    def _run_stages(
        self, image: Array, state: State, tuning: Tuning, hints: np.ndarray | None, learns: bool
    ) -> tuple[Array, list[float]]:
        return self.stages.segment(state, tuning, hints, ("track", "threshold"))

    def _first_state(self, mean: np.ndarray) -> State:
        return start.first_state(mean, self.grid, self.settings, shifts=False)

    def _detect_change(self, report: list[float]) -> tuple[Change, bool]:
        return Change.NONE, False

    def _measure_noise(self) -> None:
        pass

    def _fill_in(self, calm: np.ndarray, opened: np.ndarray) -> None:
        pass
