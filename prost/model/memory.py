"""Keyframes: past states of the model, for a camera, an illumination or a scene that returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import cv2
import numpy as np

from prost.model.camera_fit import IDENTITY, Landmarks, distance, inv, normalised, reached, warp
from prost.model.cells import Cells
from prost.model.start import orthonormalise_in_place
from prost_kernels.records import PER_CELL, Role, fields

MOST_KEYFRAMES, MOST_BYTES = 24, 32 * 2**20
KEPT = fields(Role.KEYFRAME)  # a keyframe stacks their planes, the mean first
*SPLITS, PLANES = accumulate(math.prod(PER_CELL[name]) for name in KEPT)
SPACING = 0.25  # of the width, between the keyframes of a pan, which must overlap
SAME, FITS = 0.2, 0.45  # misfits: of a second copy; of a keyframe with objects in front of it
BETTER = 0.6  # of the model's misfit, for a keyframe to take its place


@dataclass(eq=False)
class Keyframe:
    planes: np.ndarray  # (PLANES, rows, columns)
    pose: np.ndarray  # from the keyframe to the model. Only a guess: it drifts, and a cut voids it.

    @classmethod
    def of(cls, cells: Cells) -> "Keyframe":
        shape = cells.grid.rows, cells.grid.columns
        return cls(np.vstack([cells.get(name).reshape(-1, *shape) for name in KEPT]), IDENTITY)

    def restore(self, cells: Cells, where: np.ndarray | bool = True) -> None:
        for name, planes in zip(KEPT, np.split(self.planes, SPLITS), strict=True):
            cells.put(name, np.where(where, planes, cells.get(name)))

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(normalised(self.planes[:3]))

    def misfit(self, picture: np.ndarray, transform: np.ndarray) -> float:
        """From 0 to 1: how little of ``picture`` this explains, given a gain."""
        seen = reached(transform, picture.shape)[::3, ::3]
        if seen.mean() < SPACING:
            return 1
        theirs = np.stack([warp(plane, transform)[::3, ::3][seen] for plane in picture])
        ours = self.planes[:3, ::3, ::3][:, seen]
        gain = _gain(theirs, ours)
        errors = np.abs(theirs - gain * ours).mean(axis=0) / (theirs.std(axis=1).mean() + 0.02)
        # Prefer a gain near 1: that keyframe has the right noise and clipping.
        return float(errors.clip(max=1).mean() + 0.1 * np.abs(np.log(gain)).mean())


class Memory:
    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []  # the newest first

    def remember(self, new: Keyframe) -> None:
        mean = new.planes[:3]
        others = [
            old
            for old in self.keyframes
            if _away(old) > SPACING / 2 or old.misfit(mean, old.pose) > SAME
        ]
        self.keyframes = [new, *others][: min(MOST_KEYFRAMES, MOST_BYTES // new.planes.nbytes)]

    def recall(
        self,
        frame: np.ndarray,
        model: Keyframe,
        transform: np.ndarray,
        follow: bool,
        anywhere: bool,
    ) -> tuple[Keyframe, np.ndarray] | None:
        """One that explains the frame much better than ``model``, and its place in the frame.

        ``transform`` is the model's place. Those elsewhere are searched only if ``anywhere``.
        """
        seen, best = Landmarks(normalised(frame)), None
        least = min(FITS, BETTER * model.misfit(frame, transform))
        for old in self.keyframes:
            guesses = [transform @ old.pose] if _away(old) < SPACING else []
            if follow and anywhere and (guess := old.landmarks.search(seen)) is not None:
                guesses.append(guess)
            for guess in guesses:
                found = old.landmarks.follow(seen, guess, guess, True)[0] if follow else IDENTITY
                if (misfit := old.misfit(frame, found)) < least:
                    least, best = misfit, (old, found)
        return best

    def move(self, cells: Cells, move: np.ndarray) -> np.ndarray:
        """Move the model along. Gives the new cells that no keyframe has."""
        shape, state = (cells.grid.rows, cells.grid.columns), cells.state
        last, leaving = self.keyframes[0] if self.keyframes else None, ~reached(inv(move), shape)
        if not last or _away(last) > SPACING or _share(last, leaving) < 0.5:
            self.remember(Keyframe.of(cells))
        self.repose(move)
        places, new = np.arange(cells.grid.cells).reshape(shape), ~reached(move, shape)
        origin = warp(places.astype(np.float32), move, cv2.INTER_NEAREST).astype(np.intp)
        cells.put("mean", np.stack([warp(p, move, cv2.INTER_CUBIC) for p in cells.get("mean")]))
        for name in fields(Role.WARPED):
            # New cells copy the nearest old one. The basis would lose its rank by that.
            source = np.where(new, places, origin) if name == "basis" else origin
            planes = cells.backend.download(getattr(state, name)).take(source, axis=-1)
            cells.put(name, planes * ~new if name in fields(Role.COUNTER) else planes)
        orthonormalise_in_place(state.basis)
        state.turn[...] = state.detail[...] = 0
        cells.take(new)
        known = next((each for each in self.keyframes if _share(each, new) > 0.5), None)
        return new & ~_fill(cells, new, known) if known else new

    def repose(self, move: np.ndarray) -> None:
        for keyframe in self.keyframes:
            pose = inv(move) @ keyframe.pose
            keyframe.pose = pose / np.abs(pose).max()


def _fill(cells: Cells, new: np.ndarray, keyframe: Keyframe) -> np.ndarray:
    """Give new cells what the keyframe has of them, if it still fits. Gives those cells."""
    mean, guess = cells.get("mean"), keyframe.pose
    pose, share = keyframe.landmarks.follow(Landmarks(normalised(mean)), guess, guess)
    if not share or keyframe.misfit(mean, pose) > FITS:
        return np.zeros_like(new)
    keyframe.pose, back = pose, inv(pose)
    known, inside = np.stack([warp(p, back) for p in keyframe.planes]), reached(back, new.shape)
    known[:3] *= _gain(mean[:, inside][:, ::9], known[:3, inside][:, ::9])[..., None]
    Keyframe(known, IDENTITY).restore(cells, new & inside)
    return new & inside


def _away(keyframe: Keyframe) -> float:
    return distance(keyframe.pose, IDENTITY, keyframe.planes.shape) / keyframe.planes.shape[2]


def _share(keyframe: Keyframe, cells: np.ndarray) -> float:
    """How much of these cells of the model the keyframe has."""
    if not cells.any() or _away(keyframe) > 1:
        return 0
    return reached(inv(keyframe.pose), cells.shape)[cells].mean()


def _gain(theirs: np.ndarray, ours: np.ndarray) -> np.ndarray:
    return np.median((np.abs(theirs) + 0.01) / (np.abs(ours) + 0.01), axis=1, keepdims=True)
