"""The empty scene, pieced together from frames that may all hold objects.

Each tile takes one frame. A frame has a low cost there if a few others look the same, if it has no
outline that others lack, and if it joins the neighbouring tiles without a seam. How long it was
seen counts for little, so someone who stands for most of the time is left out.

Pictures are float32 (rows, columns, 3), with the scene's contrast scaled to 1.
"""

import cv2
import numpy as np

CELLS = 160 * 120  # the size that the numbers below are for; larger frames are shrunk to it
TILE = 6  # cells; smaller than the gaps in a crowd, and large enough to have a texture
ALIKE = 0.05  # pictures that differ by less show the same thing
FAINT = 0.002  # weaker texture is rounding
SPAN = 3  # cells across which a blurred outline makes its step
# Costs, where a colour that no other frame has costs 1. Texture weighs more, as leaves agree in
# colour by chance. An outline weighs most, as it must outweigh all the tiles inside it.
TEXTURE, SEAM, OUTLINE, PASSING = 4, 2, 40, 8
RECURS = 1.5  # an unlikeness that takes both the same colour and the same texture


def clean_picture(frames: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The empty scene behind ``frames``, which are in one light and count only where ``inside``."""
    step = max(1, round((frames[0].size / 3 / CELLS) ** 0.5))
    # The root makes dark clothes differ from dark furniture.
    tones = np.stack([cv2.blur(frame, (step, step))[::step, ::step] for frame in frames])
    tones = np.sqrt(2 * tones.clip(min=0) + ALIKE)
    seams = [_seams(tones), _seams(tones.swapaxes(1, 2))]
    ranks = np.arange(1, len(frames), dtype=np.float32) ** -2
    unlike = unlikeness(tones)
    rarity = np.sort(unlike)[..., 1:] @ (ranks / ranks.sum())
    rarity += PASSING * _passes(unlike < RECURS)
    rarity[~tiles(inside[:, ::step, ::step]).all(axis=-1)] = 10 * OUTLINE
    changes = np.pad(unlike.diagonal(1, -2, -1), ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
    steady = np.exp(-np.minimum(changes[..., 1:], changes[..., :-1]) / 2)
    choice = _cheapest(rarity, seams)
    for _ in range(2):  # outlines are judged against a picture, and the first one is rough
        evidence = tiles(_outlines(tones, _mosaic(tones, choice, TILE))).mean(axis=-1)
        # A passing object hides an edge now and then. Only a steady view proves an outline.
        cost = rarity + OUTLINE * np.maximum(evidence, evidence * steady)
        choice = _cheapest(cost, seams)
    return _mosaic(frames, choice, TILE * step)


def tiles(frames: np.ndarray, size: int = TILE) -> np.ndarray:
    """(tile rows, tile columns, frames, the values of a tile), of planes or of pictures."""
    count, rows, columns = frames.shape[:3]
    margins = (0, 0), (0, -rows % size), (0, -columns % size), (0, 0)
    whole = np.pad(frames.reshape(count, rows, columns, -1), margins, "symmetric")
    split = whole.reshape(count, whole.shape[1] // size, size, whole.shape[2] // size, -1)
    return split.transpose(1, 3, 0, 2, 4).reshape(*split.shape[1::2], count, -1)


def correlations(frames: np.ndarray, size: int = TILE) -> np.ndarray:
    """For each tile and pair of frames, near 1 if they show one texture, in whatever light."""
    greys = (cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) for frame in frames)
    fine = tiles(np.stack([grey - cv2.blur(grey, (5, 5)) for grey in greys]), size)
    fine = fine / np.sqrt((fine**2).sum(axis=-1, keepdims=True) + (size * FAINT) ** 2)
    return fine @ fine.swapaxes(-1, -2)


def unlikeness(frames: np.ndarray) -> np.ndarray:
    """For each tile and pair of frames, how they differ in colour and in texture."""
    colour = _apart(tiles(frames))  # a bare wall has no texture, but agrees far better than leaves
    return colour + TEXTURE * np.minimum(1 - correlations(frames).clip(min=0), 5 * colour)


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each cell, the mean over the channels."""
    return cv2.transform(cv2.absdiff(first, second), np.full((1, 3), 1 / 3))


def _passes(alike: np.ndarray) -> np.ndarray:
    """Whether a tile's content comes once and goes again, as a plainly dressed passer-by does."""
    arrivals = (alike[..., 1:] > alike[..., :-1]).sum(axis=-1)
    return np.asarray((arrivals == 1) & ~alike[..., 0] & ~alike[..., -1])


def _mosaic(frames: np.ndarray, choice: np.ndarray, size: int) -> np.ndarray:
    rows, columns = np.indices(frames.shape[1:3])
    return frames[choice[rows // size, columns // size], rows, columns]


def _apart(values: np.ndarray) -> np.ndarray:
    """(..., frames, frames) for (..., frames, values). It grows as a logarithm."""
    values = values / np.float32(ALIKE * values.shape[-1] ** 0.5)
    squares = (values**2).sum(axis=-1, keepdims=True)
    result = -2 * values @ values.swapaxes(-1, -2)
    result += squares + 1
    result += squares.swapaxes(-1, -2)
    return np.log(result.clip(min=1, out=result), out=result)


def _seams(frames: np.ndarray) -> np.ndarray:
    """For each border between a tile and the one below, the cost of each pair of frames."""
    borders = np.arange(TILE, frames.shape[1], TILE)
    strips = np.concatenate([frames[:, borders - 1], frames[:, borders]], axis=-1)
    strips = np.pad(strips, ((0, 0), (0, 0), (0, -strips.shape[2] % TILE), (0, 0)), "symmetric")
    shape = len(frames), len(borders), strips.shape[2] // TILE, 6 * TILE
    return SEAM * _apart(strips.reshape(shape).transpose(1, 2, 0, 3))


def _outlines(frames: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """Positive along the outline of an object in a frame, negative along one in ``picture``.

    Where the two agree on one side only, the object is in the one that makes the larger step.
    """
    evidence = np.zeros(frames.shape[:3], np.float32)
    for axis in np.flatnonzero(np.array(picture.shape[:2]) > SPAN):
        parts = slice(-SPAN), slice(SPAN, None), slice(SPAN // 2, SPAN // 2 - SPAN)
        near, far, middle = ((slice(None),) * axis + (part,) for part in parts)
        other = distance(picture[near], picture[far])
        for frame, plane in zip(frames, evidence, strict=True):
            apart, own = distance(frame, picture), distance(frame[near], frame[far])
            less, more = np.minimum(apart[near], apart[far]), np.maximum(apart[near], apart[far])
            one_sided = np.maximum(1 - (2 * less + ALIKE) / (more + FAINT), 0)
            plane[middle] += one_sided * (own - other) / (own + other + ALIKE)
    return evidence


def _cheapest(cost: np.ndarray, seams: list[np.ndarray]) -> np.ndarray:
    """Each tile's frame, by tree-reweighted belief propagation down, up, right and left."""
    messages = np.zeros((2, 2, *cost.shape), np.float32)  # by axis, then by direction
    for axis in (0, 1) * 3:
        own = (cost + messages[1 - axis].sum(axis=0)).swapaxes(0, axis)
        for way in (1, -1):
            sent, met = messages[axis].swapaxes(1, 1 + axis)[::way, ::way]
            for line, seam in enumerate(seams[axis][::way]):
                belief = (own[::way][line] + sent[line] - met[line])[:, :, None] / 2
                sent[line + 1] = (belief + seam).min(axis=1) - belief.min(axis=1)
    return (cost + messages.sum(axis=(0, 1))).argmin(axis=-1)
