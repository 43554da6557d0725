"""The online background model: the way of a frame through the stages."""

from collections.abc import Callable

import numpy as np

from prost.backends.interface import Array, Backend, Levels, State
from prost.model import start
from prost.model.changes import SETTLING, Change, Watch
from prost.model.clock import Clock
from prost.model.images import find_levels, kind, known_cells, with_known
from prost.model.schedule import Look, tune
from prost.model.weights import mirrored, shipped_weights
from prost.settings import Settings

ORTHONORMALISE_EVERY = 500  # frames; in float32 the basis drifts


class Model:
    """The model of one stream of frames of one size. ``saving.py`` stores its attributes."""

    state: State

    def __init__(
        self,
        frame_shape: tuple[int, ...],
        settings: Settings,
        backend: Backend,
        runs: np.ndarray | None = None,
        weights: list[np.ndarray] | None = None,
    ) -> None:
        self.frame_shape, self.settings, self.backend = frame_shape, settings, backend
        self.grid = start.choose_grid(frame_shape, settings)
        self.rank = start.usable_rank(self.grid, settings)
        self.runs = start.choose_runs(self.grid, self.rank, settings.seed) if runs is None else runs
        views = mirrored(weights or shipped_weights(), settings.views)
        self.stages = backend.stages(self.grid, self.rank, self.runs, views)
        self.age = 0  # frames learned from since the last start
        self.quiet = 0  # frames since the first, or since the last sign of a scene change
        self.kind = ""  # the type of the pixels that `levels` is for
        self.levels: Levels | None = None
        self.look, self.watch, self.clock = Look(), Watch(), Clock()

    def apply(
        self,
        image: Array,
        learning_rate: float,
        time: float | None = None,
        known: np.ndarray | None = None,
    ) -> tuple[Array, bool]:
        """The mask of a checked image, and whether the whole picture changed with it.

        ``time`` is the frame's in seconds. ``known`` is true on pixels that are foreground.
        """
        self.clock.tick(time)
        self._find_levels(image)
        if self.age == 0 or learning_rate == 1:
            self._start_from(image)
            learning_rate = -1
        hints = None if known is None else known_cells(known, self.grid)
        mask, report = self._segment(image, learning_rate, hints)
        watching = learning_rate != 0 and self.settings.method == "adaptive"
        changed = watching and self._react(mask, report)
        return mask if known is None else with_known(mask, known), changed

    @property
    def scale(self) -> Levels:
        return self.levels or Levels(0.0, 1.0, 0.0, 1.0)

    def background(self) -> np.ndarray:
        """(rows, columns, 3), in the units of the image."""
        cells = self.backend.download(self.state.background).T * self.scale.span + self.scale.low
        return cells.reshape(self.grid.rows, self.grid.columns, 3)

    def _segment(
        self, image: Array, learning_rate: float, hints: np.ndarray | None
    ) -> tuple[Array, list[float]]:
        """Shrink, track the subspace, decide, learn and enlarge."""
        stages, settings = self.stages, self.settings
        stages.shrink(image, self.scale)
        state = self._grown_state() if learning_rate else self._borrowed_state()
        scene = self.grid, self.scale, self.look
        tuning = tune(settings, *scene, self.age, learning_rate, self.clock.interval)
        stages.track(state, tuning, hints)
        if settings.method == "thesis":
            stages.threshold(state, tuning)
        else:
            stages.decide(state, tuning)
            if learning_rate:
                stages.learn(state, tuning)
        return stages.finish(state, tuning)

    def _grown_state(self) -> State:
        """The state, one frame older, after what is due at that age."""
        state, download = self.state, self.backend.download
        self.age += 1
        if self.age % ORTHONORMALISE_EVERY == 0:
            start.orthonormalise_in_place(state.basis)
            state.turn[...] = 0  # it was planned for the old basis
        if self.age <= 2 and self.settings.method == "adaptive":
            # Without this, the first masks of a noisy camera would be white.
            difference = download(self.stages.frame) - download(state.mean)
            self.look.noise = float(np.median(np.abs(difference)))
            start.assume_noise(state, self.look.noise, self.look.contrast)
        return state

    def _borrowed_state(self) -> State:
        """The state, with copies of what a frame changes even when nothing is learned."""
        backend, names = self.backend, ("coordinates", "field", "background", "free")
        copies = {n: backend.upload(backend.download(getattr(self.state, n))) for n in names}
        return self.state._replace(**copies)

    def _find_levels(self, image: Array) -> None:
        if self.levels is None:  # every frame so far was blank
            self.age = 0
        elif kind(image) != self.kind and (levels := find_levels(image)):
            self.levels, self.kind = levels, kind(image)

    def _start_from(self, image: Array) -> None:
        self.levels, self.kind = find_levels(image), kind(image)
        self.stages.shrink(image, self.scale)
        mean = self.backend.download(self.stages.frame)
        self.age, self.watch = 0, Watch()
        self.state = convert(start.first_state(mean, self.grid, self.settings), self.backend.upload)
        if self.settings.method == "adaptive":
            self.look = Look.of(mean)

    def _react(self, mask: Array, report: list[float]) -> bool:
        """Act on a frame's report. True if it is the first of a scene change."""
        change = self.watch.update(report, self.age)
        if not self.settings.scene_changes:
            change = Change.NONE
        # One event can show in many frames, as a dimmer or a turning camera does.
        begins = change is not Change.NONE and self.quiet > SETTLING
        self.quiet = self.quiet + 1 if change is Change.NONE else 0
        if change in (Change.UPSET, Change.LOST):
            mask[...] = 0
        else:
            self.look.update(report, max(0.02, 1 / (self.age + 1)))
        if change is Change.LOST:
            self.age = 0
        return begins


def convert(state: State, function: Callable[[Array], Array]) -> State:
    return State(*map(function, state))
