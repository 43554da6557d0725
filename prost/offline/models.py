"""The batch methods behind one interface: fit on a sample, then apply to any rows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prost import lowrank
from prost.lowrank.batch import robust_scale
from prost.lowrank.loss import smoothing_for_noise
from prost.lowrank.median import find_median
from prost.lowrank.reweighted import robust_coordinates

DEFAULT_RANKS = {"grpca": 3, "weiszfeld": 1, "median": 0, "ica": 2}
COPIES = 5  # of the sample, at the peak of the method that needs most
_P = 0.1
_BRIEF, _SMALL = 0.44, 0.2  # limits of `_fullness` in time and in space
_FITTED_FEATURES = 2**14  # plenty to fix a few coordinates, however large the frame


@dataclass(frozen=True)
class Model:
    method: str
    center: np.ndarray
    components: np.ndarray  # (rank, features)
    locate: Callable[[np.ndarray], np.ndarray]  # from centred rows to their coordinates
    converged: bool
    iterations: int

    def apply(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the rows, and their background."""
        coordinates = self.locate(rows - self.center)
        return coordinates, self.center + coordinates @ self.components

    def noise(self, sample: np.ndarray) -> float:
        """A robust estimate of the residual's standard deviation."""
        rows = sample[:: 1 + len(sample) // max(8, 2**18 // sample.shape[1])]
        residuals = np.abs(rows - self.apply(rows)[1])
        residuals = residuals[~np.isnan(residuals)]
        return 1.4826 * float(np.median(residuals)) if residuals.size else 0.0


def fit_model(
    method: str,
    sample: np.ndarray,
    rank: int,
    noise: float | None,
    callback: Callable[[], object],
    *,
    drop_objects: bool,
) -> Model:
    """``noise`` is known for pictures, which also have an offset. Other matrices may be exact."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lowrank.ConvergenceWarning)  # the caller reports it
        if method == "grpca":
            fit = lowrank.grpca(
                sample, rank, p=_P, noise=noise, center=noise is not None, callback=callback
            )
            center, components = fit.center, fit.components
            outcome = (fit.converged, fit.iterations)
            if drop_objects:
                components = _without_objects(components, fit.coordinates)
        elif method == "weiszfeld":
            pca = lowrank.weiszfeld_pca(sample, rank, callback=callback)
            center, components = pca.center, pca.components
            outcome = (pca.converged, pca.iterations)
            if drop_objects:
                components = _without_objects(components, (sample - center) @ components.T)
        elif method == "ica":
            ica = lowrank.robust_ica(sample, rank, callback=callback)
            center, components = ica.center, ica.mixing.T
            outcome = (ica.converged, ica.iterations)
        else:
            center, converged, iterations = find_median(sample, callback=callback)
            components, outcome = sample[:0].copy(), (converged, iterations)

    if 0 < len(components) < rank:  # those that are left have some of the objects mixed in
        return fit_model(method, sample, len(components), noise, callback, drop_objects=True)
    if method == "grpca" and len(components):
        locate = _robust_locator(components, sample[:: 1 + len(sample) // 16] - center, noise)
        return Model(method, center, components, locate, *outcome)
    inverse = np.linalg.pinv(components)
    return Model(method, center, components, lambda rows: rows @ inverse, *outcome)


def _without_objects(components: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Spare rank fits objects, which are brief and small.

    Light and shake reach across the picture, and water or an escalator lasts.
    """
    brief = _fullness(coordinates.T) < _BRIEF
    # Squared, to ignore the faint offset that makes a component orthogonal to the light.
    small = _fullness(components**2) < _SMALL
    kept: np.ndarray = components[~(brief & small)]
    return kept


def _fullness(rows: np.ndarray) -> np.ndarray:
    """For rows of zeros and ones, the share of ones; for normal noise, 0.64."""
    energies = np.mean(rows**2, axis=1)
    fullness: np.ndarray = np.mean(np.abs(rows), axis=1) ** 2 / (energies + (energies == 0))
    return fullness


def _robust_locator(
    components: np.ndarray, examples: np.ndarray, noise: float | None
) -> Callable[[np.ndarray], np.ndarray]:
    width = components.shape[1]
    count = min(width, _FITTED_FEATURES)
    chosen = np.sort(np.random.default_rng(0).choice(width, count, replace=False))
    basis = components[:, chosen]
    scale = robust_scale(examples[~np.isnan(examples)], noise)
    eps = float(np.finfo(basis.dtype).eps)
    mu = max(eps, smoothing_for_noise((noise or 0) / scale, _P))
    steps = 8 if noise else 40  # exact data take mu down to rounding level

    def locate(rows: np.ndarray) -> np.ndarray:
        values = (rows[:, chosen] / scale).clip(-1 / eps, 1 / eps)
        observed = ~np.isnan(values)
        values[~observed] = 0
        coordinates: np.ndarray = robust_coordinates(
            values, basis, _P, mu, first_mu=1, weights=observed, steps=steps
        )
        return scale * coordinates

    return locate
