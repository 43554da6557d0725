"""What the network should say of a frame, and how much each cell counts."""

import cv2
import numpy as np

from training.scenes import Truth

USUAL_WEIGHT = 5  # of a cell, as uint8
AREAS = 20, 300, 2000  # of an object, in cells
# An object of that area must differ from the ground by the less of two amounts to be asked for.
# Asking for one that does not show would teach the network to invent some.
PLAIN = 0.03, 0.06, 0.16  # x contrast; a large one needs more, or surf would be marked
NOISES, FLOORS = (3, 4, 8), (0.007, 0.02, 0.07)  # x the noise around it, but at least x contrast
# Missing a cell of a small, faint object on a quiet ground costs this many false cells. Such an
# object's outline is a guess, and to a user it is lost if too little of it is drawn.
MISS_COST = 4


def grown(plane: np.ndarray, size: int) -> np.ndarray:
    return cv2.dilate(plane.astype(np.float32), np.ones((size, size), np.uint8))


def object_cells(cover: np.ndarray) -> np.ndarray:
    """From 0 to 1. An object that fills no cell still has one that is sure."""
    return (2 * cover / np.maximum(grown(cover, 5), 0.2) - 0.5).clip(0, 1)


def labels(
    truth: Truth, frame: np.ndarray, background: np.ndarray, contrast: float
) -> tuple[np.ndarray, ...]:
    """As uint8: the objects, their weights, the costs of a miss, and GUARD, STALE and SHADOW."""

    def apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.maximum.reduce(cv2.split(cv2.absdiff(first, second))) / contrast

    def halved(plane: np.ndarray) -> np.ndarray:
        return cv2.resize(plane.astype(np.float32), None, None, 0.5, 0.5, cv2.INTER_AREA)

    objects, shadow, calm = object_cells(truth.cover), truth.shadow > 0.12, truth.calm > 0.5
    near, around = grown(objects > 0.3, 3) > 0, grown(objects, 7)
    residual, difference = apart(frame, background), apart(frame, truth.empty)
    ghosts = truth.ghosts > 0.3
    clear = (~(near | shadow | ghosts)).astype(np.float32) + 1e-3
    noise = np.sqrt(
        cv2.blur(clear * np.minimum(residual, 0.3) ** 2, (21, 21)).clip(0)
        / cv2.blur(clear, (21, 21))
    )

    faint = np.clip(NOISES[0] * noise, FLOORS[0], 0.07)
    error = apart(truth.empty, background)
    shows = residual > np.minimum(faint, 0.04)  # what is parked does not: it is in both
    wrong = (calm & (error > 0.07) & (residual > 0.04) | ghosts & (error > faint) & shows) & ~shadow
    stale = halved(wrong) * (halved(near) == 0)
    others = np.stack([halved(near) > 0, stale > 0.3, halved(shadow & (objects < 0.5))])

    # A small object, and the cells around it, count for more than their area.
    small = 12 * (1 - cv2.blur(objects, (13, 13)) * 169 / 40).clip(0, 1) * (around > 0.5)
    small *= min(1, 1 / (small.mean() + 1e-6))  # or a swarm would outweigh all other pictures
    # So does restless background: a long video has far more of it than of objects.
    weights = np.where(calm, 1 + small, 1 + small / 2 + 2 * (around == 0))
    # And what shows, over what must be guessed from a shape: real shapes are other than these.
    weights += (residual > 0.04) & ((objects > 0.5) | shadow | wrong)

    blobs = cv2.connectedComponents((objects > 0.1).view(np.uint8))[1].astype(np.intp)
    areas = np.bincount(blobs.ravel()).clip(min=1)
    plain, noises, floors = (
        np.interp(areas, AREAS, each)[blobs] for each in (PLAIN, NOISES, FLOORS)
    )
    least = np.minimum(plain, np.maximum(noises * noise, floors))
    in_scene, in_model = (
        np.bincount(blobs.ravel(), (size > least).ravel()) / areas
        for size in (difference, residual)
    )
    weights *= (blobs == 0) | ((in_scene > 0.3) & (in_model > 0.12))[blobs]
    # The cost fades out as the object gets plainer or larger, and as the ground gets restless.
    strengths = np.bincount(blobs.ravel(), difference.ravel()) / areas
    faintness = np.interp(strengths, (0.1, 0.25), (1, 0)) * np.interp(areas, (200, 700), (1, 0))
    faintness = faintness[blobs] * np.interp(noise, (0.025, 0.05), (1, 0))
    faintness *= np.interp(strengths[blobs] / np.maximum(noise, 0.005), (12, 30), (1, 0))
    costs = 1 + (MISS_COST - 1) * faintness
    # The parts of a large object that do not show count less, or dark furniture would join a coat.
    unseen = cv2.blur(np.minimum(difference, residual), (5, 5)) < 0.035
    weights *= np.where((blobs > 0) & (areas[blobs] > 250) & unseen, 0.4, 1)
    planes = 255 * objects, USUAL_WEIGHT * weights, USUAL_WEIGHT * costs, 255 * others
    return tuple(each.round().astype(np.uint8) for each in planes)
