"""The ``torch`` backend: what each stage computes, written to be read. It runs on any device."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.interface import Array, Grid, Levels, Mirrored, Stages, State, Tuning
from prost.backends.reference import geometry, learning, tracker
from prost.backends.reference.describe import LIKENESS, active_cells, describe
from prost.backends.reference.formulas import cell
from prost.backends.reference.network import doubled, network, object_logits
from prost.errors import BackendError
from prost_kernels import constants as k
from prost_kernels.network import Output
from prost_kernels.records import PER_CELL, REPORT_ROWS, Hint, Report


class TorchBackend:
    name = "torch"

    def __init__(self, device: str | None) -> None:
        device = device or ("cuda" if torch.cuda.is_available() else "cpu")
        try:
            self.device = torch.device(device)
            torch.zeros(1, device=self.device).cpu()
        except Exception as error:  # PyTorch raises a different class for each kind of device
            cause = (str(error) or type(error).__name__).splitlines()[0][:200]
            raise BackendError(f"PyTorch cannot use the device {device!r}: {cause}") from error

    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored) -> "TorchStages":
        return TorchStages(grid, runs, views, self)

    def upload(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(values, order="C")).to(self.device)

    def download(self, array: Tensor) -> np.ndarray:
        return array.cpu().numpy()


class TorchStages(Stages):
    def __init__(
        self, grid: Grid, runs: np.ndarray, views: Mirrored, backend: TorchBackend
    ) -> None:
        self._grid, self._backend = grid, backend
        self._sampled = backend.upload((runs[:, None] + np.arange(min(k.RUN, grid.cells))).ravel())
        self._views = [list(map(backend.upload, weights)) for weights in views]
        self._report = torch.zeros(len(Report))

    @property
    def frame(self) -> Tensor:
        return self._frame.flatten(1)

    @property
    def probability(self) -> Tensor:
        return self._drawn

    def shrink(self, image: Array, levels: Levels) -> None:
        self._home = image.device if isinstance(image, Tensor) else None
        pixels = (torch.tensor(image) if self._home is None else image).float()
        pixels = pixels.to(self._backend.device)[..., :3].permute(2, 0, 1).expand(3, -1, -1)
        self._pixels = (pixels - levels.low) / levels.span
        self._frame = geometry.shrink(self._pixels, self._grid.factor)

    def segment(
        self, state: State, tuning: Tuning, hints: np.ndarray | None, steps: tuple[str, ...]
    ) -> tuple[Array, list[float]]:
        s = in_planes(state, self._grid)
        self._open = torch.ones_like(s.free)
        if hints is not None:
            hinted = self._backend.upload(hints).view_as(s.free)
            self._open = (hinted == 0).float()
            s.free.mul_(self._open)
            self._frame = torch.where(hinted >= Hint.UNSEEN, s.background, self._frame)
        for step in steps:
            getattr(self, step)(state, tuning)
        return self._finish(state, tuning)

    def track(self, state: State, tuning: Tuning) -> None:
        """Fit the illumination and the coordinates, make the background, and plan the next step."""
        if tuning.fit_light:
            tracker.fit_field(self._frame, in_planes(state, self._grid), tuning)
        tracker.track(self.frame, state, tuning, self._sampled)

    def threshold(self, state: State, tuning: Tuning) -> None:
        """The thesis's mask and running mean, in place of the next two steps."""
        s = in_planes(state, self._grid)
        most = (self._frame - s.background).abs().amax(0, True)
        most = functional.pad(most, (1,) * 4, "replicate")
        over = torch.cat([most * tuning.odds, most]) >= tuning.floor
        median = functional.avg_pool2d(over.float(), 3, 1) > 0.5
        self._probability, masked = median.float()
        if tuning.rate:
            s.free[...] = 1 - masked
            s.mean.lerp_(self._frame, tuning.rate * self._open)

    def decide(self, state: State, tuning: Tuning) -> None:
        """Find the active tiles, run the network on them, and sum up the report."""
        s, frame = in_planes(state, self._grid), self._frame
        inputs, self._active = describe(frame, s, tuning)[None], active_cells(frame, s, tuning)
        # By default a GPU rounds a convolution's inputs to ten bits.
        with torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False):
            views = [network(inputs, self._active[None, None], weights) for weights in self._views]
        outputs = torch.stack(views).mean(0)
        logits = object_logits(outputs, inputs)[0, 0] + tuning.bias
        self._probability = self._active * logits.sigmoid()
        self._outputs = doubled(outputs, inputs)[0]
        masked, likeness = (self._probability > 0.5).float(), inputs[0, LIKENESS] / 2
        terms = cell.report_terms(frame, s.background, s.mean, masked, s.free, likeness)
        self._report = torch.stack(terms)[:, ::REPORT_ROWS].mean((1, 2))

    def learn(self, state: State, tuning: Tuning) -> None:
        """Take ghosts into the background, and update the statistics of each cell."""
        decision = self._probability, self._outputs, self._open, self._active
        learning.learn(self._frame, *decision, in_planes(state, self._grid), tuning)

    def _finish(self, state: State, tuning: Tuning) -> tuple[Array, list[float]]:
        scene = self._frame, self._pixels, self._grid.factor, in_planes(state, self._grid)
        self._drawn, shadows = self._probability, self._probability.new_zeros(1)
        if tuning.shadow:
            shadow = (self._outputs[Output.SHADOW] > k.SHADED).float()
            if tuning.shadow == k.SHADOW:
                shadows = k.SHADOW * geometry.enlarge(shadow, *scene, tuning._replace(snap=0))
            else:
                self._drawn = torch.maximum(self._drawn, shadow)
        mask = torch.where(geometry.enlarge(self._drawn, *scene, tuning), 255, shadows).byte()
        if tuning.snap and tuning.rate:
            geometry.renew_detail(*scene, tuning)
        at_home = mask.cpu().numpy() if self._home is None else mask.to(self._home)
        return at_home, self._report.tolist()


def in_planes(state: State, grid: Grid) -> State:
    """Views of the state's arrays, with the cells in rows and columns."""
    shape = grid.rows, grid.columns
    return state._replace(**{name: getattr(state, name).unflatten(-1, shape) for name in PER_CELL})
