"""What flows through the pipeline, and the two ends that it flows between."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from prost.objects import Crossing, Event, Position, TrackedObject, Visit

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


class Evidence(NamedTuple):
    """What tracking needs beside the frame."""

    mask: np.ndarray  # of the whole frame, whatever the region
    region: np.ndarray | None = None  # like the mask: 255 inside
    probability: np.ndarray | None = None  # of foreground, for each cell
    cell: float = 1  # pixels a side
    camera_step: np.ndarray | None = None  # 3x3, from the last frame's pixels to this one's


@dataclass(frozen=True, slots=True)
class Result:
    """A frame and what the model made of it."""

    index: int
    time: float
    duration: float
    frame: np.ndarray
    mask: np.ndarray  # (height, width) uint8, 0 or 255
    scene_change: bool = False  # the whole picture changed at this frame
    background: np.ndarray | None = None  # like `frame`; only on request
    probability: np.ndarray | None = None  # like `mask`, as float32; only on request
    packets: "tuple[Packet, ...]" = ()
    camera_followed: bool = False
    emptied: bool = False  # the model has cleared the mask, as it did not trust it
    evidence: Evidence | None = field(default=None, repr=False)
    # The rest comes from the tracking stage.
    objects: tuple[TrackedObject, ...] = ()
    events: tuple[Event, ...] = ()  # that start or end with this frame
    visits: tuple[Visit, ...] = ()  # the same
    crossings: tuple[Crossing, ...] = ()
    positions: tuple[Position, ...] = ()  # that are now final, which may be of earlier frames
    scene: Any = field(default=None, repr=False)  # a `prost.events.stage.SceneState`

    @property
    def tracks(self) -> Tracks:
        """The boxes of the confirmed tracks."""
        return {each.track: each.box for each in self.objects if each.track}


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
