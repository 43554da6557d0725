"""Frame in, mask out."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from prost.backends import choose_backend, fastest_backend
from prost.backends.interface import Backend
from prost.errors import BackendError, InputError, ProstError, SettingsError
from prost.model.background import Model
from prost.model.images import checked_image, checked_known
from prost.model.last_frame import FrameDetails
from prost.model.saving import load_model, packed, save_model, unpacked
from prost.model.thesis import new_model
from prost.mog2_names import Mog2Names, translated
from prost.settings import Settings
from prost.settings_files import load_settings

# These shape what has been learned, so they cannot change under a running model.
_STRUCTURE = ("method", "working_pixels", "largest_cell", "rank", "seed", "batch_frames", "views")
_LATEST = 1e11  # seconds; a later time is since 1970 in a smaller unit


class BackgroundSubtractor(Mog2Names):
    """A drop-in for OpenCV's background subtractors. Use one for each camera and thread.

    Args:
        preset: "default", "fast", "accurate" or "thesis".
        backend: "auto", "cpu", "cuda" or "torch".
        device: A PyTorch device, for the last two.
        **settings: On top of the preset, such as ``sensitivity=0.6``. MOG2's ``history``,
            ``varThreshold`` and ``detectShadows`` are mapped to the nearest.
    """

    def __init__(
        self,
        preset: str | Settings = "default",
        backend: str = "auto",
        *,
        device: str | None = None,
        **settings: Any,
    ) -> None:
        base = preset if isinstance(preset, Settings) else load_settings(preset)
        self._settings = base.replace(**translated(settings))
        self._backend = choose_backend(backend, device)
        self._automatic = backend == "auto"
        self._model: Model | None = None
        self._scene_changed = False

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def backend(self) -> str:
        """The name of the backend in use; never "auto", which settles with the first frame."""
        return self._backend.name

    @property
    def frame_shape(self) -> tuple[int, ...] | None:
        """(height, width), with 3 added for colour; None before the first frame."""
        return self._model.frame_shape if self._model else None

    @property
    def scene_changed(self) -> bool:
        """Whether the whole picture changed with the last frame."""
        return self._scene_changed

    def apply(
        self,
        image: Any,
        fgmask: Any = None,
        learningRate: Any = -1,
        *last: float,
        knownForegroundMask: Any = None,
        time: float | None = None,
    ) -> Any:
        """The mask of the next frame: (height, width) uint8, 255 on objects and 0 elsewhere.

        Args:
            image: Grey, BGR or BGRA; uint8, uint16 or float. A tensor gives a tensor on its device.
            fgmask: As in OpenCV, an array of the mask's shape and type is filled and returned.
            learningRate: Negative for automatic; 0 freezes the model; 1 starts it from this frame.
            knownForegroundMask: Its pixels above 0 are foreground, and are not learned. OpenCV's
                order ``apply(image, knownForegroundMask, fgmask[, learningRate])`` works too.
            time: The frame's, in seconds from any start. With it, waits count time and not frames.
        """
        if len(last) > 1:
            raise TypeError("apply() takes at most four positional arguments.")
        if last or (fgmask is not None and getattr(learningRate, "ndim", 0) >= 2):
            knownForegroundMask, fgmask, learningRate = fgmask, learningRate, (*last, -1)[0]
        image = checked_image(image)
        known = checked_known(knownForegroundMask, tuple(image.shape))
        seconds = _seconds(time)
        if not (isinstance(learningRate, numbers.Real) and float(learningRate) <= 1):
            raise SettingsError(f"learningRate must be a number up to 1, not {learningRate!r}.")
        model, shape = self._model or self._new_model(image), _shape(image)
        if shape != model.frame_shape:
            raise InputError(
                f"The frame has shape {shape}, but the model is for {model.frame_shape}. "
                "Convert the frame, or call reset()."
            )
        mask, self._scene_changed = model.apply(image, float(learningRate), seconds, known)
        self._model = model
        if type(fgmask) is type(mask) and (fgmask.shape, fgmask.dtype) == (mask.shape, mask.dtype):
            fgmask[...] = mask
            return fgmask
        return mask

    def probability(self) -> np.ndarray:
        """The last frame's probability of foreground: (height, width) float32, from 0 to 1.

        It is over 0.5 exactly where the mask is 255.
        """
        if self._model is None or self._model.last.mask is None:
            raise ProstError("There is no probability before a frame. Call apply() first.")
        return self._model.last.at_full_size(self._model.details().probability)

    def getBackgroundImage(self) -> np.ndarray:
        """The background of the last frame learned from, in that frame's size and type."""
        if self._model is None:
            raise ProstError("There is no background before the first frame. Call apply() first.")
        cells, grid, kind = self._model.background(), self._model.grid, self._model.kind
        if len(self._model.frame_shape) == 2:
            cells = cells[..., 1]
        if kind != "float32":
            cells = cells.round().clip(0, np.iinfo(kind).max)
        size = grid.columns * grid.factor, grid.rows * grid.factor
        whole = cv2.resize(np.ascontiguousarray(cells, kind), size)
        return np.ascontiguousarray(whole[: grid.height, : grid.width])

    def configure(self, **settings: Any) -> None:
        """Change settings, and keep what has been learned."""
        changed = self._settings.replace(**translated(settings))
        if self._model is not None:
            for name in _STRUCTURE:
                if getattr(changed, name) != getattr(self._settings, name):
                    raise SettingsError(f"{name} cannot be changed in a model that has learned.")
            self._model.settings = changed
        self._settings = changed

    def look_ahead(self, frames: Iterable[Any]) -> None:
        """Start from frames that are still to come, so that the first masks are right too.

        Then give `apply` every frame, beginning with the first of these. They may all hold objects.
        They are gone through once, and only a bounded sample is kept. What was learned before is
        replaced, unless there are no frames or this raises.
        """
        from prost.model.ahead import start_ahead  # a causal run need not load GRPCA

        if self._settings.method == "thesis":
            raise SettingsError("The thesis's method is causal. Look ahead with another preset.")
        if not isinstance(frames, Iterable) or _is_one_image(frames):
            raise InputError("look_ahead() takes many frames, in a list or from a generator.")
        images = map(checked_image, frames)
        if (first := next(images, None)) is None:
            return
        model = self._new_model(first)

        def alike(image: Any) -> Any:
            if _shape(image) != model.frame_shape:
                raise InputError(
                    f"A frame has shape {_shape(image)}, but the first has {model.frame_shape}."
                )
            return image

        start_ahead(model, map(alike, chain([first], images)))
        if self._model is not None and self._model.frame_shape == model.frame_shape:
            model.memory = self._model.memory  # the scene before a cut may come back
        self._model, self._scene_changed = model, False

    @property
    def needs_start(self) -> bool:
        """Whether the next frame starts the model: it is the first, or the scene has been lost."""
        return self._model is None or self._model.age == 0

    def reset(self) -> None:
        """Forget everything but the settings. The next frame may have another size."""
        self._model = None
        self._scene_changed = False

    def warm_up(self) -> None:
        """Load the kernels now, so that no frame has to wait for them."""
        scene = np.random.default_rng(0).integers(0, 100, (48, 48, 3), np.uint8)
        settings = self._settings.replace(working_pixels=24 * 24, largest_cell=2)
        model = new_model(scene.shape, settings, self._backend)
        for frame in scene, scene, cv2.circle(scene.copy(), (24, 24), 9, (0, 0, 255), -1):
            model.apply(frame, -1)  # only an object has outlines to refine

    def save(self, path: str | Path) -> None:
        """Write the settings and the model. An existing file is replaced only by a whole one."""
        save_model(Path(path), self._settings, self._model)

    @classmethod
    def load(
        cls, path: str | Path, backend: str = "auto", *, device: str | None = None
    ) -> "BackgroundSubtractor":
        """Continue where `save` left off, on any backend."""
        subtractor = cls(backend=backend, device=device)
        subtractor._settings, subtractor._model = load_model(Path(path), subtractor._backend)
        if subtractor._model is not None and subtractor._automatic:
            first_choice = subtractor.backend
            subtractor._settle_backend(subtractor._model.frame_shape, on_gpu=False)
            if subtractor.backend != first_choice:
                _, subtractor._model = load_model(Path(path), subtractor._backend)
        return subtractor

    def __getstate__(self) -> dict[str, Any]:
        """For `copy` and `pickle`. The kernels' arrays share memory, which those would not keep."""
        device = getattr(self._backend, "device", None)
        backend = self.backend, device and str(device)
        return vars(self) | {"_backend": backend, "_model": packed(self._settings, self._model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        try:
            self._backend = choose_backend(*state["_backend"])
        except BackendError:
            if not self._automatic:
                raise
            self._backend = choose_backend("auto")  # unpickled on a machine without that GPU
        self._model = unpacked(state["_model"], self._backend)[1]

    def _new_model(self, image: Any) -> Model:
        if self._model is None and self._automatic:
            self._settle_backend(_shape(image), on_gpu=getattr(image, "is_cuda", False))
        return new_model(_shape(image), self._settings, self._backend)

    def _settle_backend(self, shape: tuple[int, ...], *, on_gpu: bool) -> None:
        settings = self._settings

        def start(backend: Backend) -> Callable[[np.ndarray], object]:
            model = new_model(shape, settings, backend)
            return lambda frame: model.apply(frame, -1)

        self._backend = (
            choose_backend("auto") if on_gpu else fastest_backend(shape, settings, start)
        )


def frame_details(subtractor: BackgroundSubtractor) -> FrameDetails:
    """For the stages that follow `apply`. It is not public."""
    assert subtractor._model is not None
    return subtractor._model.details()


def note_skimming(subtractor: BackgroundSubtractor, stride: int) -> None:
    """Each frame that `look_ahead` was given stood for ``stride`` of the run's. Not public."""
    assert subtractor._model is not None
    subtractor._model.changes.assured *= stride


def _seconds(time: Any) -> float | None:
    if time is None:
        return None
    if not (isinstance(time, numbers.Real) and math.isfinite(time)):
        raise InputError(f"A frame's time must be a number of seconds, not {time!r}.")
    if abs(float(time)) < _LATEST:
        return float(time)
    message = "The frames' times are too large to be seconds, so waits count frames. Give seconds."
    warnings.warn(message, stacklevel=3)
    return None


def _shape(image: Any) -> tuple[int, ...]:
    return (*image.shape[:2], 3) if image.shape[2] > 1 else tuple(image.shape[:2])


def _is_one_image(frames: Any) -> bool:
    shape: tuple[int, ...] = getattr(frames, "shape", ())
    return len(shape) == 2 or (len(shape) == 3 and shape[-1] in (1, 3, 4))
