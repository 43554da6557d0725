"""Ghosts, judged by their whole outline. The network sees too little of a large one."""

from collections.abc import Sequence

import cv2
import numpy as np

from prost.backends.interface import Tuning
from prost.model.cells import Cells
from prost_kernels.constants import CONFIRMED, STILL_NOISE, STILL_SHARE
from prost_kernels.records import Role, fields

# Differences of colour are summed over the channels, and x contrast.
LEAST_DIFFERENCE = 0.12
UNREST = 2  # x a cell's unrest is added to that
LEAST_CELLS = 6  # of a blob, that have been in the mask for the wait
RATIO = 1.2, 1.5  # the model's edge over the frame's, for a new background and a confirmed one
HIDDEN = 0.2  # where a blob runs on into the mask, a step in the frame that excuses it
LEAST_EVIDENCE = 4
WAYS = np.array([[0, 1], [1, 0], [0, -1], [-1, 0]])


def take_ghosts(cells: Cells, tuning: Tuning, hints: np.ndarray | None) -> None:
    """Take still blobs into the background, if their outline is in the model and not in view."""
    waited = cells.get("held") >= tuning.pace * tuning.ghost_wait
    if np.count_nonzero(waited) < LEAST_CELLS:
        return
    frame, background, contrast = cells.get("frame"), cells.get("background"), tuning.contrast
    planes = frame, background, cells.get("recent"), cells.get("unrest")
    some = np.flatnonzero(waited)  # most of what waits is moving, which these few cells show
    few = [plane.reshape(*plane.shape[:-2], -1).take(some, -1) for plane in planes]
    if np.count_nonzero(_stillness(few, contrast)[1]) < LEAST_CELLS:
        return
    unchanged, settled = _stillness(planes, contrast)
    if hints is not None:
        opened = hints.reshape(waited.shape) == 0
        unchanged, settled = unchanged & opened, settled & opened
    count, labels = cv2.connectedComponents(settled.view(np.uint8), connectivity=4)
    blobs = np.asarray(labels, np.int32)
    due = np.bincount(blobs[settled & waited], minlength=count) >= LEAST_CELLS
    if not due.any():
        return

    # Each piece of outline compares the cell one step inside with the cell two steps outside.
    rim = np.flatnonzero(settled > cv2.erode(settled.view(np.uint8), np.ones((3, 3))))
    y, x = np.divmod(rim[due[blobs.take(rim)]], waited.shape[1])

    def away(steps: int) -> np.ndarray:
        down, right = steps * WAYS.T[..., None]
        return np.ravel_multi_index((y + down, x + right), waited.shape, mode="clip")

    pieces = ~settled.take(away(1))
    own, inside, outside = (away(steps)[pieces] for steps in (0, -1, 2))
    now, then = (
        _size(each.reshape(3, -1).take(inside, 1) - each.reshape(3, -1).take(outside, 1))
        for each in (frame, background)
    )
    noise = STILL_NOISE * contrast
    sure = cells.get("confirmed").take(own) >= CONFIRMED
    evidence = (then - np.where(sure, RATIO[1], RATIO[0]) * now - noise) / (then + now + noise)
    # A blob that runs on into moving cells of its own colour is part of a slow object.
    slow = -1 / (1 + ~sure * (now / (HIDDEN * contrast)) ** 2)
    evidence = np.where(cells.get("probability").take(outside) > 0.5, slow, evidence)
    is_ghost = np.bincount(blobs.take(own), evidence, count) > LEAST_EVIDENCE
    if is_ghost.any():
        taken = unchanged & (cv2.dilate(is_ghost[blobs].view(np.uint8), np.ones((3, 3))) > 0)
        cells.put("mean", cells.get("mean") + taken * (frame - background) / cells.gain())
        for name in fields(Role.GHOST):
            cells.put(name, cells.get(name) * ~taken)


def _stillness(planes: Sequence[np.ndarray], contrast: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the residual has not changed, and where it is large as well."""
    frame, background, recent, unrest = planes
    residual = frame - background
    size = _size(residual)
    unchanged = _size(residual - recent) < STILL_SHARE * size + STILL_NOISE * contrast
    return unchanged, unchanged & (size > LEAST_DIFFERENCE * contrast + UNREST * unrest)


def _size(channels: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(channels[0]) + np.abs(channels[1]) + np.abs(channels[2]))
