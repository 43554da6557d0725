"""One live run, from its first frame to its summary."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from typing import TYPE_CHECKING, Any

from prost import pipeline
from prost.errors import OutputError
from prost.live.arming import Arming
from prost.live.clock import RunClock
from prost.live.drawing import Drawing
from prost.live.events import LiveEvents
from prost.live.fitting import fitted_frames, later, result_aspect
from prost.live.gallery import small_jpeg
from prost.live.journal import LOG, Record
from prost.live.model import SteeredModel
from prost.live.notifier import Notifier
from prost.live.plan import Plan
from prost.live.saving import ModelSaver
from prost.live.store import LiveStore
from prost.live.summary import LiveSummary
from prost.live.upkeep import Upkeep
from prost.live.view import ViewMonitor
from prost.run_files import extras_for
from prost.video.frames import Frame, Result, Sink
from prost.video.realtime import LiveSource, Playback

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor

BACKLOG_PIXELS, BACKLOG_FRAMES = 40_000_000, 60  # with their masks, 160 MB at most


class _KeptOpen:
    """A sink that outlasts an armed period."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink

    def write(self, result: Result) -> None:
        self._sink.write(result)

    def close(self) -> None:
        pass


class Session:
    """``run`` takes the caller's thread. Other threads may ask and control it meanwhile."""

    def __init__(self, source: LiveSource, subtractor: "BackgroundSubtractor", plan: Plan) -> None:
        self.source, self.plan = source, plan
        self.model = SteeredModel(subtractor, frozen=plan.frozen)
        self.pixel_aspect = result_aspect(source, plan.shape)
        self.latest: Result | None = None
        self.arming = Arming(plan.schedule, plan.folder)
        self.drawing = Drawing(plan, lambda layout: self.events.set_layout(layout))
        self._notifier = notifier = Notifier(plan.camera, plan.receivers, self.arming)
        self.journal = journal = notifier.journal
        journal.remember(plan.earlier.log)
        self.store = store = LiveStore(plan.folder, journal.add, plan.lock) if plan.folder else None
        journal.file = store.lines(LOG) if store else None
        self._clock = clock = RunClock(source, plan.earlier)
        self.events: LiveEvents = LiveEvents(
            plan, store, notifier, clock, source.frame_rate, self.pixel_aspect
        )
        if self.drawing.layout:
            self.events.set_layout(self.drawing.layout)
        self._view = self._view_monitor()
        self._saver = ModelSaver(self.model, plan, store, journal, clock.first_time)
        self._summary = LiveSummary(source, subtractor, plan, notifier)
        self._summary.tracking = self.events.stage
        self._has_shown = False
        self._source_trouble: str | None = None
        for warning in (*self.drawing.warnings, *plan.earlier.warnings):
            journal.say("resume_warning", warning)
        for warning in self.drawing.unreachable():
            journal.say("file_warning", warning)

    def run(self, sinks: Mapping[str, Sink] | None = None) -> dict[str, Any]:
        """``sinks`` are by their kind of ``--write``. Returns the summary.

        The summary is written, and the model saved, even after an error.
        """
        try:
            with ExitStack() as ending:
                self._start(ending)
                self._run_frames(sinks or {}, ending)
        except Exception as error:
            self._summary.error = str(error)
            with suppress(OutputError):  # the first error is the one to report
                self._write_summary()
            raise
        return self._write_summary()

    def status(self) -> dict[str, Any]:
        receivers, second = self._notifier.status(), self.plan.second_stream
        troubles = [f"{one['name']}: {one['trouble']}." for one in receivers if one["trouble"]]
        losses = self._source_trouble, self._view.trouble(), second.trouble if second else None
        troubles = [*filter(None, losses), *troubles]
        latest = self.latest
        return {
            "source": self.source.name,
            "connected": self.source.connected,
            **self._summary.frame_counts(),
            **self._summary.latency.recent(),
            "sensitivity": self.model.subtractor.settings.sensitivity,
            "frozen": self.model.frozen,
            "events": self.journal.recent(),
            "camera": self.plan.camera,
            "regions": self.drawing.version,
            "receivers": receivers,
            "ignored": self.events.stage.ignored(),
            "troubles": [*(list(self.store.troubles.values()) if self.store else ()), *troubles],
            "arming": self.arming.describe(),
            "view": self._view.lost,
            "moving": bool(latest and latest.scene and latest.scene.event),
            "review": self.plan.folder is not None,
            "counts": self.events.stage.totals(),
        }

    def end(self) -> None:
        """Stop, as the time is up."""
        self._summary.time_is_up = True
        self.source.stop.set()

    def _view_monitor(self) -> ViewMonitor:
        """A view that was lost when the last run ended is still lost, for the receivers too."""
        lost = self.plan.earlier.still_lost("view") if self.plan.check_view else None
        if lost is None:
            return ViewMonitor(self.journal.add)
        for receiver in self.plan.receivers:
            receiver.note(lost)
        return ViewMonitor(self.journal.add, lost.get("cause"))

    def _start(self, ending: ExitStack) -> None:
        """Start all that runs beside the frames. ``ending`` stops it in reverse order."""
        plan, store = self.plan, self.store
        if store is not None:
            ending.callback(store.close)
        self._notifier.start()
        ending.callback(self._notifier.close)
        if plan.earlier.still_lost("source"):
            self.journal.say("source_back", f"{self.source.name}: connected again.")
        if store is not None:
            self.events.finish_earlier_run(store)
            upkeep = Upkeep(store, self.journal, plan.retention, self._checkpoint)
            ending.enter_context(closing(upkeep))
        ending.callback(self._saver.save)
        ending.callback(self._close_source)
        self.source.notify = self._source_changed
        if plan.second_stream is not None:
            plan.second_stream.say = self.journal.say
            plan.second_stream.start()
            ending.callback(plan.second_stream.close)
        if plan.duration is not None:
            # Not by the frames' times, because the source may be down when the time is up.
            timer = threading.Timer(plan.duration, self.end)
            timer.start()
            ending.callback(timer.cancel)

    def _run_frames(self, sinks: Mapping[str, Sink], ending: ExitStack) -> None:
        guarded = [self.store.guard(*each) for each in sinks.items()] if self.store else []
        for sink in guarded:
            ending.callback(sink.close)
        kept_open, extras = list(map(_KeptOpen, guarded)), extras_for(sinks)
        frames = fitted_frames(self.source, self.model, self.plan.shape, self.journal.say)
        frames = (later(each, self.plan.earlier.frames, self._clock.first_time) for each in frames)
        for armed, period in groupby(frames, lambda frame: self.arming.armed):
            # An armed period ends as a run does, and so finishes its event, clip and tracks.
            if armed:
                recorder, stage = self.events.next_recorder(), self.events.stage.at_once
                self._run_period(period, [recorder, *kept_open], extras, stage)
            else:
                self._run_period(period, [], extras, None)

    def _run_period(
        self,
        frames: Iterator[Frame],
        sinks: Sequence[Sink],
        extras: pipeline.Extras,
        stage: pipeline.Stage | None,
    ) -> None:
        # The recorder is busy for a while when a clip ends, and frames must not wait for that.
        backlog = BACKLOG_PIXELS // (self.plan.shape[0] * self.plan.shape[1])
        pipeline.run(
            *(frames, self.model, sinks),
            read_ahead=False,
            roi=self.drawing.regions.mask,
            extras=extras,
            stage=stage,
            on_result=self._take,
            stats=self._summary.stats,
            backlog=min(max(backlog, pipeline.QUEUE_FRAMES), BACKLOG_FRAMES),
        )

    def _take(self, result: Result) -> None:
        self._summary.latency.add(self._clock.zero() + result.time)
        if not self._has_shown and self.plan.receivers and self.arming.armed:
            self._has_shown = True
            self._notifier.show(small_jpeg(result.frame, self.pixel_aspect))
        if self.plan.check_view:
            self._view.add(result.frame, result.time)
        self.latest = result
        self._summary.add(result)
        self._saver.save_if_due(result.time)

    def _checkpoint(self) -> Record:
        latest = self.latest
        return {
            "origin_utc": self._clock.origin.isoformat(),
            "frames": self.plan.earlier.frames + self._summary.stats.frames,
            "seconds": latest.time + latest.duration if latest else self._clock.first_time,
            **self.events.checkpoint(),
            **self.drawing.checkpoint,
        }

    def _write_summary(self) -> dict[str, Any]:
        if self.store is None:
            return self._summary.record()
        return self._summary.write(self.store.need_folder())

    def _close_source(self) -> None:
        self.source.close()
        if isinstance(self.source, Playback):
            for message in self.source.file.warnings:
                self.journal.say("file_warning", message)

    def _source_changed(self, kind: str, message: str) -> None:
        self._source_trouble = message if kind == "source_lost" else None
        if kind == "source_lost":
            self.events.interrupt()
        self.journal.say(kind, message)
