"""The sinks of boxes, tracks and positions."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

from prost.errors import OutputError
from prost.events.dates import Dates
from prost.events.label_files import LabelFields
from prost.events.measuring import MeasuringState
from prost.events.options import Recording
from prost.events.store import Store
from prost.events.tables import TRACK_COLUMNS, TrackSummary, scaled_track_columns
from prost.objects import Position, TrackedObject
from prost.tracking.identities import FrameObjects
from prost.video.frames import Result

Record = dict[str, Any]

BOX_COLUMNS = (
    *("frame", "time", "x", "y", "width", "height", "area", "track"),
    *("centroid_x", "centroid_y", "confidence"),
)
POSITION_COLUMNS = ("frame", "time", "track", "x", "y", "area", "speed", "seen")


class _FrameSink:
    """With ``wait``, a frame is written only once all of its tracks are confirmed or ignored."""

    def __init__(self, wait: bool) -> None:
        self._wait = wait
        self._waiting: deque[FrameObjects] = deque()

    def write(self, result: Result) -> None:
        if self._wait:
            self._waiting.append(result.scene.frame)
            self._release(result.scene.undecided)
        else:
            self._write(result.scene.frame, result.objects)

    def _release(self, before: float) -> None:
        try:
            while self._waiting and self._waiting[0].time < before:
                frame = self._waiting.popleft()
                self._write(frame, frame.listed())
        except OutputError:
            self._waiting.clear()  # or closing would write later frames after a gap
            raise

    def _write(self, frame: FrameObjects, objects: Sequence[TrackedObject]) -> None:
        raise NotImplementedError


class BoxSink(_FrameSink):
    def __init__(self, store: Store, dates: Dates, *, wait: bool) -> None:
        super().__init__(wait)
        self._dates = dates
        self._records = store.lines("boxes.jsonl")
        self._table = store.lines("boxes.csv", BOX_COLUMNS + dates.moment_columns)

    def close(self) -> None:
        with closing(self._records), closing(self._table):
            self._release(math.inf)

    def _write(self, frame: FrameObjects, objects: Sequence[TrackedObject]) -> None:
        number, time, dates = frame.index + 1, round(frame.time, 6), self._dates.moment(frame.time)
        rows = [
            (*box, area, track, round(x, 2), round(y, 2), round(confidence, 3))
            for box, (x, y), area, confidence, track, _, _ in objects
        ]
        boxes = [dict(zip(BOX_COLUMNS[2:], row, strict=True)) for row in rows]
        self._records.write_json({"frame": number, "time": time, "boxes": boxes, **dates})
        self._table.write_rows(*((number, time, *row, *dates.values()) for row in rows))


class MotSink(_FrameSink):
    """MOTChallenge's rows: pixels count from 1, and the three world coordinates are -1."""

    def __init__(self, store: Store, *, wait: bool) -> None:
        super().__init__(wait)
        self._file = store.lines("mot.txt")

    def close(self) -> None:
        with closing(self._file):
            self._release(math.inf)

    def _write(self, frame: FrameObjects, objects: Sequence[TrackedObject]) -> None:
        boxes = sorted((each.track, each.box) for each in objects if each.track)
        self._file.write_rows(
            *(
                (frame.index + 1, track, x + 1, y + 1, width, height, 1, -1, -1, -1)
                for track, (x, y, width, height) in boxes
            )
        )


class TrackSink:
    """A row, and with ``--crops`` a picture, for each track as it ends."""

    def __init__(self, store: Store, recording: Recording, dates: Dates) -> None:
        self._dates, self._labels = dates, LabelFields(recording, store)
        self._scaled_columns = scaled_track_columns(recording.scale)
        self._open: Sequence[TrackSummary] = ()
        columns = TRACK_COLUMNS + dates.span_columns + self._scaled_columns
        self._file = store.lines("tracks.csv", columns + self._labels.track_columns)

    def write(self, result: Result) -> None:
        self._open = result.scene.open_tracks
        self._write(result.scene.ended_tracks)

    def close(self) -> None:
        tracks, self._open = self._open, ()
        with closing(self._file):
            self._write(tracks)

    def ongoing(self) -> list[Record]:
        """The rows that the table would gain if all tracks ended now."""
        return [self._record(track, save_crop=False) for track in self._open]

    def _write(self, tracks: Sequence[TrackSummary]) -> None:
        if tracks:
            self._file.write_rows(*(self._record(t, save_crop=True).values() for t in tracks))

    def _record(self, track: TrackSummary, *, save_crop: bool) -> Record:
        record: Record = track.record()
        record |= self._dates.span(record["start"], record["end"])
        record |= zip(self._scaled_columns, track.scaled(), strict=False)
        return record | self._labels.of_track(track, save=save_crop)


class PositionSink:
    def __init__(
        self, store: Store, recording: Recording, dates: Dates, pixel_aspect: float
    ) -> None:
        self._dates, self._has_individuals = dates, bool(recording.individuals)
        self._sides = recording.scale.sides(pixel_aspect) if recording.scale else None
        self._state: MeasuringState | None = None
        columns = [*POSITION_COLUMNS, *["uncertain"] * self._has_individuals]
        if unit := recording.scale and recording.scale.unit:
            columns += [f"x_{unit}", f"y_{unit}", f"area_{unit}2", f"speed_{unit}_s"]
        self._file = store.lines("positions.csv", (*columns, *dates.moment_columns))

    def write(self, result: Result) -> None:
        self._state = result.scene.measuring
        self._write(result.positions)

    def close(self) -> None:
        state, self._state = self._state, None
        with closing(self._file):
            if state is not None and state.rest:
                self._write(state.rest[0].positions)

    def _write(self, positions: Iterable[Position]) -> None:
        self._file.write_rows(*map(self._row, positions))

    def _row(self, position: Position) -> list[Any]:
        frame, time, track, x, y, area, speed, seen, uncertain, scaled_speed = position
        row: list[Any] = [frame, round(time, 6), track, round(x, 2), round(y, 2), area]
        row += [round(speed, 2), int(seen), *[int(uncertain)] * self._has_individuals]
        if self._sides:
            across, down = self._sides
            scaled = x * across, y * down, area * across * down, scaled_speed
            row += [float(f"{value:.6g}") for value in scaled]
        return [*row, *self._dates.moment(time).values()]
