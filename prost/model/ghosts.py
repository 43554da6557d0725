"""Ghosts, judged by their whole outline. The network takes faint ones for objects."""

import cv2
import numpy as np

from prost.backends.interface import Tuning
from prost.model.cells import Cells
from prost_kernels.constants import CONFIRMED, STILL_NOISE, STILL_SHARE
from prost_kernels.records import Role, fields

# Differences of colour are summed over the channels, and x contrast.
PLAIN = 0.12  # a larger residual is part of a blob even outside the mask
UNREST, NOISE = 2, 8  # x a cell's unrest: what is added to that, and what suffices in the mask
FAINT = 0.3  # under this residual, texture can outweigh the outline, so no margin is asked
RATIO = 1.2, 1.5  # the model's edge over the frame's, for a new background and a confirmed one
HIDDEN = 0.2  # where a blob runs on into the mask, a step in the frame that excuses it
LIKE = 0.3  # of its residual; with less, the mask there is only a margin that the network adds
LEAST_EVIDENCE, SHARE = 4, 0.05  # in all; or, if that is less, for each piece of outline
# On a plain ground the fit hides a ghost by flattening the whole mean. To divide by a gain under
# this would turn the frame's noise into a pattern.
FLATTENED = 0.6
SQUARE = np.ones((3, 3), np.uint8)
WAYS = np.array([[0, 1], [1, 0], [0, -1], [-1, 0]])


def take_ghosts(cells: Cells, tuning: Tuning, hints: np.ndarray | None) -> None:
    """Take still blobs into the background, if their outline is in the model and not in view."""
    wait, contrast = tuning.pace * tuning.ghost_wait, tuning.contrast
    # The network may have removed only a part of a ghost, whose rest it then takes for an object.
    new = cells.get("confirmed") < min(3 * wait, CONFIRMED)
    beside = cv2.dilate(new.view(np.uint8), SQUARE) > new
    waited = (cells.get("held") >= wait) | beside
    if not waited.any():
        return
    residual, unrest = cells.get("frame") - cells.get("background"), cells.get("unrest")
    size = _size(residual)
    unchanged = _size(residual - cells.get("recent")) < STILL_SHARE * size + STILL_NOISE * contrast
    if hints is not None:
        unchanged &= hints.reshape(waited.shape) == 0
    plain = size > PLAIN * contrast + UNREST * unrest
    faint = (size > NOISE * unrest) & ((cells.get("held") > 0) | beside)
    still = unchanged & (plain | faint)
    count, labels = cv2.connectedComponents(still.view(np.uint8), connectivity=4)
    blobs = np.asarray(labels, np.int32)
    due = np.bincount(blobs[still & waited], minlength=count) > 0
    if not due.any():
        return
    rim = np.flatnonzero(still > cv2.erode(still.view(np.uint8), SQUARE))
    own, evidence = _evidence(cells, still, rim[due[blobs.take(rim)]], size, contrast)
    needed = np.minimum(LEAST_EVIDENCE, SHARE * np.bincount(blobs.take(own), minlength=count))
    is_ghost = np.bincount(blobs.take(own), evidence, count) > needed
    if is_ghost.any():
        taken = is_ghost[blobs]  # and its blurred edge, but nothing of an object that touches it
        taken |= unchanged & ~plain & (cv2.dilate(taken.view(np.uint8), SQUARE) > 0)
        if cells.gain().mean() < FLATTENED:
            cells.keep_illumination()
        cells.put("mean", cells.get("mean") + taken * residual / cells.gain())
        for name in fields(Role.GHOST):
            cells.put(name, cells.get(name) * ~taken)


def _evidence(
    cells: Cells, still: np.ndarray, rim: np.ndarray, size: np.ndarray, contrast: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each piece of outline's cell, and its evidence: 1 for a ghost, and -1 for an object.

    A piece compares the cell one step inside with the cell two steps outside.
    """
    y, x = np.divmod(rim, still.shape[1])

    def away(steps: int) -> np.ndarray:
        down, right = steps * WAYS.T[..., None]
        return np.ravel_multi_index((y + down, x + right), still.shape, mode="clip")

    pieces = ~still.take(away(1))
    own, inside, outside = (away(steps)[pieces] for steps in (0, -1, 2))
    inside = np.where(still.take(inside), inside, own)  # a thin blob has no other
    now, then = (
        _size(each.take(inside, 1) - each.take(outside, 1))
        for each in (cells.get(name).reshape(3, -1) for name in ("frame", "background"))
    )
    sure = cells.get("confirmed").take(own) >= CONFIRMED
    faint = size.take(inside) < FAINT * contrast
    noise = np.minimum(STILL_NOISE * contrast, size.take(inside) / 4)
    margin = np.where(sure, RATIO[1] - 1, RATIO[0] - 1) * now + noise
    evidence = (then - now - margin * (sure | ~faint)) / (then + now + noise + 1e-9)
    # A blob that runs on into moving cells of its own colour is part of a slow object.
    slow = -1 / (1 + ~sure * (now / (HIDDEN * contrast)) ** 2)
    masked = cells.get("probability").take(outside) > 0.5
    return own, np.where(masked & (size.take(outside) > LIKE * size.take(inside)), slow, evidence)


def _size(channels: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(channels[0]) + np.abs(channels[1]) + np.abs(channels[2]))
