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
