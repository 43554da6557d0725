"""The start from frames that were read ahead: the background, the subspace and the noise."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from prost.backends.interface import Array
from prost.lowrank.batch import grpca
from prost.model import start
from prost.model.background import Model, convert
from prost.model.clean import RECURS, TILE, clean_picture, distance, tiles, unlikeness
from prost.model.images import find_levels, kind
from prost.model.schedule import SceneStatistics
from prost.model.stretch import SAMPLES, Sampler, align, register
from prost.settings import Settings
from prost_kernels.constants import CONFIRMED

LEAST_FRAMES = 8  # for each direction of the subspace, and for a cell's own noise to count in half
SAMPLE_CELLS = 600  # on which GRPCA finds the coordinates
NOISE = 0.01  # x contrast: that of a good camera
STRAY = 4  # x a place's usual distance from the background: further off is an object
VISITS = 4  # a view that takes turns with the background this often is part of it
MOST_VALUES = 2**23  # cells x frames: a fine grid gets fewer frames, which bounds the memory
UNREST = 0.75  # x the standard deviation, as in a model that has run for long
AGE = 300  # the model learns on as gently as after so many frames


class Fit(NamedTuple):
    """Planes are (rows, columns, channels), as the frames were."""

    mean: np.ndarray
    components: np.ndarray  # (rank, rows, columns, 3)
    covariance: np.ndarray
    seen: np.ndarray  # (frames, rows, columns): where each showed the background
    hidden_until: int  # the frame that shows the scene again after the last that mostly hid it


def start_ahead(model: Model, images: Iterable[Array]) -> None:
    """Give a new model the state for the first of these checked images. There must be one."""
    grid, settings, backend = model.grid, model.settings, model.backend
    count = settings.batch_frames if settings.batch_frames >= LEAST_FRAMES else SAMPLES
    sampler, kept = Sampler(min(count, max(MOST_VALUES // grid.cells, 3))), {}
    for image in images:
        if model.levels is None or kind(image) != model.kind:
            model.levels, model.kind = find_levels(image) or model.levels, kind(image)
        if (slot := sampler.slot()) is not None:
            model.stages.shrink(image, model.scale)
            kept[slot] = backend.download(model.stages.frame).T.copy()
    frames = np.stack([kept.pop(slot) for slot in sampler.in_order()])
    contrast = SceneStatistics.of(frames[::4].reshape(-1, 3).T).contrast
    frames /= contrast
    found = fit(frames.reshape(-1, grid.rows, grid.columns, 3), max(model.rank - 2, 0), settings)

    def by_channel(plane: np.ndarray) -> np.ndarray:
        return plane.reshape(grid.cells, -1).T

    mean = contrast * by_channel(found.mean)
    state = start.first_state(mean, grid, settings)
    state.basis[:] = start.first_basis(mean, grid, settings, [*map(by_channel, found.components)])
    state.covariance[:] = contrast**2 * by_channel(found.covariance)
    # Where nothing varies, a blur's running sums leave variances just under zero.
    spread = np.sqrt(state.covariance[[0, 3, 5]].mean(axis=0).clip(min=0))
    state.unrest[:] = np.maximum(UNREST * spread, start.CODEC_SPREAD / 4)
    state.covariance[[0, 3, 5]] += np.maximum(start.CODEC_SPREAD**2 - spread**2, 0)
    state.free[:] = found.seen[0].ravel()
    # Four sightings, spread over the stretch, are as good as many in a row.
    state.confirmed[:] = CONFIRMED * (found.seen.sum(axis=0).ravel() / 4).clip(max=1)
    model.state, model.statistics = convert(state, backend.upload), SceneStatistics.of(mean)
    model.statistics.noise = float(np.median(spread)) / 1.5  # the median size of a normal residual
    model.changes.assured = int(np.sort(sampler.numbers)[found.hidden_until]) - 1
    # One frame says nothing of the noise, which the model then finds as it does without help.
    model.age = AGE if len(found.seen) > 1 else 0


def fit(frames: np.ndarray, rank: int, settings: Settings) -> Fit:
    """``frames`` are as `clean_picture` takes them, and are overwritten.

    The clean picture tells which entries are objects. To GRPCA those are missing, so that even one
    that never moves takes none of the rank.
    """
    registered = register(frames)
    frames, inside = align(frames, registered)
    picture = clean_picture(frames, inside)
    frames -= picture
    seen = _shows_background(frames, inside)
    seen |= _recurring(frames + picture, seen) & inside
    coordinates = np.ones((len(frames), 1), np.float32)
    if rank := min(rank, len(frames) // LEAST_FRAMES) * (settings.batch_frames >= LEAST_FRAMES):
        coordinates = np.hstack([coordinates, _coordinates(frames, seen, rank, settings)])
    factors = np.zeros((rank + 1, *picture.shape), np.float32)
    for _ in range(2):  # again, as entries that the subspace explains count as background
        change = _regress(frames, seen, coordinates)
        factors += change
        frames -= np.tensordot(coordinates, change, 1)
        seen = _shows_background(frames, inside)
    hidden = seen.sum(axis=(1, 2)) < inside.sum(axis=(1, 2)) / 4
    until = max(
        (each.number for each, h in zip(registered[1:], hidden, strict=False) if h), default=0
    )
    return Fit(picture + factors[0], factors[1:], _covariance(frames, seen, rank), seen, until)


def _shows_background(residuals: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Those cells of each frame. The threshold is the cell's own, and wide enough for waves."""
    sizes = np.stack([_size(each, 0 * each) for each in residuals])
    steps = [_size(each, residuals[number - 1]) for number, each in enumerate(residuals)]
    # What stands still is not noise, however far it is from the background.
    most = STRAY * np.median(steps, axis=0)
    ordered = np.sort(np.where(inside, sizes, np.inf), axis=0)
    middle = np.full_like(sizes[:1], min(2, len(sizes) - 1), int)
    for _ in range(2):
        usual = cv2.medianBlur(np.minimum(np.take_along_axis(ordered, middle, 0)[0], most), 5)
        seen = inside & (sizes < STRAY * usual + NOISE)
        middle = seen.sum(axis=0, keepdims=True) // 2
    return np.stack([cv2.erode(each, np.ones((3, 3))) for each in seen.view(np.uint8)]).view(bool)


def _size(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return cv2.blur(distance(first, second), (3, 3))


def _recurring(frames: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Where a frame shows what keeps coming back in the same place, as a fan or a lamp does."""
    alike, clear = unlikeness(frames) < RECURS, tiles(seen).mean(axis=-1, keepdims=True) > 0.9
    visits, away = np.zeros(alike.shape[:3], int), np.ones(alike.shape[:3], bool)
    for number in range(len(frames)):
        here = alike[:, :, number] & ~clear[:, :, number]
        visits += here & away
        away = away & ~here | clear[:, :, number]
    rows, columns = np.indices(frames.shape[1:3]) // TILE
    return np.moveaxis((visits >= VISITS)[rows, columns], -1, 0)


def _coordinates(data: np.ndarray, seen: np.ndarray, rank: int, settings: Settings) -> np.ndarray:
    """GRPCA on a sample of the cells (Hage 2017, section 4.2.3), drawn by how much they vary."""
    data, seen = data.reshape(len(data), -1, 3), seen.reshape(len(data), -1, 1)
    odds = (np.abs(data) * seen).mean(axis=(0, 2)) + NOISE / 10
    random = np.random.default_rng(settings.seed)
    cells = random.choice(len(odds), SAMPLE_CELLS, p=odds / odds.sum())
    sample = np.where(seen[:, cells], data[:, cells], np.nan).reshape(len(data), -1)
    if np.isnan(sample).all():
        return np.zeros((len(data), rank), np.float32)
    found = grpca(
        sample, rank, p=settings.p, noise=NOISE, center=True, tolerance=0.05, seed=settings.seed
    ).coordinates
    return np.asarray((found - found.mean(axis=0)) / (found.std(axis=0) + NOISE))


def _regress(data: np.ndarray, seen: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """For each coordinate, the picture that fits what was seen; zero where nothing was."""
    pairs = coordinates[:, :, None] * coordinates[:, None]
    grams = np.tensordot(seen, pairs, (0, 0)) + np.eye(pairs.shape[-1], dtype=np.float32)
    pulls = np.tensordot(data * seen[..., None], coordinates, (0, 0))
    return np.moveaxis(np.linalg.solve(grams, pulls.swapaxes(-1, -2)), -2, 0)


def _covariance(residuals: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Of each cell, helped by its neighbours'. The fit has used up ``rank + 1`` of the frames."""
    residuals *= seen[..., None]
    pairs = zip(*np.triu_indices(3), strict=True)
    sums = np.dstack([(residuals[..., i] * residuals[..., j]).sum(axis=0) for i, j in pairs])
    counts = seen.mean(axis=0, dtype=np.float32) * max(len(seen) - rank - 1, 1)
    around = cv2.blur(sums, (5, 5)) / (cv2.blur(counts, (5, 5))[..., None] + NOISE)
    return (sums + LEAST_FRAMES * around) / (counts[..., None] + LEAST_FRAMES)
