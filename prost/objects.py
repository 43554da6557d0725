"""The values that tracking gives. They are immutable."""

from typing import Literal, NamedTuple


class BoundingBox(NamedTuple):
    """In pixels, from the top left corner of the frame."""

    x: int
    y: int
    width: int
    height: int


class TrackedObject(NamedTuple):
    """An object in one frame."""

    box: BoundingBox
    centroid: tuple[float, float]  # x and y; the top left pixel's is (0.5, 0.5)
    area: int  # foreground pixels
    confidence: float  # their mean foreground probability
    track: int | None  # from 1; None unless its track is confirmed
    label: str | None = None  # its track's, so far
    label_score: float | None = None


class Event(NamedTuple):
    """The start or the end of an event. At its start, the other fields are those so far."""

    kind: Literal["start", "end"]
    number: int  # from 1
    start: float  # seconds
    end: float
    start_frame: int  # from 1, like the names of masks
    end_frame: int
    box: BoundingBox  # around all of its objects
    max_objects: int
    max_area: int
    tracks: tuple[int, ...]
    zones: tuple[str, ...] = ()  # that they have been in, in the order of entering
    label: str | None = None  # the surest of their labels
    label_score: float | None = None
    labels: tuple[str, ...] = ()  # all of them


class Visit(NamedTuple):
    """The start or the end of a track's visit to a zone. At its start, the rest is as so far."""

    kind: Literal["start", "end"]
    zone: str
    track: int
    start: float  # seconds
    end: float
    seconds_inside: float  # without the moments that it spent just beyond the edge
    label: str | None = None
    label_score: float | None = None

    @property
    def duration(self) -> float:
        return self.end - self.start


class Crossing(NamedTuple):
    """A track's passage over a line."""

    line: str
    track: int
    time: float  # seconds
    direction: str  # on the screen: down or up, or for an upright line right or left
    label: str | None = None
    label_score: float | None = None


class Position(NamedTuple):
    """A track's centroid in one frame."""

    frame: int  # from 1
    time: float
    track: int
    x: float
    y: float
    area: int
    speed: float  # pixels a second
    seen: bool  # or else it is filled in
    uncertain: bool  # an individual that may be swapped with another here
    scaled_speed: float | None  # in the unit of the scale, if there is one
