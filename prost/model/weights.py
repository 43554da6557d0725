"""The network's weights, which ``training/`` makes and the wheel ships."""

import functools
import zipfile
import zlib
from importlib.resources import files
from importlib.resources.abc import Traversable

import numpy as np

from prost.backends.interface import Mirrored
from prost.errors import ProstError
from prost_kernels.network import LAYERS, WEIGHT_STEPS

FILE = files("prost_kernels") / "weights.npz"


@functools.cache
def shipped_weights() -> list[np.ndarray]:
    return read_weights(FILE)


def read_weights(path: Traversable) -> list[np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            weights = [stored[f"layer{number}"].astype(np.float32) for number in range(len(LAYERS))]
        for matrix, layer in zip(weights, LAYERS, strict=True):
            if matrix.shape != layer.shape or not np.isfinite(matrix).all():
                raise ValueError("they do not fit the network")
    except (
        OSError,
        ValueError,
        KeyError,
        EOFError,
        TypeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as e:
        raise ProstError(
            f"{path}: the network's weights are missing or damaged ({e}). Install prost again."
        ) from e
    return weights


def on_steps(matrix: np.ndarray) -> np.ndarray:
    """The nearest weights that every backend holds exactly."""
    return np.rint(matrix * WEIGHT_STEPS).clip(-32767, 32767) / np.float32(WEIGHT_STEPS)


def mirrored(weights: list[np.ndarray], count: int) -> Mirrored:
    """Mirroring each filter has the effect of mirroring the picture, at no cost to a frame."""

    def view(number: int) -> list[np.ndarray]:
        across, down = 1 - 2 * (number & 1), 1 - (number & 2)
        matrices = [on_steps(matrix) for matrix in weights]
        for matrix, layer in zip(matrices, LAYERS, strict=True):
            filters = matrix[:, :-1].reshape(layer.outputs, layer.inputs, layer.side, layer.side)
            matrix[:, :-1] = filters[..., ::down, ::across].reshape(layer.outputs, -1)
        matrices[-1][:4] = matrices[-1][np.arange(4) ^ number]  # the square of 2x2 cells
        return matrices

    return [view(number) for number in range(count)]
