"""The images that the model takes: checking them, and finding their range of values."""

import sys
from typing import Any

import cv2
import numpy as np

from prost.backends.interface import Array, Grid, Levels
from prost.errors import InputError
from prost_kernels.records import Hint

KINDS = ("uint8", "uint16", "float32")
MAX_SIDE = 16384
MAX_VALUE = 1e9
_NARROW = 1 / 16  # of the nominal range: an image that uses less is stretched
_NAMES = {np.dtype(name): name for name in KINDS}


def is_tensor(image: Any) -> bool:
    return "torch" in sys.modules and isinstance(image, sys.modules["torch"].Tensor)


def on_host(image: Array) -> np.ndarray:
    return image.cpu().numpy() if is_tensor(image) else image


def kind(image: Array) -> str:
    return _NAMES.get(image.dtype) or str(image.dtype).removeprefix("torch.")


def checked_image(image: Any) -> Array:
    """``image`` as contiguous (height, width, 1, 3 or 4) of uint8, uint16 or finite float32."""
    if image is None:
        raise InputError("The frame is None. Has the video ended, or did it fail to open?")
    if not (isinstance(image, np.ndarray) or is_tensor(image)):
        raise InputError(f"A frame must be a NumPy array or a tensor, not {type(image).__name__}.")
    shape = tuple(image.shape)
    if len(shape) not in (2, 3) or shape[2:] not in ((), (1,), (3,), (4,)) or 0 in shape:
        raise InputError(
            f"The frame has shape {shape}. It must be (height, width) for grey, "
            "or (height, width, 3 or 4) for BGR or BGRA."
        )
    if max(shape) > MAX_SIDE:
        raise InputError(f"The frame has shape {shape}; a side may have at most {MAX_SIDE} pixels.")
    image = _plain_tensor(image) if is_tensor(image) else _plain_array(image)
    image = image.reshape(*shape[:2], -1)
    if kind(image) == "float32" and not all(abs(value) <= MAX_VALUE for value in _extremes(image)):
        raise InputError(f"The frame holds NaN, infinity, or values beyond {MAX_VALUE:g}.")
    return image


def _plain_array(image: np.ndarray) -> np.ndarray:
    dtype = image.dtype.newbyteorder("=")
    if dtype in _NAMES:
        return np.ascontiguousarray(image, dtype)
    if dtype.kind != "f":
        raise _wrong_type(dtype)
    with np.errstate(over="ignore"):  # the infinities are refused afterwards
        return np.ascontiguousarray(image, np.float32)


def _plain_tensor(image: Array) -> Array:
    if image.is_floating_point():
        image = image.detach().float()
    elif kind(image) not in KINDS:
        raise _wrong_type(image.dtype)
    return image.contiguous()


def _wrong_type(dtype: object) -> InputError:
    return InputError(f"The frame's type is {dtype}. Convert it to uint8, uint16 or float32.")


def _extremes(image: Array) -> tuple[float, float]:
    colours = image[..., :3].float() if is_tensor(image) else image[..., :3]
    return float(colours.min()), float(colours.max())


def find_levels(image: Array) -> Levels | None:
    """The range that ``image`` and its successors use, or None if an all-zero image hides it."""
    if kind(image) == "uint8":
        return Levels(0.0, 255.0, 0.0, 1.0)
    least, most = _extremes(image)
    if least == most == 0:
        return None
    tops = (65535.0,) if kind(image) == "uint16" else (1.0, 255.0, 65535.0)
    # Floats may overshoot their range, after noise was added or a filter applied.
    top = next((top for top in tops if most < 1.5 * top), None)
    if top is None or least < -most / 2:
        return Levels(least, max(most - least, abs(most) / 256, 1e-9), -MAX_VALUE, MAX_VALUE)
    low, span = 0.0, top
    if most - least < _NARROW * top and top > 1:  # a thermal camera, or 12 bits in 16
        span = max(4 * (most - least), min(_NARROW * top, 255.0))
        low = max(0.0, (least + most - span) // 2)
    if kind(image) == "float32":
        return Levels(low, span, -MAX_VALUE, MAX_VALUE)
    return Levels(low, span, -low / span, (top - low) / span)


def checked_known(known: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """A mask of known foreground as booleans. As in OpenCV, an empty array stands for none."""
    known = known.detach().cpu().numpy() if is_tensor(known) else known
    if known is None or (isinstance(known, np.ndarray) and known.size == 0):
        return None
    if not isinstance(known, np.ndarray) or known.dtype.kind not in "buif":
        raise InputError("knownForegroundMask must be an array or a tensor of numbers.")
    if known.shape not in (shape[:2], (*shape[:2], 1)):
        raise InputError(
            f"knownForegroundMask has shape {known.shape}, but the frame's mask has {shape[:2]}."
        )
    return known.reshape(shape[:2]) > 0


def known_cells(known: np.ndarray, grid: Grid) -> np.ndarray:
    """The hint for each cell that has a known pixel."""
    square = np.ones((grid.factor, grid.factor), np.uint8)
    grown = cv2.dilate(known.view(np.uint8), square, anchor=(0, 0))
    return grown[:: grid.factor, :: grid.factor].ravel() * np.int32(Hint.FOREGROUND)


def with_known(mask: Array, known: np.ndarray) -> Array:
    mask[mask.new_tensor(known).bool() if is_tensor(mask) else known] = 255
    return mask
