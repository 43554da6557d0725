"""One live run, from its first frame to its summary."""

import dataclasses
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from prost import __version__, pipeline
from prost.errors import OutputError, SettingsError
from prost.events.clips import ClipRecorder
from prost.events.layout import Layout
from prost.events.recorder import Live, SceneRecorder
from prost.events.stage import TrackingStage
from prost.live.arming import Arming
from prost.live.drawing import Drawing
from prost.live.figures import Figures
from prost.live.fitting import fitted_frames, later, result_aspect
from prost.live.gallery import Gallery, small_jpeg
from prost.live.journal import LOG, Record
from prost.live.model import SteeredModel
from prost.live.notifier import Notifier
from prost.live.plan import Plan
from prost.live.progress import last_activity
from prost.live.second_stream import SecondStreamClips
from prost.live.store import LiveStore
from prost.live.upkeep import Upkeep
from prost.live.view import ViewMonitor
from prost.model_log import ModelLog
from prost.run_files import SUMMARY, extras_for, tracking_record
from prost.safe_files import write_bytes, write_json, writing
from prost.video.frames import Frame, Result, Sink
from prost.video.realtime import LiveSource, Playback

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor

FIRST_SAVE_SECONDS = 5.0  # so that even a run that is killed early leaves a model
BACKLOG_PIXELS, BACKLOG_FRAMES = 40_000_000, 60  # with their masks, 160 MB at most


class _KeptOpen:
    """A sink that outlasts an armed spell."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink

    def write(self, result: Result) -> None:
        self._sink.write(result)

    def close(self) -> None:
        pass


class Session:
    """``run`` takes the caller's thread. Other threads may watch and steer meanwhile."""

    def __init__(self, source: LiveSource, subtractor: "BackgroundSubtractor", plan: Plan) -> None:
        self.source = source
        self.plan = plan
        self.drawing = Drawing(plan, self._use_layout)
        self.regions = self.drawing.regions
        self.model = SteeredModel(subtractor, frozen=plan.frozen)
        self.pixel_aspect = result_aspect(source, plan.shape)
        self.gallery = Gallery(plan.folder)
        self.latest: Result | None = None
        self._stats = pipeline.RunStats()
        self._figures, self._log = Figures(), ModelLog()
        self.is_playback = isinstance(source, Playback)
        self.arming = Arming(plan.schedule, plan.folder)
        self._notifier = Notifier(plan.camera, plan.receivers, self.arming)
        self.journal = self._notifier.journal
        self.journal.remember(plan.earlier.log)
        lost = plan.earlier.still_lost("view") if plan.check_view else None
        self._view = ViewMonitor(self.journal.add, lost.get("cause") if lost else None)
        if lost is not None:
            for receiver in plan.receivers:
                receiver.note(lost)
        self._store = LiveStore(plan.folder, self.journal.add, plan.lock) if plan.folder else None
        self.journal.file = self._store.lines(LOG) if self._store else None
        self._tracking = TrackingStage(
            plan.recording,
            first_track=plan.earlier.tracks + 1,
            first_event=plan.earlier.events + 1,
            pixel_aspect=self.pixel_aspect,
        )
        if self.drawing.layout:
            self._use_layout(self.drawing.layout)
        if self._store is not None and plan.second_stream is not None:
            self._store.replace_clips = self._clips_of_second_stream
        self._recorder = self._new_recorder(plan.earlier.last_activity)
        self._recorder_is_used = self._has_shown = False
        self._first_time = plan.earlier.first_time()
        self._origin = plan.earlier.origin or datetime.now(UTC)
        self._time_is_up = False
        self._source_trouble: str | None = None
        self._error: Exception | None = None
        self._next_save = self._first_time + min(plan.save_interval, FIRST_SAVE_SECONDS)
        for warning in (*self.drawing.warnings, *plan.earlier.warnings):
            self.journal.say("resume_warning", warning)

    def run(
        self, sinks: Sequence[Sink] = (), extras: pipeline.Extras | None = None
    ) -> dict[str, Any]:
        """Returns the summary. It is written, and the model saved, even after an error."""
        started, earlier, second = datetime.now(UTC), self.plan.earlier, self.plan.second_stream
        try:
            with ExitStack() as ending:
                if self._store is not None:
                    ending.callback(self._store.close)
                    sinks = [self._store.guard(sink) for sink in sinks]
                self._notifier.start()
                ending.callback(self._notifier.close)
                if earlier.still_lost("source"):
                    self.journal.say("source_back", f"{self.source.name}: connected again.")
                if self._store is not None:
                    self._finish_interrupted(self._store)
                    chores = self._store, self.journal, self.plan.retention, self._checkpoint
                    ending.enter_context(closing(Upkeep(*chores)))
                ending.callback(self._save, last=True)
                ending.callback(self._close_source)
                self.source.notify = self._source_changed
                if second is not None:
                    second.say = self.journal.say
                    second.start()
                    ending.callback(second.close)
                if self.plan.duration is not None:
                    # Not by the frames' times, because the source may be down when the time is up.
                    timer = threading.Timer(self.plan.duration, self.end)
                    timer.start()
                    ending.callback(timer.cancel)
                frames = fitted_frames(self.source, self.model, self.plan.shape, self.journal.say)
                frames = (later(frame, earlier.frames, self._first_time) for frame in frames)
                for sink in sinks:
                    ending.callback(sink.close)
                kept_open = [_KeptOpen(sink) for sink in sinks]
                for armed, spell in groupby(frames, lambda frame: self.arming.armed):
                    self._run_spell(spell, kept_open if armed else None, extras)
        except Exception as error:
            self._error = error
        summary = self._summary(started)
        try:
            if (folder := self._folder()) is not None:
                write_json(folder / SUMMARY, summary)
        finally:
            if self._error is not None:  # the first error, also if the summary could not be written
                raise self._error
        return summary

    def status(self) -> dict[str, Any]:
        receivers, second = self._notifier.status(), self.plan.second_stream
        troubles = [f"{one['name']}: {one['trouble']}." for one in receivers if one["trouble"]]
        losses = self._source_trouble, self._view.trouble(), second.trouble if second else None
        troubles = [*filter(None, losses), *troubles]
        latest = self.latest
        return {
            "source": self.source.name,
            "connected": self.source.connected,
            **self._counts(),
            **self._figures.recent(),
            "sensitivity": self.model.subtractor.settings.sensitivity,
            "frozen": self.model.frozen,
            "events": self.journal.recent(),
            "camera": self.plan.camera,
            "regions": self.drawing.version,
            "receivers": receivers,
            "ignored": self._tracking.ignored(),
            "troubles": [*(list(self._store.troubles.values()) if self._store else ()), *troubles],
            "arming": self.arming.describe(),
            "view": self._view.lost,
            "moving": bool(latest and latest.scene and latest.scene.event),
            "review": self.plan.folder is not None,
            "counts": self._tracking.totals(),
        }

    def end(self) -> None:
        """Stop, as the time is up."""
        self._time_is_up = True
        self.source.stop.set()

    def change_regions(self, drawn: Mapping[str, Any]) -> dict[str, Any]:
        """They are in force from the next frame, also if they cannot be saved."""
        self.drawing.change(drawn)
        message = "In force. Without -o they are not saved, so download them to keep them."
        if self.plan.folder is not None:
            try:
                self.drawing.save(self._folder() or self.plan.folder)
                message = f"In force, and saved in {self.plan.folder}."
            except OutputError as error:
                message = f"In force, but not saved. {error}"
        return self.drawing.describe() | {"message": message}

    def control(self, changes: Mapping[str, Any]) -> None:
        for name, value in changes.items():
            is_switch = name in ("frozen", "reset", "armed") and type(value) is bool
            if name != "sensitivity" and not is_switch:
                raise SettingsError(
                    "Set sensitivity to a number; frozen, armed or reset to true or false."
                )
        if "sensitivity" in changes:
            self.model.set_sensitivity(changes["sensitivity"])
        if changes.get("reset"):
            self.model.reset()
            self.journal.say("reset", "The background was reset.")
        if "frozen" in changes:
            self.model.frozen = changes["frozen"]
        if "armed" in changes:
            self.arming.choose(changes["armed"], "from the page")

    def keep_snapshot(self, png: bytes) -> str:
        """Write it, if the run has a folder. Returns its name."""
        name = f"snapshot-{datetime.now(UTC):%Y%m%d-%H%M%S%f}"[:-3] + ".png"
        if (output := self._folder()) is not None:
            folder = output / "snapshots"
            with writing(folder):
                folder.mkdir(exist_ok=True)
            write_bytes(folder / name, png)
        return name

    def _run_spell(
        self, frames: Iterator[Frame], sinks: Sequence[Sink] | None, extras: pipeline.Extras | None
    ) -> None:
        """Frames in a row that are armed, or without ``sinks`` disarmed.

        An armed spell ends as a run does, and so finishes its event, its clip and its tracks.
        """
        if sinks is not None:
            if self._recorder_is_used:
                after = None
                with suppress(OSError, ValueError, KeyError):  # the table has been edited
                    after = last_activity(self.plan.folder) if self.plan.folder else None
                self._recorder = self._new_recorder(after)
            self._recorder_is_used = True
        before = self._stats.seconds
        try:
            pipeline.run(
                frames,
                self.model,
                [] if sinks is None else [self._recorder, *sinks],
                read_ahead=False,
                roi=self.regions.mask,
                extras=extras or extras_for(()),
                stage=None if sinks is None else self._tracking.at_once,
                on_result=self._take,
                stats=self._stats,
                backlog=self._backlog(),
            )
        finally:
            self._stats.seconds += before

    def _new_recorder(self, last_activity: datetime | None) -> SceneRecorder:
        live = Live(
            clock=self._date,
            notify=self._scene_changed,
            counted=self._counted,
            newest=lambda: self._tracking.last_index,
            last_activity=last_activity,
        )
        rate, recording = self.source.frame_rate, self.plan.recording
        return SceneRecorder(
            self._store, rate, recording, pixel_aspect=self.pixel_aspect, live=live
        )

    def _clips_of_second_stream(self, fallback: ClipRecorder) -> SecondStreamClips:
        assert self.plan.second_stream is not None
        copied = ClipRecorder(self.source.frame_rate, self.plan.recording.lead_in, copy=True)
        return SecondStreamClips(
            self.plan.second_stream, lambda: self.source.origin - self._first_time, copied, fallback
        )

    def _folder(self) -> Path | None:
        """Raises if it has been deleted and cannot be had again."""
        if self._store is not None and not self._store.holds_folder():
            raise OutputError(f"{self.plan.folder}: it was deleted, and cannot be written again.")
        return self.plan.folder

    def _backlog(self) -> int:
        """Frames that may wait for the recorder, which is busy for a while when a clip ends."""
        frames = BACKLOG_PIXELS // (self.plan.shape[0] * self.plan.shape[1])
        return min(max(frames, pipeline.QUEUE_FRAMES), BACKLOG_FRAMES)

    def _finish_interrupted(self, store: LiveStore) -> None:
        for row in self.plan.earlier.unfinished_tracks:
            store.complete_row("tracks.csv", row)
        for row in self.plan.earlier.unfinished_visits:
            store.complete_row("visits.csv", row)
            self.journal.add("zone_left", row | {"event": None, "cut_short": True})
        if (record := self.plan.earlier.unfinished) is not None:
            store.complete_event(record)
            self.journal.add("motion_end", record)

    def _take(self, result: Result) -> None:
        self._figures.add(self.source.origin + result.time - self._first_time)
        if not self._has_shown and self.plan.receivers and self.arming.armed:
            self._has_shown = True
            self._notifier.show(small_jpeg(result.frame, self.pixel_aspect))
        if self.plan.check_view:
            self._view.add(result.frame, result.time)
        self.latest = result
        self._log.add(result)
        if result.time >= self._next_save:
            self._next_save = result.time + self.plan.save_interval
            self._save()

    def _save(self, *, last: bool = False) -> None:
        plan, store = self.plan, self._store
        if (spare := plan.spare_model) and store and self.model.subtractor.frame_shape:
            with store.trying("the model"):
                self._folder()
                self.model.save(lambda subtractor: subtractor.save(spare))
        if plan.save is None:
            return
        try:
            self.model.save(plan.save)
        except OutputError as error:
            if last:
                raise
            self.journal.say("write_failed", f"{error} Detection and messages go on.")

    def _checkpoint(self) -> Record:
        earlier, latest = self.plan.earlier, self.latest
        return {
            "origin_utc": self._origin.isoformat(),
            "frames": earlier.frames + self._stats.frames,
            "seconds": latest.time + latest.duration if latest else self._first_time,
            "events": earlier.events + self._tracking.event_count,
            "tracks": earlier.tracks + self._tracking.track_count,
            "ongoing": self._recorder.ongoing(),
            "ongoing_tracks": self._recorder.ongoing_tracks(),
            "ongoing_visits": self._recorder.ongoing_visits(),
            **self.drawing.checkpoint,
        }

    def _close_source(self) -> None:
        self.source.close()
        if isinstance(self.source, Playback):
            for message in self.source.file.warnings:
                self.journal.say("file_warning", message)

    def _scene_changed(self, kind: str, record: Record) -> None:
        if kind in ("motion_start", "motion_end"):
            picture = self._recorder.picture()
            self.gallery.add(record["event"], picture)
            self._notifier.show(picture)
        self.journal.add(kind, record)

    def _counted(self, kind: str, record: Record) -> None:
        self._show_zones()
        self.journal.add(kind, record)

    def _use_layout(self, layout: Layout) -> None:
        self._tracking.set_layout(layout)
        self._show_zones()

    def _show_zones(self) -> None:
        zones = (self._tracking.totals() or {}).get("zones", {})
        for receiver in self.plan.receivers:
            receiver.show_zones({name: zone["inside"] > 0 for name, zone in zones.items()})

    def _source_changed(self, kind: str, message: str) -> None:
        self._source_trouble = message if kind == "source_lost" else None
        if kind == "source_lost":
            self._tracking.interrupt(monotonic() - self.source.origin + self._first_time)
            self._recorder.interrupt()
        self.journal.say(kind, message)

    def _date(self, time: float) -> datetime:
        # From now backwards, so that dates follow a system clock that is set during the run.
        age = monotonic() - self.source.origin - (time - self._first_time)
        return datetime.now(UTC) - timedelta(seconds=age)

    def _counts(self) -> dict[str, int]:
        source = self.source
        return {
            "frames": self._stats.frames,
            "dropped": source.dropped,
            "reconnects": source.reconnects,
        }

    def _summary(self, started: datetime) -> dict[str, Any]:
        source = self.source
        file = source.file if isinstance(source, Playback) else None
        if self._error is not None:
            status = "failed"
        elif source.stop.is_set() and not self._time_is_up:
            status = "interrupted"
        else:
            status = "damaged" if file is not None and file.damaged else "complete"
        return {
            "version": __version__,
            "input": source.name,
            "started_utc": started.isoformat(timespec="seconds"),
            "status": status,
            "partial": status != "complete",
            "error": self._error and str(self._error),
            "warnings": list(self.journal.warnings),
            **self._counts(),
            "events": self._tracking.event_count,
            "width": self.plan.shape[1],
            "height": self.plan.shape[0],
            "backend": self.model.subtractor.backend,
            "settings": dataclasses.asdict(self.model.subtractor.settings),
            "scene": dict(self.plan.options),
            "timings": self._stats.timings(),
            "delay_ms": self._figures.delay_ms(),
            "camera": self.plan.camera,
            "receivers": self._notifier.status(),
            **tracking_record(self._tracking),
            **self._log.record(),
        }
