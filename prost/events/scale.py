"""From pixels to real units. Light enough for ``--help``."""

import math
import re
from dataclasses import dataclass

from prost.errors import SettingsError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PIXELS = r"(?:px|pixels?)"
_UNIT = rf"(?!{_PIXELS}\b)(?P<unit>[^\W\d_]{{1,12}})"
_LENGTH = rf"(?P<length>{_NUMBER}) *{_UNIT}"
_POINT = rf"({_NUMBER}) *, *({_NUMBER})"
_FORMS = (
    rf"{_POINT}[ ;]+{_POINT} *= *{_LENGTH}",
    rf"(?P<pixels>{_NUMBER}) *{_PIXELS}? *= *{_LENGTH}",
    rf"{_LENGTH} *= *(?P<pixels>{_NUMBER}) *{_PIXELS}?",
    rf"(?P<pixels>{_NUMBER}) *{_PIXELS} */ *{_UNIT}",
    rf"{_LENGTH}(?: */ *{_PIXELS})?",
)


@dataclass(frozen=True)
class Scale:
    """A stretch of so many pixels ``across`` and ``down`` is ``length`` long."""

    across: float
    down: float
    length: float
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Scale":
        for form in _FORMS:
            if match := re.fullmatch(form, str(text).strip()):
                named = match.groupdict()
                across, down = float(named.get("pixels", 1)), 0.0
                if form is _FORMS[0]:
                    x, y, other_x, other_y = map(float, match.groups()[:4])
                    across, down = abs(other_x - x), abs(other_y - y)
                length = float(named.get("length", 1))
                if all(1e-12 < value < 1e12 for value in (across + down, length)):
                    return cls(across, down, length, named["unit"])
        raise SettingsError(
            f"{str(text)[:60]!r} is no scale. Give a length above 0 with its unit: that of a "
            'pixel, as 0.12cm; of several, as 420px=50cm; or of a line, as "98,40 518,40=50cm".'
        )

    def sides(self, pixel_aspect: float = 1) -> tuple[float, float]:
        """A pixel's width and height."""
        height = self.length / math.hypot(self.across * pixel_aspect, self.down)
        return height * pixel_aspect, height

    def __str__(self) -> str:
        stretch = f"0,0 {self.across:g},{self.down:g}" if self.down else f"{self.across:g}px"
        return f"{stretch}={self.length:g}{self.unit}"
