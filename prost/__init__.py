"""Real-time background subtraction by robust subspace tracking."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prost.errors import ProstError

if TYPE_CHECKING:
    from prost import lowrank
    from prost.library.segmenting import segment
    from prost.library.tracker import Tracker
    from prost.subtractor import BackgroundSubtractor

__version__ = "0.1.0"
__all__ = ["BackgroundSubtractor", "ProstError", "Tracker", "lowrank", "segment"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `prost --help` does not wait for NumPy, OpenCV and Numba.
    if name == "lowrank":
        return import_module("prost.lowrank")
    homes = {
        "BackgroundSubtractor": "prost.subtractor",
        "Tracker": "prost.library.tracker",
        "segment": "prost.library.segmenting",
    }
    if name in homes:
        return getattr(import_module(homes[name]), name)
    raise AttributeError(f"module 'prost' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
