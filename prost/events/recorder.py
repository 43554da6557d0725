"""The sink that writes boxes, tracks, events, clips, activity and counts."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from prost.errors import OutputError
from prost.events.activity import ACTIVITY_COLUMNS, ActivityTable
from prost.events.boxes import Box
from prost.events.clips import ClipRecorder
from prost.events.count_files import CountFiles, Dates
from prost.events.label_files import LabelFields
from prost.events.lines import LineFile
from prost.events.measuring import Findings
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.pictures import BestMoment
from prost.events.places import SEPARATOR
from prost.events.stage import SceneState
from prost.events.store import Store
from prost.events.tables import (
    BOX_COLUMNS,
    TRACK_COLUMNS,
    TrackSummary,
    scaled_track_columns,
    write_boxes,
    write_mot,
)
from prost.objects import Event, TrackedObject
from prost.tracking.identities import FrameObjects
from prost.video.frames import Result
from prost.video.time_of_day import MOMENT_COLUMNS, SPAN_COLUMNS, TimeOfDay

Record = dict[str, Any]

BEHIND = 3  # frames that wait to be written; more is no hiccup
_CLIP_DELAY = 0.3  # seconds into an event; a stream's first frames do not yet tell of its sound
EVENT_COLUMNS = (
    *("event", "start", "end", "duration", "start_frame", "end_frame"),
    *("x", "y", "width", "height", "max_objects", "max_area"),
)


def event_columns(recording: Recording, *, dated: bool, located: bool) -> tuple[str, ...]:
    # A camera runs for months, and must not fill the disk with pictures unasked.
    has_pictures = recording.clips or recording.crops or (recording.events and not dated)
    return (
        *EVENT_COLUMNS,
        *(("start_utc", "end_utc") if dated else ()),
        *(("clip",) if recording.clips else ()),
        "tracks",
        *(("picture",) if has_pictures else ()),
        *(("file", "file_time") if located else ()),
    )


@dataclass(frozen=True, kw_only=True)
class Live:
    """What a live run adds. Its records have dates, and nothing waits for a verdict."""

    clock: Callable[[float], datetime]  # the date of a frame's time
    # Gets `motion_start`, `motion_end` and `scene_change` as they happen, each with a record.
    # With labels, also `detector_failed` and `detector_back`.
    notify: Callable[[str, Record], None] = lambda kind, record: None
    # Gets `zone_entered`, `zone_left` and `line_crossed` in the same way.
    counted: Callable[[str, Record], None] = lambda kind, record: None
    newest: Callable[[], int] = lambda: -1  # the index of the last frame that has been tracked
    last_activity: datetime | None = None  # of the last row that is already in the table


class SceneRecorder:
    """A sink for the results of a ``TrackingStage``. Without a ``store`` it only notifies.

    ``locate`` turns a time into a file and the time within it. With ``zoned``, events name
    their zones; live ones always do, as zones can be drawn at any time.
    """

    def __init__(
        self,
        store: Store | None,
        frame_rate: float,
        recording: Recording,
        *,
        pixel_aspect: float = 1,
        live: Live | None = None,
        locate: Callable[[float], tuple[Path, float]] | None = None,
        time_of_day: TimeOfDay | None = None,
        zoned: bool = False,
    ) -> None:
        self._time_of_day = time_of_day
        self._store, self._live, self._locate = store, live, locate
        self._pixel_aspect = pixel_aspect
        self._lock = threading.Condition()
        self._written = -1  # the index of the last frame
        self._event: Event | None = None  # the present one, as if it ended now
        self._open_tracks: Sequence[TrackSummary] = ()
        self._waiting: deque[FrameObjects] = deque()  # for the verdicts on their tracks
        self._best = BestMoment(self._pixel_aspect)
        self._files: dict[str, LineFile] = {}
        self._clips: ClipRecorder | None = None
        self._clipped = 0  # the number of the last event whose clip was begun
        self._activity: ActivityTable | None = None
        self._columns = event_columns(recording, dated=bool(live), located=bool(locate))
        self._columns += SPAN_COLUMNS if time_of_day else ()
        self._columns += ("zones",) if zoned or live else ()
        self._labels = LabelFields(recording, store)
        self._columns += self._labels.event_columns
        self._naming: Naming | None = None
        self._ended = 0  # the number of the last event that was written
        self._scaled_columns = scaled_track_columns(recording.scale)
        with ExitStack() as self._closing:
            self._closing.callback(self._close_files)
            if store is not None:
                self._open(store, recording, frame_rate)
            dates = Dates(live.clock if live else None, time_of_day)
            self._counts = CountFiles(self._file if store else None, recording, dates, pixel_aspect)
            self._closing.callback(lambda: self._tell_counted(self._counts.finish()))
            self._closing.callback(lambda: self._write_tracks(self._open_tracks))
            self._closing.callback(self._release, math.inf)
            self._closing.callback(self.interrupt, 0)
            self._closing = self._closing.pop_all()

    def write(self, result: Result) -> None:
        scene: SceneState = result.scene
        with self._lock:
            if self._naming is None and scene.naming is not None:
                self._naming = scene.naming
                late = self._naming.late_events
                while late and late[0][0] < result.index:  # from before this recorder's time
                    late.popleft()
            self._catch_up()
            self._open_tracks = scene.open_tracks
            self._write_tracks(scene.ended_tracks)
            if self._live is not None:
                self._write_frame(scene.frame, result.objects)
                if scene.change_begins:
                    self._live.notify("scene_change", {"frame": result.index + 1})
            else:
                self._waiting.append(scene.frame)
            self._follow_events(result, scene)
            if scene.measuring is not None:
                self._counts.write(result, scene.measuring)
                self._tell_counted(Findings(result.visits, result.crossings))
            if self._activity is not None and not scene.unsettled:
                if self._live is not None and self._activity.origin is None:
                    self._activity.use_dates(self._live.clock(0), result.time)
                objects = len(result.objects)
                self._activity.add(result.time, result.duration, 100 * scene.share, objects)
            self._release(scene.undecided)
            self._written = result.index
            self._lock.notify_all()

    def picture(self) -> bytes:
        """The best moment so far of the event that is going on or being told, as JPEG."""
        with self._lock:
            return self._best.jpeg()

    def ongoing(self) -> Record | None:
        """The record of the current event, as if it ended now."""
        with self._lock:
            return self._event and dict.fromkeys(self._columns) | self._describe(self._event)

    def ongoing_tracks(self) -> list[Record]:
        """The rows that ``tracks.csv`` would gain if all tracks ended now."""
        with self._lock:
            return list(
                map(self._track_record, self._open_tracks if "tracks.csv" in self._files else ())
            )

    def ongoing_visits(self) -> list[Record]:
        """The same for ``visits.csv``."""
        with self._lock:
            return self._counts.ongoing_visits()

    def interrupt(self, patience: float = 10) -> None:
        """End the current event, because no more frames are coming for now. Thread-safe.

        Frames that are tracked and still wait get ``patience`` seconds to be written first.
        """
        newest = self._live.newest() if self._live and patience else -1
        with self._lock:
            self._lock.wait_for(lambda: self._written >= newest, patience)
            self._catch_up()
            if self._event is not None and not self._written > newest >= 0:
                self._end(self._event)

    def close(self) -> None:
        self._closing.close()

    def _file(self, name: str, columns: Sequence[str] | None = None) -> LineFile:
        assert self._store is not None
        self._files[name] = self._store.lines(name, columns)
        return self._files[name]

    def _close_files(self) -> None:
        with ExitStack() as stack:  # all of them, whichever fails
            for file in self._files.values():
                stack.callback(file.close)

    def _open(self, store: Store, recording: Recording, frame_rate: float) -> None:
        file = self._file
        span, moment = (SPAN_COLUMNS, MOMENT_COLUMNS) if self._time_of_day else ((), ())
        if recording.boxes:
            file("boxes.jsonl")
            file("boxes.csv", BOX_COLUMNS + moment)
        if recording.mot:
            file("mot.txt")
        if (
            recording.tracks
            or recording.boxes
            or recording.crops
            or (recording.events and self._live is None)
        ):
            file(
                "tracks.csv",
                TRACK_COLUMNS + span + self._scaled_columns + self._labels.track_columns,
            )
        if recording.events:
            file("events.jsonl")
            file("events.csv", self._columns)
        if recording.clips:
            self._clips = store.clips(
                ClipRecorder(
                    frame_rate,
                    recording.lead_in,
                    copy=recording.copy,
                    pixel_aspect=self._pixel_aspect,
                )
            )
        if recording.activity:
            table = file("activity.csv", ACTIVITY_COLUMNS + moment)
            after = self._live.last_activity if self._live else None
            self._activity = ActivityTable(
                table, recording.activity_interval, after, self._time_of_day
            )
            self._closing.callback(self._activity.close)

    def _release(self, before: float) -> None:
        """Write the frames whose tracks have all been judged."""
        while self._waiting and self._waiting[0].time < before:
            frame = self._waiting.popleft()
            try:
                if "boxes.csv" in self._files or "mot.txt" in self._files:
                    self._write_frame(frame, frame.listed())
            except OutputError:
                self._waiting.clear()  # or closing would go on after a hole in the file
                raise

    def _write_frame(self, frame: FrameObjects, objects: Sequence[TrackedObject]) -> None:
        if "boxes.csv" in self._files:
            dates = self._time_of_day.moment(frame.time) if self._time_of_day else {}
            write_boxes(self._files["boxes.jsonl"], self._files["boxes.csv"], frame, objects, dates)
        if "mot.txt" in self._files:
            write_mot(self._files["mot.txt"], frame, objects)

    def _write_tracks(self, tracks: Iterable[TrackSummary]) -> None:
        if tracks and "tracks.csv" in self._files:
            rows = (self._track_record(track, final=True).values() for track in tracks)
            self._files["tracks.csv"].write_rows(*rows)

    def _track_record(self, track: TrackSummary, *, final: bool = False) -> Record:
        scaled = zip(self._scaled_columns, track.scaled(), strict=False)
        return self._dated(track.record()) | dict(scaled) | self._labels.of_track(track, save=final)

    def _tell_counted(self, findings: Findings) -> None:
        if self._live is not None:
            for kind, record in self._counts.notices(findings):
                self._live.counted(kind, record | {"event": self._event and self._event.number})

    def _dated(self, record: Record) -> Record:
        if self._time_of_day is None:
            return record
        return record | self._time_of_day.span(record["start"], record["end"])

    def _catch_up(self) -> None:
        """Pass on the detector's troubles, and events that no frame has carried."""
        if (naming := self._naming) is None:
            return
        while self._live is not None and naming.notices:
            kind, message = naming.notices.popleft()
            self._live.notify(kind, {"message": message})
        while naming.late_events and naming.late_events[0][0] <= self._written:
            event = naming.late_events.popleft()[1]
            if event.number > self._ended:
                (self._announce if event.kind == "start" else self._end)(event)

    def _follow_events(self, result: Result, scene: SceneState) -> None:
        ends = {event.number: event for event in result.events if event.kind == "end"}
        # An event that ends with this very frame, as the last one does, still takes it in.
        last = next((e for e in ends.values() if e.end_frame > result.index), scene.event)
        if self._event is not None and (last is None or last.number != self._event.number):
            self._end(ends.get(self._event.number, self._event))
        self._event = last
        if scene.moving:
            boxes = [Box(*each.box, each.area) for each in scene.moving]
            self._best.offer(result.frame, boxes, scene.size)
        elif last is None:
            self._best = BestMoment(self._pixel_aspect)
        if self._clips is not None:
            # A camera does not wait: a slow encoder costs the clip frames, and detection none.
            hurry = self._live is not None and self._live.newest() - result.index > BEHIND
            self._clips.add(result, scene.earliest, hurry)
            if last is not None and result.time - last.start >= _CLIP_DELAY:
                self._begin_clip(last)
        for event in result.events:
            if event.kind == "start":
                self._announce(event)
        # An event can be over by the time that the verdict or the label of its track has come.
        for event in ends.values():
            if event is last or event.number > self._ended:
                self._end(event)

    def _begin_clip(self, event: Event) -> None:
        if self._clips is not None and self._store is not None and self._clipped != event.number:
            self._clipped = event.number
            self._clips.start(self._store.folder / f"clips/{_name(event)}.mp4", event.start)

    def _announce(self, event: Event) -> None:
        if self._live is not None:
            later = ("end", "end_frame", "end_utc", "duration")
            record = {
                key: value for key, value in self._describe(event).items() if key not in later
            }
            self._live.notify("motion_start", record | self._pictures(event))

    def _end(self, event: Event) -> None:
        self._event, self._ended = None, event.number
        record = dict.fromkeys(self._columns) | self._describe(event)
        try:
            # The files come first, so that whoever reads the record can open them.
            self._begin_clip(event)
            if self._clips is not None and (clip := self._clips.finish()):
                record["clip"] = f"clips/{clip.name}"
            record |= self._pictures(event)
        finally:
            if "events.csv" in self._files:
                self._files["events.jsonl"].write_json(record)
                self._files["events.csv"].write_rows(record[name] for name in self._columns)
        if self._live is not None:
            self._live.notify("motion_end", record)
        self._best = BestMoment(self._pixel_aspect)

    def _pictures(self, event: Event) -> Record:
        """Write those that the record has columns for, as they are now."""
        if self._best.is_empty and self._naming and (crop := self._naming.spare):
            self._best = BestMoment()
            self._best.offer(crop.image, [], crop.image.shape)
        record = self._labels.crop_of(event, self._naming, self._open_tracks)
        if "picture" in self._columns and self._store:
            name = f"pictures/{_name(event)}.jpg"
            record["picture"] = name if self._store.keep(name, self.picture()) else None
        return record

    def _describe(self, event: Event) -> Record:
        values = (
            event.number,
            *(round(time, 6) for time in (event.start, event.end, event.end - event.start)),
            *(event.start_frame, event.end_frame, *event.box, event.max_objects, event.max_area),
        )
        record: Record = dict(zip(EVENT_COLUMNS, values, strict=True))
        if self._live is not None:
            for name, time in (("start_utc", event.start), ("end_utc", event.end)):
                record[name] = self._live.clock(time).isoformat(timespec="milliseconds")
        record["tracks"] = " ".join(map(str, event.tracks))
        if "zones" in self._columns:
            record["zones"] = SEPARATOR.join(event.zones)
        if self._locate is not None:
            path, time = self._locate(event.start)
            record["file"], record["file_time"] = str(path), round(time, 6)
        return self._dated(record) | self._labels.of_event(event)


def _name(event: Event) -> str:
    return f"event{event.number:06d}"
