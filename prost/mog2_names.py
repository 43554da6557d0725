"""MOG2's arguments and setters, mapped to the nearest settings. ``docs/settings.md`` has them."""

import math
import numbers
from typing import Any

from prost.errors import SettingsError
from prost.settings import Settings

USUAL_THRESHOLD = 16.0  # MOG2's default, which stands for prost's default sensitivity


def translated(settings: dict[str, Any]) -> dict[str, Any]:
    """``settings`` without MOG2's names. What is also given by its own name keeps that value."""
    own, mapped = dict(settings), dict[str, Any]()
    if "history" in own:  # in MOG2 too, it equals a `learningRate` of 1 / history
        frames = min(max(_positive("history", own.pop("history")), 2), 10**6)
        mapped |= {"learning_rate": 1 / frames, "hold_frames": round(frames)}
    if "varThreshold" in own:
        threshold = _positive("varThreshold", own.pop("varThreshold"))
        mapped["sensitivity"] = 1 / (1 + math.sqrt(threshold / USUAL_THRESHOLD))
    if "detectShadows" in own:
        if (detect := own.pop("detectShadows")) not in (0, 1):
            raise SettingsError(f"detectShadows must be True or False, not {detect!r}.")
        mapped["mark_shadows"] = bool(detect)
    return mapped | own


def _positive(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise SettingsError(f"{name} must be a number of 0 or more, not {value!r}.")
    return float(value)


class Mog2Names:
    """The methods of OpenCV's class, for `BackgroundSubtractor` to inherit."""

    _settings: Settings

    def configure(self, **settings: Any) -> None:
        raise NotImplementedError

    def reset(self) -> None:
        raise NotImplementedError

    def clear(self) -> None:
        self.reset()

    def setHistory(self, history: int) -> None:
        self.configure(history=history)

    def getHistory(self) -> int:
        return round(1 / self._settings.learning_rate)

    def setVarThreshold(self, varThreshold: float) -> None:
        self.configure(varThreshold=varThreshold)

    def getVarThreshold(self) -> float:
        return round(USUAL_THRESHOLD * (1 / max(self._settings.sensitivity, 1e-9) - 1) ** 2, 6)

    def setDetectShadows(self, detectShadows: bool) -> None:
        self.configure(detectShadows=detectShadows)

    def getDetectShadows(self) -> bool:
        return self._settings.mark_shadows
