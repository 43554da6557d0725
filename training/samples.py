"""Samples from the real model as it runs on a scene, so that the network meets its own mistakes."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch

from prost.backends.cpu import CpuBackend, CpuStages
from prost.backends.interface import Array, Grid, Mirrored, State, Tuning
from prost.backends.reference.describe import describe
from prost.backends.reference.stages import in_planes
from prost.model.ahead import start_ahead
from prost.model.background import Model, convert
from prost.settings_files import load_settings
from prost_kernels.constants import TILE
from training.labels import grown, labels
from training.pictures import SHAPE, log_uniform
from training.scenes import Scene, Truth, draw_kind
from training.troubles import MOTIONS

INPUT_STEPS = 32  # of an input's unit, as int8
SPACING = 6  # frames for each sample
MISTAKES = 4  # and at most so many more of a scene, of the frames that follow a false blob
LOOKING_AHEAD = 0.1  # the share of the models that start so
SETTLED = 0.06, 0.24  # and that have settled first, on a still ground and on one that moves
SETTLING = 60  # frames at the fastest rate, which teach as much as 300 at the usual one


class Samples(NamedTuple):
    inputs: np.ndarray  # int8 (count, rows, columns, INPUTS)
    active: np.ndarray  # uint8 (count, rows, columns): 255 in the active tiles
    objects: np.ndarray  # like that, 255 for sure
    weights: np.ndarray  # like that
    miss_costs: np.ndarray  # like that; they multiply the weights of objects
    others: np.ndarray  # 255 for sure in GUARD, STALE and SHADOW: (count, 3, rows / 2, columns / 2)


class _Watched(CpuStages):
    """Keeps the network's inputs, by their definition, while `wanted` is set."""

    wanted = False

    def segment(
        self, state: State, tuning: Tuning, hints: np.ndarray | None, steps: tuple[str, ...]
    ) -> tuple[Array, list[float]]:
        if self.wanted:
            super().segment(state, tuning, hints, steps[:1])  # the inputs follow from tracking
            self._keep(state, tuning)
        return super().segment(state, tuning, hints, steps[self.wanted :])

    def _keep(self, state: State, tuning: Tuning) -> None:
        planes = in_planes(convert(state, torch.from_numpy), Grid(*SHAPE, 1))
        self.inputs = describe(torch.from_numpy(self.frame).view(3, *SHAPE), planes, tuning)
        self.pictures = [
            cv2.merge(list(p.reshape(3, *SHAPE))) for p in (self.frame, state.background)
        ]
        self.contrast = tuning.contrast


class _Backend(CpuBackend):
    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored) -> _Watched:
        self.watched = _Watched(grid, rank, runs, views)
        return self.watched


class Run:
    """A scene, and a model that is started from its first frame, by looking ahead, or settled."""

    def __init__(
        self,
        random: np.random.Generator,
        weights: list[np.ndarray],
        family: str,
        nuisances: Collection[str],
        **changes: Any,
    ) -> None:
        moves, start = any(make.__name__ in nuisances for make, _ in MOTIONS), random.random()
        self.ahead, self.settled = start > 1 - LOOKING_AHEAD, start < SETTLED[moves]
        self.first = SETTLING + 10 if self.settled else 1  # of the frames that count
        count = self.first + int(log_uniform(random, 35 if self.settled else 18, 75))
        self.scene = Scene(random, count, family, nuisances, not self.ahead)
        self.interval = log_uniform(random, 1, 2.5 if self.settled else 6) / 30
        changes = {
            "working_pixels": SHAPE[0] * SHAPE[1],
            "scene_changes": False,
            "sharp_edges": False,
            "stabilise": "pan" in self.scene.nuisances,
            "batch_frames": 12,  # fewer than in use, to save time
            "init_frames": SETTLING if self.settled else 200,
        } | changes
        backend = _Backend()
        settings = load_settings("default", changes)
        self.model = Model(self.scene.frames[0].shape, settings, backend, weights=weights)
        self.stages = backend.watched

    def frames(self) -> Iterator[int]:
        """Call `apply` for each of these."""
        if self.ahead:
            start_ahead(self.model, self.scene.frames)
        for time in range(len(self.scene.frames)):
            if self.settled and time == SETTLING:
                self.model.age += 1000
            yield time

    def apply(self, time: int) -> np.ndarray:
        """The mask, true on objects."""
        slow = min(time, SETTLING) * self.settled
        seconds = slow / 6 + (time - slow) * self.interval
        return self.model.apply(self.scene.frames[time], -1, seconds)[0] > 0


def sample_scene(seed: list[int], weights: list[np.ndarray]) -> list[tuple[np.ndarray, ...]]:
    """Each sample has the fields of `Samples`."""
    random = np.random.default_rng(seed)
    changes = {
        "rank": int(random.choice([4, 6, 6])),
        "noise_floor": random.choice(
            [0.005, 0.008, 0.015], p=[0.8, 0.12, 0.08]
        ),  # as saved models have
    }
    if random.random() < 0.4:  # some ghosts stay, so that there are enough to learn from
        changes["ghost_frames"] = 40
    run = Run(random, weights, *draw_kind(random), **changes)
    stages, times = run.stages, np.arange(run.first, len(run.scene.frames))
    later = times**0.4  # most of a video's frames meet a settled model
    chosen = random.choice(times, 3 + len(times) // SPACING, replace=False, p=later / later.sum())
    samples, mistaken, mistakes = [], False, 0
    for time in run.frames():
        stages.wanted = mistaken or time in chosen
        if stages.wanted and random.random() < 0.25:
            _mislead(run.model.state, random)
        mask = run.apply(time)[:: run.scene.fine, :: run.scene.fine]
        if stages.wanted and stages.work.tiles.any():
            samples.append(_sample(run, time))
        mistaken = time >= run.first and mistakes < MISTAKES and (draw := random.random()) < 0.25
        if mistaken:
            mistaken = 300 * draw < int(mask[grown(run.scene.cover(time), 7) == 0].sum())
        mistakes += mistaken
    return samples


def _sample(run: Run, time: int) -> tuple[np.ndarray, ...]:
    stages, truth = run.stages, run.scene.truth(time)
    if run.model.last.transform is not None:
        truth = Truth(*(run.model.camera.to_model(plane, 1) for plane in truth))
    inputs = (
        (stages.inputs * INPUT_STEPS)
        .round_()
        .clamp_(-127, 127)
        .char()
        .permute(1, 2, 0)
        .contiguous()
    )
    active = np.kron(stages.work.tiles, np.full((TILE, TILE), 255, np.uint8))
    objects, weights, costs, others = labels(truth, *stages.pictures, stages.contrast)  # type: ignore[call-arg]
    weights *= (active > 0) & (stages.work.open.reshape(SHAPE) > 0)
    return inputs.numpy(), active, objects, weights, costs, others


def _mislead(state: State, random: np.random.Generator) -> None:
    """Forget the last verdict, or let it spill over, so that the network does not rely on it."""
    probability, held = state.probability.reshape(SHAPE), state.held.reshape(SHAPE)
    if random.random() < 0.5:
        probability[:] = held[:] = 0
    else:
        spilt = np.roll(probability, random.integers(-16, 17, 2), (0, 1))
        np.maximum(probability, spilt, out=probability)
        np.maximum(held, (spilt > 0.5) * log_uniform(random, 1, 500), out=held)
