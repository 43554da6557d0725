"""Samples from the real model as it runs on a scene, so that the network meets its own mistakes."""

from typing import Any, NamedTuple

import cv2
import numpy as np
import torch

from prost.backends.cpu import CpuBackend, CpuStages
from prost.backends.interface import Grid, State, Tuning, Views
from prost.backends.reference.describe import describe
from prost.backends.reference.stages import in_planes
from prost.model.background import Model, convert
from prost.settings_files import load_settings
from prost_kernels.constants import CONFIRMED
from training.pictures import spread
from training.scenes import SHAPE, Scene, Truth

INPUT_STEPS = 32  # of an input's unit, as int8
USUAL_WEIGHT = 5  # of a cell
SAMPLES = 9  # of one scene, at random
MISTAKES = 4  # and at most so many more, of the frames that follow a false blob


class Samples(NamedTuple):
    inputs: np.ndarray  # int8 (count, rows, columns, INPUTS)
    objects: np.ndarray  # uint8 (count, rows, columns), 255 for sure
    weights: np.ndarray  # uint8, like the objects
    others: np.ndarray  # 255 for sure in GUARD, STALE and SHADOW: (count, 3, rows / 2, columns / 2)


class _Watched(CpuStages):
    """Keeps the network's inputs, by their definition, while `wanted` is set."""

    wanted = False

    def decide(self, state: State, tuning: Tuning) -> None:
        if self.wanted:
            planes = in_planes(convert(state, torch.from_numpy), Grid(*SHAPE, 1))
            self.inputs = describe(torch.from_numpy(self.frame).view(3, *SHAPE), planes, tuning)
            self.background = cv2.merge(list(planes.background.numpy()))
            self.contrast = tuning.contrast
        super().decide(state, tuning)


class _Backend(CpuBackend):
    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Views) -> _Watched:
        self.watched = _Watched(grid, rank, runs, views)
        return self.watched


def sample_scene(seed: list[int], weights: list[np.ndarray]) -> Samples:
    random = np.random.default_rng(seed)
    frames = int(spread(random, 18, 80))
    scene, backend = Scene(random, frames), _Backend()
    changes: dict[str, Any] = {
        "scene_changes": False,
        "stabilise": False,
        "rank": int(random.choice([4, 6])),
    }
    changes["noise_floor"] = random.choice([0.008, 0.015], p=[0.85, 0.15])  # as version 1 had
    if scene.stage.bare and random.random() < 0.3:
        changes["sensitivity"] = random.uniform(0.5, 0.95)
    if random.random() < 0.4:  # some ghosts stay, so that there are enough to learn from
        changes["ghost_frames"] = 40
    settings = load_settings("default", changes)
    model = Model((*SHAPE, 3), settings, backend, weights=weights)
    stages = backend.watched
    # A slow camera's model soon is as settled as a fast one's after minutes.
    interval = spread(random, 1, 6) / 30
    frames += 45 * bool(scene.motions and random.random() < 0.6)  # time for a false blob to settle
    later = np.arange(1, frames) ** 0.5  # most of a video's frames meet a settled model
    chosen = 1 + random.choice(frames - 1, SAMPLES, replace=False, p=later / later.sum())
    samples, read_ahead = [], not scene.actors and random.random() < 0.3
    mistaken, mistakes = False, 0
    for time in range(chosen.max() + 1):
        stages.wanted = mistaken or time in chosen
        if stages.wanted and random.random() < 0.35:
            _mislead(model.state, random)
        if time == 1 and read_ahead:
            model.state.confirmed[:] = CONFIRMED
        frame = scene.next_frame()
        mask = model.apply(frame, -1, time * interval)[0]
        if stages.wanted:
            inputs = (stages.inputs * INPUT_STEPS).round().clamp(-127, 127).char()
            labels = _labels(
                scene.truth(), frame / np.float32(255), stages.background, stages.contrast
            )
            samples.append((inputs.permute(1, 2, 0).numpy(), *labels))
        false_cells = np.count_nonzero(mask[_grown(scene.cover, 7) == 0])
        mistaken = mistakes < MISTAKES and random.random() < min(false_cells / 500, 0.25)
        mistakes += mistaken
    return Samples(*map(np.stack, zip(*samples, strict=True)))


def _mislead(state: State, random: np.random.Generator) -> None:
    """Forget the last verdict, or let it spill over, lest the network lean on it."""
    belief, held = state.belief.reshape(SHAPE), state.held.reshape(SHAPE)
    if random.random() < 0.5:
        belief[:] = held[:] = 0
    else:
        spilt = np.roll(belief, random.integers(-16, 17, 2), (0, 1))
        np.maximum(belief, spilt, out=belief)
        np.maximum(held, (spilt > 0.5) * spread(random, 1, 500), out=held)


def _grown(plane: np.ndarray, size: int) -> np.ndarray:
    return cv2.dilate(plane.astype(np.float32), np.ones((size, size), np.uint8))


def _labels(
    truth: Truth, frame: np.ndarray, background: np.ndarray, contrast: float
) -> tuple[np.ndarray, ...]:
    def apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.maximum.reduce(cv2.split(cv2.absdiff(first, second))) / contrast

    def halved(plane: np.ndarray) -> np.ndarray:
        return cv2.resize(plane.astype(np.float32), None, None, 0.5, 0.5, cv2.INTER_AREA)

    # An object that fills no cell still has one that is sure.
    objects = truth.cover / np.maximum(_grown(truth.cover, 5), 0.2)
    objects = (2 * objects - 0.5).clip(0, 1)
    near, shadow = _grown(objects > 0.3, 3) > 0, truth.shadow > 0.12
    shows = apart(frame, background) > 0.04  # what is parked does not: it is in both
    wrong = (apart(truth.empty, background) > 0.07) & shows & truth.calm & ~shadow
    stale = halved(wrong) * (halved(near) == 0)
    others = np.stack([halved(near) > 0, stale > 0.3, halved(shadow & (objects < 0.5))])
    # A small object, and the cells around it, count for more than their area.
    small = (1 - cv2.blur(objects, (13, 13)) * 169 / 40).clip(0, 1) * (_grown(objects, 7) > 0.5)
    # So does restless background: a long video has far more of it than of objects.
    counts = np.where(truth.calm, 1 + 12 * small, 1 + 2 * (_grown(objects, 7) == 0))
    # And what shows, over what must be guessed from a shape: real shapes are other than these.
    counts += shows & ((objects > 0.5) | shadow | wrong)
    # To ask for an object that hardly shows would teach the network to invent some.
    blobs = cv2.connectedComponents((objects > 0.1).view(np.uint8))[1]
    areas = np.bincount(blobs.ravel()).clip(min=1)
    least = np.interp(areas, (20, 300, 2000), (0.03, 0.06, 0.16))  # or surf would pass for a coat
    difference = apart(frame, truth.empty)
    shares = np.bincount(blobs.ravel(), (difference > least[blobs]).ravel()) / areas
    counts *= (blobs == 0) | (shares[blobs] > 0.3)
    # So would the parts of a large one that do not show: a dark cupboard would join a coat.
    unseen = cv2.blur(np.minimum(difference, apart(frame, background)), (5, 5)) < 0.035
    counts *= np.where((blobs > 0) & (areas[blobs] > 250) & unseen, 0.4, 1)
    labels = 255 * objects, USUAL_WEIGHT * counts, 255 * others
    return tuple(planes.round().astype(np.uint8) for planes in labels)
