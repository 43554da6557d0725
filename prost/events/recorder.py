"""The sink that turns masks into boxes, tracks, events, clips and activity."""

import dataclasses
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

from prost.errors import OutputError
from prost.events.activity import ACTIVITY_COLUMNS, ActivityTable
from prost.events.boxes import Box
from prost.events.clips import ClipRecorder
from prost.events.lines import LineFile
from prost.events.motion import Event, EventDetector
from prost.events.options import Recording
from prost.events.pictures import BestMoment
from prost.events.store import Store
from prost.events.tables import BOX_COLUMNS, TRACK_COLUMNS, TrackTable, write_boxes, write_mot
from prost.events.watcher import Sight, Watcher
from prost.video.frames import Result

Record = dict[str, Any]

BEHIND = 3  # frames that wait to be written; more is no hiccup
EVENT_COLUMNS = (
    *("event", "start", "end", "duration", "start_frame", "end_frame"),
    *("x", "y", "width", "height", "max_objects", "max_area"),
)


def event_columns(recording: Recording, *, dated: bool, located: bool) -> tuple[str, ...]:
    # A camera runs for months, and must not fill the disk with pictures unasked.
    has_pictures = recording.clips or (recording.events and not dated)
    return (
        *EVENT_COLUMNS,
        *(("start_utc", "end_utc") if dated else ()),
        *(("clip",) if recording.clips else ()),
        "tracks",
        *(("picture",) if has_pictures else ()),
        *(("file", "file_time") if located else ()),
    )


class SceneRecorder:
    """A sink. Without a ``folder`` it writes nothing and only notifies.

    A live run gives ``clock``, which turns a frame's time into a date. Records then have dates, and
    files can be followed as they grow. ``notify`` gets ``motion_start``, ``motion_end`` and
    ``scene_change`` as they happen, each with a record. ``locate`` turns a time into a file and the
    time within it. ``frame_size`` is the footage's, if results come at a smaller one.
    """

    def __init__(
        self,
        folder: Path | None,
        frame_rate: float,
        recording: Recording,
        *,
        clock: Callable[[float], datetime] | None = None,
        notify: Callable[[str, Record], None] = lambda kind, record: None,
        locate: Callable[[float], tuple[Path, float]] | None = None,
        frame_size: tuple[int, ...] | None = None,
        store: Store | None = None,
        first_event: int = 1,
        first_track: int = 1,
        last_activity: datetime | None = None,
    ) -> None:
        self._recording = recording
        self._clock, self._notify, self._locate = clock, notify, locate
        self._frame_size = frame_size
        self._watcher = Watcher(recording, frame_size, first_track)
        self._detector = EventDetector(recording.min_length, recording.max_gap, first_event)
        self._lock = threading.Condition()
        self._prepared: deque[Sight] = deque()
        # A track is believed only after a while, and then counts from its start. So frames wait
        # here, each with the numbers of its things so far.
        self._recent: deque[tuple[Sight, dict[int, int]]] = deque()
        self._best = BestMoment()
        self._files: dict[str, LineFile] = {}
        self._clips: ClipRecorder | None = None
        self._activity: ActivityTable | None = None
        self._tracks: TrackTable | None = None
        self._columns = event_columns(recording, dated=bool(clock), located=bool(locate))
        self._keeps_pictures = "picture" in self._columns
        self._store = store or (Store(folder, follow=clock is not None) if folder else None)
        with ExitStack() as self._closing:
            if self._store is not None:
                self._open(self._store, frame_rate, last_activity)
            self._closing.callback(self._release, float("inf"))
            self._closing.callback(self.interrupt, 0)
            self._closing = self._closing.pop_all()

    @property
    def event_count(self) -> int:
        return self._detector.count

    def prepare(self, result: Result) -> Result:
        """Track ahead of ``write``, so that other sinks can show the tracks."""
        sight = self._watcher.look(result)
        self._prepared.append(sight)
        things = (key for key in sight.numbers if key in sight.places)
        tracks = {sight.numbers[key]: sight.places[key][:4] for key in things}
        return dataclasses.replace(result, tracks=tracks) if tracks else result

    def write(self, result: Result) -> None:
        with self._lock:
            sight = self._prepared.popleft() if self._prepared else self._watcher.look(result)
            self._recent.append((sight, dict(sight.numbers)))
            self._follow_tracks(sight)
            if self._clock is not None:  # whoever follows the files cannot wait for verdicts
                self._write_frame(sight, sight.numbers)
            if sight.change_begins:
                if self._recording.any_motion:
                    self._finish_event()
                self._notify("scene_change", {"frame": result.index + 1})
            self._follow_motion(result, sight)
            if not sight.unsettled:
                self._add_activity(sight)
            self._release(sight.undecided)
            self._lock.notify_all()

    def picture(self) -> bytes:
        """The best moment so far of the event that is going on or being told, as JPEG."""
        with self._lock:
            return self._best.jpeg()

    def ongoing(self) -> Record | None:
        """The record of the current event, as if it ended now."""
        with self._lock:
            event = self._detector.current
            if event is None or not event.number:
                return None
            return dict.fromkeys(self._columns) | self._describe(event)

    def ongoing_tracks(self) -> list[Record]:
        """The rows that ``tracks.csv`` would gain if all tracks ended now."""
        with self._lock:
            return self._tracks.ongoing() if self._tracks else []

    def interrupt(self, patience: float = 10) -> None:
        """End the current event, because no more frames are coming for now. Thread-safe.

        Frames that still wait get ``patience`` seconds to be written, or they would begin another.
        """
        with self._lock:
            self._lock.wait_for(lambda: not self._prepared, patience)
            self._finish_event()

    def close(self) -> None:
        self._closing.close()

    def _open(self, store: Store, frame_rate: float, last_activity: datetime | None) -> None:
        def file(name: str, columns: Sequence[str] | None = None) -> LineFile:
            self._files[name] = store.lines(name, columns)
            self._closing.callback(self._files[name].close)
            return self._files[name]

        recording = self._recording
        if recording.boxes:
            file("boxes.jsonl")
            file("boxes.csv", BOX_COLUMNS)
        if recording.mot:
            file("mot.txt")
        if recording.tracks or recording.boxes or (recording.events and self._clock is None):
            self._tracks = TrackTable(file("tracks.csv", TRACK_COLUMNS))
            self._closing.callback(self._tracks.close)
        if recording.events:
            file("events.jsonl")
            file("events.csv", self._columns)
        if recording.clips:
            self._clips = store.clips(
                ClipRecorder(frame_rate, recording.lead_in, copy=recording.copy)
            )
        if recording.activity:
            table = file("activity.csv", ACTIVITY_COLUMNS)
            self._activity = ActivityTable(table, recording.activity_interval, last_activity)
            self._closing.callback(self._activity.close)

    def _follow_tracks(self, sight: Sight) -> None:
        for key, onset in sight.onsets.items():
            for earlier, numbers in self._recent:
                if earlier.time >= onset:
                    numbers[key] = sight.numbers[key]
        if self._tracks is not None:
            for key, number in sight.numbers.items():
                for earlier, numbers in self._recent if key in sight.onsets else [self._recent[-1]]:
                    if key in numbers and key in earlier.places:
                        self._tracks.add(number, earlier, earlier.places[key])
            self._tracks.keep_only(sight.numbers)

    def _release(self, before: float) -> None:
        """Let go of the frames whose tracks have all been judged."""
        while self._recent and self._recent[0][0].time < before:
            sight, numbers = self._recent.popleft()
            try:
                if self._clock is None:
                    self._write_frame(sight, numbers)
            except OutputError:
                self._recent.clear()  # or closing would go on after a hole in the file
                raise

    def _write_frame(self, sight: Sight, numbers: dict[int, int]) -> None:
        if "boxes.csv" in self._files:
            write_boxes(self._files["boxes.jsonl"], self._files["boxes.csv"], sight, numbers)
        if "mot.txt" in self._files:
            write_mot(self._files["mot.txt"], sight, numbers)

    def _add_activity(self, sight: Sight) -> None:
        if self._activity is None:
            return
        if self._clock is not None and self._activity.origin is None:
            self._activity.use_dates(self._clock(0), sight.time)
        objects = len(sight.objects(sight.numbers))
        self._activity.add(sight.time, sight.duration, 100 * sight.share, objects)

    def _moving(self, sight: Sight, numbers: dict[int, int]) -> list[Box]:
        """The objects of a frame that make an event."""
        if self._recording.any_motion:
            return [] if sight.unsettled else [box for box, _ in sight.objects({})]
        things = numbers.keys() - sight.lingering
        return [sight.places[key] for key in things if key in sight.places]

    def _follow_motion(self, result: Result, sight: Sight) -> None:
        detector, by_tracks = self._detector, not self._recording.any_motion
        frames = self._recent if by_tracks and sight.onsets else [self._recent[-1]]
        onset = min(sight.onsets.values(), default=sight.time)
        seen = ((each, self._moving(each, numbers)) for each, numbers in frames)
        moving = [(each, boxes) for each, boxes in seen if boxes and each.time >= onset]
        if by_tracks and sight.holding:
            detector.hold(sight)
        since = moving[0][0].time if moving else None
        if detector.is_over(sight, since, sight.newcomers if by_tracks else ()):
            self._finish_event()
        started = detector.add(moving)
        event = detector.current
        if event is not None and moving:
            event.tracks.update(n for key, n in sight.numbers.items() if key in sight.places)
            self._best.offer(result.frame, moving[-1][1], self._frame_size or result.mask.shape)
        if self._clips is not None and self._store is not None:
            earliest = min(event.start if event else sight.time, sight.undecided)
            # A camera does not wait: a slow encoder costs the clip frames, and detection none.
            hurry = self._clock is not None and len(self._prepared) > BEHIND
            self._clips.add(result, earliest, hurry)
            if started is not None:
                self._clips.start(self._store.folder / f"clips/{_name(started)}.mp4", started.start)
        if started is not None:
            record = self._describe(started)
            ongoing = ("end", "end_frame", "end_utc", "duration")
            self._notify("motion_start", {k: v for k, v in record.items() if k not in ongoing})

    def _finish_event(self) -> None:
        event = self._detector.finish()
        try:
            if event is not None:
                self._tell(event)
        finally:
            self._best = BestMoment()

    def _tell(self, event: Event) -> None:
        record = dict.fromkeys(self._columns) | self._describe(event)
        try:
            # The files come first, so that whoever reads the record can open them.
            if self._clips is not None and (clip := self._clips.finish()):
                record["clip"] = f"clips/{clip.name}"
            picture = f"pictures/{_name(event)}.jpg"
            if self._keeps_pictures and self._store and self._store.keep(picture, self.picture()):
                record["picture"] = picture
        finally:
            if "events.csv" in self._files:
                self._files["events.jsonl"].write_json(record)
                self._files["events.csv"].write_rows(record[name] for name in self._columns)
        self._notify("motion_end", record)

    def _describe(self, event: Event) -> Record:
        left, top, right, bottom = event.bounds
        values = (
            event.number,
            *(round(time, 6) for time in (event.start, event.end, event.end - event.start)),
            *(event.start_frame, event.end_frame, left, top, right - left, bottom - top),
            *(event.max_objects, event.max_area),
        )
        record: Record = dict(zip(EVENT_COLUMNS, values, strict=True))
        if self._clock is not None:
            for name, time in (("start_utc", event.start), ("end_utc", event.end)):
                record[name] = self._clock(time).isoformat(timespec="milliseconds")
        record["tracks"] = " ".join(map(str, sorted(event.tracks)))
        if self._locate is not None:
            path, time = self._locate(event.start)
            record["file"], record["file_time"] = str(path), round(time, 6)
        return record


def _name(event: Event) -> str:
    return f"event{event.number:06d}"
