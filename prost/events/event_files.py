"""The sink of events, with their clips and pictures."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from prost.events.boxes import Box
from prost.events.clips import ClipRecorder, Clips
from prost.events.dates import Dates
from prost.events.label_files import LabelFields
from prost.events.lines import LineFile
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.pictures import BestMoment
from prost.events.places import SEPARATOR
from prost.events.stage import SceneState
from prost.events.store import Store
from prost.events.tables import TrackSummary
from prost.objects import Event
from prost.video.frames import Result

Record = dict[str, Any]
Locate = Callable[[float], tuple[Path, float]]  # from a time to a file and the time within it

EVENT_COLUMNS = (
    *("event", "start", "end", "duration", "start_frame", "end_frame"),
    *("x", "y", "width", "height", "max_objects", "max_area"),
)
_CLIP_DELAY = 0.3  # seconds into an event; a stream's sound may begin after its first frames


def event_columns(recording: Recording, *, live: bool, located: bool) -> tuple[str, ...]:
    # A camera runs for months, and must not fill the disk with pictures unasked.
    has_pictures = recording.clips or recording.crops or (recording.events and not live)
    return (
        *EVENT_COLUMNS,
        *(("start_utc", "end_utc") if live else ()),
        *(("clip",) if recording.clips else ()),
        "tracks",
        *(("picture",) if has_pictures else ()),
        *(("file", "file_time") if located else ()),
    )


class EventSink:
    """Without a ``store`` it writes nothing. With ``zoned``, events name their zones.

    ``on_event`` gets ``motion_start`` and ``motion_end``, each with its record and its picture,
    once the files that the record names are written. A clip leaves out the frames for whose index
    ``is_behind`` is true.
    """

    def __init__(
        self,
        store: Store | None,
        frame_rate: float,
        recording: Recording,
        dates: Dates,
        *,
        pixel_aspect: float,
        locate: Locate | None,
        zoned: bool,
    ) -> None:
        self.on_event: Callable[[str, Record, bytes], None] | None = None
        self.is_behind: Callable[[int], bool] = lambda index: False
        self.event: Event | None = None  # the present one, as if it ended now
        self.last_index = -1  # of the frames that are written
        self._store, self._dates, self._locate = store, dates, locate
        self._pixel_aspect = pixel_aspect
        self._labels = LabelFields(recording, store)
        self._columns = event_columns(recording, live=bool(dates.clock), located=bool(locate))
        self._columns += dates.span_columns if dates.time_of_day else ()
        self._columns += ("zones",) * zoned + self._labels.event_columns
        self._best = BestMoment(pixel_aspect)
        self._latest: tuple[np.ndarray, tuple[int, ...]] | None = None  # a frame, and its full size
        self._naming: Naming | None = None
        self._open_tracks: Sequence[TrackSummary] = ()
        self._clipped = self._ended = 0  # the last events whose clip was begun, and that ended
        self._files: tuple[LineFile, ...] = ()
        self._clips: Clips | None = None
        if store is not None and recording.events:
            self._files = store.lines("events.jsonl"), store.lines("events.csv", self._columns)
        if store is not None and recording.clips:
            clips = ClipRecorder(
                frame_rate, recording.lead_in, copy=recording.copy, pixel_aspect=pixel_aspect
            )
            self._clips = store.clips(clips)

    def write(self, result: Result) -> None:
        scene: SceneState = result.scene
        if self._naming is None and scene.naming is not None:
            self._naming = scene.naming
            late = self._naming.late_events
            while late and late[0][0] < result.index:  # an earlier sink has written these
                late.popleft()
        self.write_late_events()
        self._open_tracks, self._latest = scene.open_tracks, (result.frame, scene.size)
        self._follow(result, scene)
        self.last_index = result.index

    def close(self) -> None:
        with ExitStack() as stack:
            for file in self._files:
                stack.enter_context(closing(file))
            self.write_late_events()
            self.end_event()

    def ongoing(self) -> Record | None:
        """The record of the present event, as if it ended now."""
        return self.event and dict.fromkeys(self._columns) | self._describe(self.event)

    def end_event(self) -> None:
        if self.event is not None:
            self._end(self.event)

    def write_late_events(self) -> None:
        """Those that waited for a label when the frames stopped, so that no result carries them."""
        if self._naming is None:
            return
        late = self._naming.late_events
        while late and late[0][0] <= self.last_index:
            event = late.popleft()[1]
            if event.number > self._ended:
                (self._announce if event.kind == "start" else self._end)(event)

    def _follow(self, result: Result, scene: SceneState) -> None:
        ends = {event.number: event for event in result.events if event.kind == "end"}
        # The last event ends with this very frame, which still belongs in its clip.
        last = next((e for e in ends.values() if e.end_frame > result.index), scene.event)
        if self.event is not None and (last is None or last.number != self.event.number):
            self._end(ends.get(self.event.number, self.event))
        self.event = last
        if scene.moving:
            boxes = [Box(*each.box, each.area) for each in scene.moving]
            self._best.offer(result.frame, boxes, scene.size)
        elif last is None:
            self._best = BestMoment(self._pixel_aspect)
        if self._clips is not None:
            self._clips.add(result, scene.earliest, self.is_behind(result.index))
            if last is not None and result.time - last.start >= _CLIP_DELAY:
                self._begin_clip(last)
        for event in result.events:
            if event.kind == "start":
                self._announce(event)
        # An event can be over by the time that its track is confirmed or labelled.
        for event in ends.values():
            if event is last or event.number > self._ended:
                self._end(event)

    def _begin_clip(self, event: Event) -> None:
        if self._clips is not None and self._store is not None and self._clipped != event.number:
            self._clipped = event.number
            self._clips.start(self._store.folder / f"clips/{_name(event)}.mp4", event.start)

    def _announce(self, event: Event) -> None:
        if self.on_event is not None:
            later = ("end", "end_frame", "end_utc", "duration")
            record = {k: value for k, value in self._describe(event).items() if k not in later}
            picture = self._picture()
            self.on_event("motion_start", record | self._save_pictures(event, picture), picture)

    def _end(self, event: Event) -> None:
        self.event, self._ended = None, event.number
        record, picture = dict.fromkeys(self._columns) | self._describe(event), self._picture()
        self._best = BestMoment(self._pixel_aspect)
        try:
            # The files come first, so that whoever reads the record can open them.
            self._begin_clip(event)
            if self._clips is not None and (clip := self._clips.finish()):
                record["clip"] = f"clips/{clip.name}"
            record |= self._save_pictures(event, picture)
        finally:
            if self._files:
                records, table = self._files
                records.write_json(record)
                table.write_rows(record[name] for name in self._columns)
        if self.on_event is not None:
            self.on_event("motion_end", record, picture)

    def _picture(self) -> bytes:
        """The best frame so far. If the object left before its event began, a crop or any frame."""
        if self._best.is_empty and self._naming and (crop := self._naming.spare):
            self._best = BestMoment()
            self._best.offer(crop.image, [], crop.image.shape)
        elif self._best.is_empty and self._latest is not None:
            self._best.offer(self._latest[0], [], self._latest[1])
        return self._best.jpeg()

    def _save_pictures(self, event: Event, picture: bytes) -> Record:
        """Those that the record has columns for. Returns their cells."""
        record = self._labels.crop_of(event, self._naming, self._open_tracks)
        if "picture" in self._columns and self._store:
            name = f"pictures/{_name(event)}.jpg"
            record["picture"] = name if self._store.keep(name, picture) else None
        return record

    def _describe(self, event: Event) -> Record:
        values = (
            event.number,
            *(round(time, 6) for time in (event.start, event.end, event.end - event.start)),
            *(event.start_frame, event.end_frame, *event.box, event.max_objects, event.max_area),
        )
        record: Record = dict(zip(EVENT_COLUMNS, values, strict=True))
        record |= self._dates.span(record["start"], record["end"])
        record["tracks"] = " ".join(map(str, event.tracks))
        if "zones" in self._columns:
            record["zones"] = SEPARATOR.join(event.zones)
        if self._locate is not None:
            path, time = self._locate(event.start)
            record["file"], record["file_time"] = str(path), round(time, 6)
        return record | self._labels.of_event(event)


def _name(event: Event) -> str:
    return f"event{event.number:06d}"
