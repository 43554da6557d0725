"""What flows through the pipeline, and the two ends that it flows between."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:
    from prost.video.packets import Packet

Tracks = Mapping[int, tuple[int, int, int, int]]  # by number: x, y, width and height


@dataclass(frozen=True, slots=True)
class Frame:
    """One picture, upright as a player shows it."""

    index: int  # from 0
    time: float  # seconds since the first frame
    duration: float  # seconds for which it is shown
    image: np.ndarray  # (height, width) grey or (height, width, 3) BGR; uint8 or uint16
    packets: "tuple[Packet, ...]" = ()  # read since the last frame; only when clips need them


@dataclass(frozen=True, slots=True)
class Result:
    """A frame and what the model made of it."""

    index: int
    time: float
    duration: float
    frame: np.ndarray
    mask: np.ndarray  # (height, width) uint8, 0 or 255
    scene_change: bool = False  # the whole picture changed at this frame
    background: np.ndarray | None = None  # like `frame`; only when a sink asks for it
    tracks: Tracks | None = None  # only when a sink follows objects
    packets: "tuple[Packet, ...]" = ()


class Source(Protocol):
    """Frames in order. Opening one raises ``InputError`` if it cannot give any."""

    frame_rate: float  # nominal
    frame_count: int | None  # an estimate for progress bars, never trusted
    warnings: list[str]  # grows while frames are read

    def __iter__(self) -> Iterator[Frame]: ...

    def close(self) -> None: ...


class Sink(Protocol):
    """Takes results in order. ``close`` finishes its files, also after an interruption."""

    def write(self, result: Result) -> None: ...

    def close(self) -> None: ...
