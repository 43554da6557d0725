"""A model as a versioned ``.npz`` file without pickle. The format is in ``docs/library.md``."""

import dataclasses
import io
import json
import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from prost.backends.interface import Backend, Levels, State, state_shapes
from prost.errors import InputError
from prost.model import start
from prost.model.background import Model, convert
from prost.model.clock import Clock
from prost.model.images import KINDS, MAX_SIDE
from prost.model.memory import MOST_KEYFRAMES, PLANES, Keyframe
from prost.model.schedule import SceneStatistics
from prost.model.thesis import new_model
from prost.safe_files import atomic_write
from prost.settings import Settings
from prost.settings_files import load_settings
from prost_kernels.constants import RUN
from prost_kernels.records import Role, fields

FORMAT = "prost-model"
VERSION = 2
PARTS = {"changes": "watch", "camera": "camera", "probe": "probe"}  # stored as an array a field
STORED_AS = {  # the names of version 2
    "probability": "belief",
    "camera_lost": "camera_astray",
    "watch_illumination": "watch_light",
    "watch_jumped": "watch_relit",
    "watch_unfit": "watch_upset",
}
MAX_BYTES = 4 * 2**30  # unpacked
MAX_HEADER_BYTES = 2**16


def save_model(path: Path, settings: Settings, model: Model | None) -> None:
    content = packed(settings, model)  # first: on a full disk, NumPy 1 would leave its archive open
    with atomic_write(path, durable=True) as file:
        file.write(content)


def packed(settings: Settings, model: Model | None) -> bytes:
    """``model`` is None before the first frame, when there are only settings to keep."""
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    header["settings"] = dataclasses.asdict(settings)
    arrays: dict[str, Any] = {}
    if model is not None:
        header["model"] = {
            "frame_shape": model.frame_shape,
            "kind": model.kind,
            "age": model.age,
            "quiet": model.quiet,
            "levels": model.levels,
            "look": vars(model.statistics),
            "clock": vars(model.clock),
            "views": len(model.memory.keyframes),
        }
        arrays = convert(model.state, model.backend.download)._asdict() | {"runs": model.runs}
        for part, prefix in PARTS.items():
            values = dataclasses.asdict(getattr(model, part))
            arrays |= {f"{prefix}_{name}": value for name, value in values.items()}
        kept = model.memory.keyframes
        arrays |= {"views": [each.planes for each in kept], "poses": [each.pose for each in kept]}
    arrays = {STORED_AS.get(name, name): array for name, array in arrays.items()}
    content = io.BytesIO()
    np.savez(content, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return content.getvalue()


def unpacked(content: bytes, backend: Backend) -> tuple[Settings, Model | None]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return _restore(archive, backend)


def load_model(path: Path, backend: Backend) -> tuple[Settings, Model | None]:
    try:
        with zipfile.ZipFile(path) as archive:
            return _restore(archive, backend)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror or error}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: not a saved model, or cut off or damaged: {error}.") from error
    except (
        ValueError,
        KeyError,
        TypeError,
        RuntimeError,
        OverflowError,
        tokenize.TokenError,
    ) as error:
        raise InputError(f"{path}: the saved model is damaged: {error}") from error


def _restore(archive: zipfile.ZipFile, backend: Backend) -> tuple[Settings, Model | None]:
    header = _header(archive)
    settings = load_settings("default", dict(header["settings"]))
    if "model" not in header:
        return settings, None
    stored = header["model"]
    shape = tuple(stored["frame_shape"])
    sides = all(type(side) is int and 0 < side <= MAX_SIDE for side in shape)
    if not sides or len(shape) < 2 or shape[2:] not in ((), (3,)) or stored["kind"] not in KINDS:
        raise ValueError(f"frames of shape {shape} and type {stored['kind']}")

    # The arrays come first: their sizes must bear out the header before memory is spent on it.
    grid = start.choose_grid(shape, settings)
    rank = start.usable_rank(grid, settings)
    old, arrays = header["version"] == 1, {}
    for name, size in state_shapes(grid, rank).items():
        dtype = np.int8 if name == "detail" else np.float32
        missing = old and name in fields(Role.SINCE_2)
        arrays[name] = np.zeros(size, dtype) if missing else _array(archive, name, size, dtype)
    state = State(**arrays)
    # The sample is stored because NumPy may draw other random numbers in another version.
    runs = _array(archive, "runs", start.choose_runs(grid, rank, 0).shape, np.int32)
    if not ((runs >= 0) & (runs <= max(0, grid.cells - RUN))).all():  # kernels check no bounds
        raise ValueError("its sample lies outside the frame")
    if old:
        state.still[:] = 0  # it counted for any still object, and now only for ghosts

    model = new_model(shape, settings, backend, runs)
    model.state = convert(state, backend.upload)
    model.kind = stored["kind"]
    model.age, model.quiet = (int(_number(stored[name], 0)) for name in ("age", "quiet"))
    if stored["levels"] is not None:
        model.levels = Levels(*map(_number, stored["levels"]))
        _number(model.levels.span, 1e-30)
    model.statistics = SceneStatistics(
        **{name: _number(stored["look"][name]) for name in vars(model.statistics)}
    )
    if not old:
        last, interval = (stored["clock"][name] for name in ("last", "interval"))
        last = last and _number(last, -math.inf, math.inf)
        model.clock = Clock(last, interval and _number(interval, 1e-9))
        _restore_camera(archive, model, int(_number(stored["views"], 0)))
    return settings, model


def _restore_camera(archive: zipfile.ZipFile, model: Model, keyframes: int) -> None:
    for part, prefix in PARTS.items():
        values = dataclasses.asdict(getattr(model, part))
        for name, blank in values.items():
            value = _array(archive, f"{prefix}_{name}", np.shape(blank), np.asarray(blank).dtype)
            if not value.ndim:
                _number(value.item(), -1)
            values[name] = value if value.ndim else value.item()
        setattr(model, part, dataclasses.replace(getattr(model, part), **values))
    if keyframes:
        shape = min(keyframes, MOST_KEYFRAMES), PLANES, model.grid.rows, model.grid.columns
        poses = _array(archive, "poses", (keyframes, 3, 3), np.float64)
        model.memory.keyframes = list(map(Keyframe, _array(archive, "views", shape), poses))
    transforms = [
        model.camera.transform,
        model.camera.step,
        *(v.pose for v in model.memory.keyframes),
    ]
    inside = np.abs(model.probe.pixels).max() < math.prod(model.frame_shape[:2])
    if not (inside and np.linalg.det(transforms).all()):
        raise ValueError("its camera is out of range")


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(f"it unpacks to more than {MAX_BYTES // 2**30} GiB, which no model does.")
    header = None
    if "header.npy" in archive.namelist():
        header = json.loads(_array(archive, "header", None, np.uint8).tobytes())
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError("not a model saved by prost.")
    if header["version"] > VERSION:
        raise InputError(
            f"saved in format version {header['version']} by a newer prost; "
            f"this one reads up to version {VERSION}. Upgrade prost."
        )
    return header


def _array(
    archive: zipfile.ZipFile, name: str, shape: tuple[int, ...] | None, dtype: Any = np.float32
) -> np.ndarray:
    """Unlike ``numpy.load``, this reads no more than ``shape`` allows. None is for the header."""
    most = MAX_HEADER_BYTES + (
        np.dtype(dtype).itemsize * math.prod(shape) if shape is not None else 0
    )
    with archive.open(f"{STORED_AS.get(name, name)}.npy") as member:
        content = io.BytesIO(member.read(most))  # reading to its end checks the checksum
        if member.read(1):
            raise ValueError(f"{name} is too long")
    np.lib.format.read_magic(content)
    found, fortran, stored = np.lib.format.read_array_header_1_0(content)
    if shape not in (None, found) or stored.newbyteorder("=") != dtype:
        raise ValueError(f"{name} has shape {found} and type {stored}")
    values = np.frombuffer(content.read(), stored)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is not finite")
    return values.reshape(found, order="F" if fortran else "C").astype(dtype, order="C")


def _number(value: Any, least: float = -1e15, most: float = 1e15) -> float:
    if not least <= value <= most:
        raise ValueError(f"the number {value} is out of range")
    return float(value)
