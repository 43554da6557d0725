"""Every setting with its valid range. The values and their meaning are in ``configs/``."""

import dataclasses
import difflib
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from prost.errors import SettingsError

MAX_BASIS = 2**24  # bounds the memory of a model
_IN_SECONDS = {
    "learning_rate": "learning_seconds",
    "hold_frames": "hold_seconds",
    "ghost_frames": "ghost_seconds",
}


def _between(low: float, high: float, default: Any = dataclasses.MISSING) -> Any:
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def _one_of(*choices: str, default: Any = dataclasses.MISSING) -> Any:
    return dataclasses.field(default=default, metadata={"choices": choices})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Valid settings. ``prost.settings_files.load_settings`` makes them from a preset."""

    method: str = _one_of("adaptive", "thesis")
    sensitivity: float = _between(0, 1)
    working_pixels: int = _between(64, 1920 * 1080)
    largest_cell: int = _between(1, 2**14)
    seed: int = _between(0, 2**32 - 1)

    rank: int = _between(0, 64)
    p: float = _between(0.01, 1)
    mu: float = _between(1e-6, 1)
    step_init: float = _between(1e-9, 1)
    step_online: float = _between(1e-9, 1)
    init_frames: int = _between(1, 10**9)
    foreground_weight: float = _between(0, 1)
    fit_light: bool
    stabilise: bool

    threshold: float = _between(0.001, 1)

    learning_rate: float = _between(1e-6, 0.5)
    noise_floor: float = _between(0.001, 0.5)
    batch_frames: int = _between(0, 100)
    hold_frames: int = _between(1, 10**7)
    ghost_frames: int = _between(1, 10**7)
    smoothing: int = _between(0, 100)
    ignore_shadows: bool
    object_colours: bool
    fill_holes: bool
    sharp_edges: bool
    scene_changes: bool

    # These have defaults, so that a program which lists all of the above keeps working.
    learning_seconds: float = _between(0, 10**6, 0)
    hold_seconds: float = _between(0, 10**6, 0)
    ghost_seconds: float = _between(0, 10**6, 0)
    views: int = _between(1, 4, 1)
    refine_edges: bool = False
    mark_shadows: bool = False
    camera: str = _one_of("auto", "fixed", "moving", default="auto")

    def __post_init__(self) -> None:
        for name in _FIELDS:
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        if self.rank * self.working_pixels > MAX_BASIS:
            raise SettingsError(
                f"rank times working_pixels may be at most {MAX_BASIS}, "
                f"not {self.rank} x {self.working_pixels}. Lower one of them."
            )

    def replace(self, /, **changes: Any) -> "Settings":
        """A wait that is given in frames alone counts frames, also where their times are known."""
        changes = {seconds: 0 for name, seconds in _IN_SECONDS.items() if name in changes} | changes
        return dataclasses.replace(self, **{k: checked(k, v) for k, v in changes.items()})


_FIELDS = {field.name: field for field in dataclasses.fields(Settings)}


def checked(name: str, value: Any) -> Any:
    """``value`` as the type of the setting ``name``, or an error that says what is valid."""
    if name not in _FIELDS:
        raise SettingsError(f"Unknown setting {name[:60]!r}. {nearest(name, list(_FIELDS))}")
    field = _FIELDS[name]
    if field.type is bool:
        if value is True or value is False:
            return value
        expected = "true or false"
    elif field.type is str:
        if isinstance(value, str) and value in field.metadata["choices"]:
            return value
        expected = " or ".join(field.metadata["choices"])
    else:
        low, high = field.metadata["range"]
        number: Any = value
        if (
            isinstance(value, numbers.Real)
            and not isinstance(value, bool)
            and low <= number <= high
        ):
            if field.type is float:
                return float(number)
            if number == int(number):
                return int(number)
        expected = f"a {'whole ' if field.type is int else ''}number from {low} to {high}"
    raise SettingsError(f"{name} must be {expected}, not {repr(value)[:60]}.")


def nearest(word: str, names: Sequence[str]) -> str:
    """A hint at the valid name that is most like ``word``."""
    if close := difflib.get_close_matches(word[:60].lower(), names, n=1, cutoff=0.5):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(names)}."
