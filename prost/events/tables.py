"""What ``tracks.csv`` says of a track."""

import math

from prost.events.scale import Scale
from prost.labels.track import LabelledTrack
from prost.objects import TrackedObject
from prost.tracking.identities import FrameObjects

TRACK_COLUMNS = (
    *("track", "start", "end", "duration", "start_frame", "end_frame", "path_length"),
    *("width", "height", "area", "start_x", "start_y", "end_x", "end_y"),
)


def scaled_track_columns(scale: Scale | None) -> tuple[str, ...]:
    if scale is None:
        return ()
    unit = scale.unit
    return (
        f"path_length_{unit}",
        f"mean_speed_{unit}_s",
        f"width_{unit}",
        f"height_{unit}",
        f"area_{unit}2",
    )


class TrackSummary:
    """A confirmed track's row of ``tracks.csv``, as it grows.

    ``sides`` are a pixel's width and height in real units.
    """

    def __init__(
        self, frame: FrameObjects, seen: TrackedObject, sides: tuple[float, float] = (1, 1)
    ) -> None:
        self.number = seen.track or 0
        self.named: LabelledTrack | None = None  # its label and crop, if those are asked for
        self._sides = sides
        self._first, self._last = (frame.index, frame.time), frame
        self._start = self._end = self._largest = self._waypoint = seen
        self._length = self._scaled_length = 0.0  # up to the waypoint

    def add(self, frame: FrameObjects, seen: TrackedObject) -> None:
        self._last, self._end = frame, seen
        if seen.area > self._largest.area:
            self._largest = seen
        # Steps under a quarter of its size are jitter of the outline, and add no length.
        step = math.dist(seen.centroid, self._waypoint.centroid)
        if (4 * step) ** 2 > seen.box.width * seen.box.height:
            self._scaled_length += self._scaled_step()
            self._length, self._waypoint = self._length + step, seen

    def scaled(self) -> list[float]:
        """The values of ``scaled_track_columns``."""
        (across, down), (_, _, width, height) = self._sides, self._largest.box
        length = self._scaled_length + self._scaled_step()
        speed = length / max(self._last.time - self._first[1], 1e-6)
        values = length, speed, width * across, height * down, self._largest.area * across * down
        return [float(f"{value:.6g}") for value in values]

    def _scaled_step(self) -> float:
        (x, y), (last_x, last_y) = self._end.centroid, self._waypoint.centroid
        return math.hypot((x - last_x) * self._sides[0], (y - last_y) * self._sides[1])

    def record(self) -> dict[str, float | None]:
        (first, start), end = self._first, self._last.time + self._last.duration
        length = self._length + math.dist(self._end.centroid, self._waypoint.centroid)
        centres = [(x + w / 2, y + h / 2) for x, y, w, h in (self._start.box, self._end.box)]
        values = (
            self._start.track,
            *(round(time, 6) for time in (start, end, end - start)),
            *(first + 1, self._last.index + 1, round(length)),
            *(*self._largest.box[2:], self._largest.area),
            *map(round, (*centres[0], *centres[1])),
        )
        return dict(zip(TRACK_COLUMNS, values, strict=True))
