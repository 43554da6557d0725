"""The online background model: the way of a frame through the stages."""

import copy
from collections.abc import Callable

import cv2
import numpy as np

from prost.backends.interface import Array, Backend, Levels, State, Tuning
from prost.model import start
from prost.model.camera import REST, Camera
from prost.model.camera_fit import IDENTITY, reached
from prost.model.camera_probe import Probe
from prost.model.cells import Cells
from prost.model.changes import SETTLING, Change, ChangeDetector, covered_cells, take_illumination
from prost.model.clock import Clock
from prost.model.ghosts import take_ghosts
from prost.model.images import find_levels, is_tensor, kind, known_cells, on_host, with_known
from prost.model.last_frame import FrameDetails, LastFrame
from prost.model.memory import Keyframe, Memory
from prost.model.outlines import Refiner
from prost.model.schedule import SceneStatistics, tune
from prost.model.weights import mirrored, shipped_weights
from prost.settings import Settings
from prost_kernels.records import Hint, Role, fields

GPU_PROBE_EVERY = 16  # frames; reading an image on a GPU makes the host wait
EARLY_AGE = 100  # frames; later, ghosts are rare, and are looked for half as often
RECALLED_AGE = 100  # frames that a restored keyframe counts as having learned from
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
        self.refiner = Refiner(self.grid, views)
        self.age = 0  # frames learned from since the last start
        self.quiet = 0  # frames since the first, or since the last sign of a scene change
        self.kind = ""  # the type of the pixels that `levels` is for
        self.levels: Levels | None = None
        self.statistics, self.changes, self.clock = SceneStatistics(), ChangeDetector(), Clock()
        self.camera, self.probe, self.memory = Camera.facing(self.grid), Probe(), Memory()
        self.last = LastFrame(self.grid)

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
            if learning_rate == 1:
                self.memory = Memory()
            learning_rate = -1
        mask, report = self._register_and_segment(image, learning_rate, known)
        change, changed, self.last.emptied = Change.NONE, False, False
        if learning_rate:
            change, changed = self._detect_change(report)
        if change is not Change.NONE and self._recall(image, change):
            mask = self._register_and_segment(image, learning_rate, known)[0]
        elif change in (Change.MISFIT, Change.LOST):
            mask[...], self.last.emptied = 0, True
            self.age = 0 if change is Change.LOST else self.age
        mask = mask if known is None else with_known(mask, known)
        self.last.keep(mask, known)
        return mask, changed

    def details(self) -> FrameDetails:
        return self.last.details(self.backend.download(self.stages.probability))

    @property
    def scale(self) -> Levels:
        return self.levels or Levels(0.0, 1.0, 0.0, 1.0)

    def background(self) -> np.ndarray:
        """(rows, columns, 3), in the units of the image."""
        cells = cv2.merge(list(self._cells.get("background")))
        return self.camera.to_frame(cells, 1) * self.scale.span + self.scale.low

    @property
    def _follows(self) -> bool:
        return self.settings.stabilise and self.settings.camera != "fixed"

    @property
    def _cells(self) -> Cells:
        return Cells(self.grid, self.backend, self.stages, self.state)

    def _register_and_segment(
        self, image: Array, learning_rate: float, known: np.ndarray | None
    ) -> tuple[Array, list[float]]:
        """Segment a frame where the camera points: warp it into the model, and the mask back."""
        camera, probe, grid, cells = self.camera, self.probe, self.grid, self._cells
        if not learning_rate:
            camera, probe = copy.copy(camera), copy.copy(probe)
        self.stages.shrink(image, self.scale)
        if not self._follow(camera, probe, image):
            self.last.transform = None
            hints = None if known is None else known_cells(known, grid)
            return self._segment(image, learning_rate, hints)
        move = camera.recentre() if learning_rate else None
        self.last.transform, self.last.step = camera.transform, camera.step
        calm = camera.compare(cells.get("frame"))
        seen = reached(camera.transform, camera.hidden.shape)
        warped = camera.to_model(on_host(image), grid.factor)
        self.stages.shrink(warped, self.scale)
        hints = ~seen.ravel() * np.int32(Hint.UNSEEN)
        if known is not None:
            known = camera.to_model(known.view(np.uint8), grid.factor) > 0
            hints |= known_cells(known, grid)
        if move is not None:
            camera.hidden = camera.hidden | self.memory.move(cells, move)
        if learning_rate and not camera.lost:
            self._fill_in(calm, hints.reshape(seen.shape) == 0)
        mask, report = self._segment(warped, learning_rate, hints)
        mask = camera.to_frame(mask, grid.factor)
        return image.new_tensor(mask).byte() if is_tensor(image) else mask, report

    def _follow(self, camera: Camera, probe: Probe, image: Array) -> bool:
        """Estimate the camera's motion, if it may have moved. True if the frame must be warped."""
        if not self._follows:
            camera.transform, camera.rest, camera.lost = IDENTITY, REST, False
            return False
        if self.settings.camera == "moving":
            camera.rest = 0.0
        moving, on_gpu = camera.moving, getattr(image, "is_cuda", False)
        due = (
            not on_gpu
            or self.age % GPU_PROBE_EVERY == 0
            or self.changes.misfit > 0.3
            or self.changes.unfit
        )
        if moving or (due and probe.stirred(image)):
            camera.locate(self._cells, self.clock.pace)
            if not camera.moving:
                probe.settle(image, camera.landmarks.corners[0], self.grid.factor)
        return moving or camera.moving

    def _segment(
        self, image: Array, learning_rate: float, hints: np.ndarray | None
    ) -> tuple[Array, list[float]]:
        """Track the subspace, decide, learn and enlarge."""
        state = self._grown_state() if learning_rate else self._borrowed_state()
        tuning = self._tune(learning_rate)
        if self.changes.covered and self.settings.scene_changes:
            covered = covered_cells(self._cells)
            hints = covered * np.int32(Hint.COVERED) | (0 if hints is None else hints)
            if covered.mean() > 0.75:  # the rest may match the background by chance
                tuning = tuning._replace(fit_light=0.0, step=0.0)
        self.last.tuning = tuning
        return self._run_stages(image, state, tuning, hints, bool(learning_rate))

    def _tune(self, learning_rate: float) -> Tuning:
        scene = self.grid, self.scale, self.statistics
        coverage = self.changes.coverage if learning_rate else 0.0  # frozen, it would be stale
        return tune(self.settings, *scene, self.age, learning_rate, self.clock.interval, coverage)

    def _run_stages(
        self, image: Array, state: State, tuning: Tuning, hints: np.ndarray | None, learns: bool
    ) -> tuple[Array, list[float]]:
        steps = ("track", "decide", "learn") if learns else ("track", "decide")
        mask, report = self.stages.segment(state, tuning, hints, steps)
        if self.settings.refine_edges and tuning.snap:
            mask = self.refiner.refine(mask, image, self._cells._replace(state=state), tuning)
        if learns and self.age % (tuning.ghost_wait * (1 + (self.age > EARLY_AGE))) < 1:
            take_ghosts(self._cells, tuning, hints)
        return mask, report

    def _fill_in(self, calm: np.ndarray, opened: np.ndarray) -> None:
        self.camera.fill_in(self._cells, calm, opened)

    def _grown_state(self) -> State:
        """The state, one frame older, after what is due at that age."""
        state = self.state
        self.age += 1
        if self.age % ORTHONORMALISE_EVERY == 0:
            start.orthonormalise_in_place(state.basis)
            state.turn[...] = 0  # it was planned for the old basis
        if self.age <= 2:
            self._measure_noise()
        return state

    def _measure_noise(self) -> None:
        """Without this, the first masks of a noisy camera would be white."""
        difference = self._cells.get("frame") - self._cells.get("mean")
        self.statistics.noise = float(np.median(np.abs(difference)))
        start.assume_noise(self.state, self.statistics.noise, self.statistics.contrast)

    def _borrowed_state(self) -> State:
        """The state, with copies of what a frame changes even when nothing is learned."""
        backend, names = self.backend, fields(Role.FITTED)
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
        self._start(self.backend.download(self.stages.frame), IDENTITY)

    def _start(self, mean: np.ndarray, transform: np.ndarray) -> None:
        self.camera.restart(transform)
        self.age, self.changes, self.probe = 0, ChangeDetector(), Probe()
        self.state = convert(self._first_state(mean), self.backend.upload)

    def _first_state(self, mean: np.ndarray) -> State:
        self.statistics = SceneStatistics.of(mean)
        return start.first_state(mean, self.grid, self.settings)

    def _detect_change(self, report: list[float]) -> tuple[Change, bool]:
        """What a frame's report says, and whether a scene change begins with it."""
        change = self.changes.update(report, self._cells, self.clock.pace, self.camera.lost)
        shows = change not in (Change.NONE, Change.GROWN) or self.camera.knocked
        if not self.settings.scene_changes:
            change, shows = Change.NONE, False
        if change not in (Change.MISFIT, Change.LOST):
            self.statistics.update(report, max(0.02, 1 / (self.age + 1)))
        # One event can show in many frames, as a dimmer or a turning camera does.
        begins, self.quiet = shows and self.quiet > SETTLING, 0 if shows else self.quiet + 1
        return change, begins

    def _recall(self, image: Array, change: Change) -> bool:
        """Keep the model as a keyframe, and restore an older one if that fits much better."""
        memory, cells, found = self.memory, self._cells, None
        current = Keyframe.of(cells)
        take_illumination(cells, change, self.scale.white)
        if memory.keyframes:
            self.stages.shrink(image, self.scale)
            place, anywhere = self.camera.transform, self.changes.unfit > 0 or self.age < SETTLING
            found = memory.recall(cells.get("frame"), current, place, self._follows, anywhere)
        if (found or change not in (Change.GROWN, Change.MISFIT)) and self.age > 2 * SETTLING:
            memory.remember(current)
        if found:
            keyframe, transform = found
            memory.repose(keyframe.pose)
            self._start(keyframe.planes[:3].reshape(3, -1), transform)
            keyframe.restore(self._cells)
            self.age = RECALLED_AGE
        return bool(found)


def convert(state: State, function: Callable[[Array], Array]) -> State:
    return State(*map(function, state))
