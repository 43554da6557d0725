"""The files of boxes and of tracks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from prost.events.boxes import Box
from prost.events.lines import LineFile
from prost.events.watcher import Sight

BOX_COLUMNS = ("frame", "time", *Box._fields, "track")
TRACK_COLUMNS = (
    *("track", "start", "end", "duration", "start_frame", "end_frame", "path_length"),
    *("width", "height", "area", "start_x", "start_y", "end_x", "end_y"),
)


def write_boxes(jsonl: LineFile, csv: LineFile, sight: Sight, numbers: dict[int, int]) -> None:
    frame, time, objects = sight.index + 1, round(sight.time, 6), sight.objects(numbers)
    boxes = [box._asdict() | {"track": number} for box, number in objects]
    jsonl.write_json({"frame": frame, "time": time, "boxes": boxes})
    csv.write_rows(*((frame, time, *box, number) for box, number in objects))


def write_mot(file: LineFile, sight: Sight, numbers: Mapping[int, int]) -> None:
    """MOTChallenge's rows: pixels count from 1, and there is no place in the world to give."""
    things = sorted((numbers[key], box) for key, box in sight.places.items() if key in numbers)
    file.write_rows(
        *(
            (sight.index + 1, number, box.x + 1, box.y + 1, box.width, box.height, 1, -1, -1, -1)
            for number, box in things
        )
    )


@dataclass
class _Course:
    first: Sight
    last: Sight
    start: Box
    end: Box
    largest: Box
    waypoint: Box
    length: float = 0.0  # up to the waypoint

    def row(self, number: int) -> tuple[float, ...]:
        start, end = self.first.time, self.last.time + self.last.duration
        length = self.length + math.dist(self.end.centre, self.waypoint.centre)
        return (
            number,
            *(round(time, 6) for time in (start, end, end - start)),
            *(self.first.index + 1, self.last.index + 1, round(length)),
            *self.largest[2:],
            *map(round, (*self.start.centre, *self.end.centre)),
        )


class TrackTable:
    """A row for each thing, once it has gone."""

    def __init__(self, file: LineFile) -> None:
        self._file = file
        self._courses: dict[int, _Course] = {}

    def add(self, number: int, sight: Sight, box: Box) -> None:
        course = self._courses.setdefault(number, _Course(sight, sight, box, box, box, box))
        course.last, course.end = sight, box
        if box.area > course.largest.area:
            course.largest = box
        # The outline of someone who stands still trembles, which is no path.
        if (step := math.dist(box.centre, course.waypoint.centre)) > box.size / 4:
            course.length, course.waypoint = course.length + step, box

    def keep_only(self, numbers: Mapping[int, int]) -> None:
        for number in sorted(self._courses.keys() - numbers.values()):
            self._file.write_rows(self._courses.pop(number).row(number))

    def ongoing(self) -> list[dict[str, float]]:
        """The rows of the things that are still there, as if they went now."""
        rows = (course.row(number) for number, course in self._courses.items())
        return [dict(zip(TRACK_COLUMNS, row, strict=True)) for row in rows]

    def close(self) -> None:
        self.keep_only({})
