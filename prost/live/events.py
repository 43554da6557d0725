"""A camera's tracking stage and recorder, and what they send to the log, page and receivers."""

from contextlib import suppress
from datetime import datetime

from prost.events.clips import ClipRecorder, Clips
from prost.events.layout import Layout
from prost.events.stage import TrackingStage
from prost.live.clock import RunClock
from prost.live.gallery import Gallery
from prost.live.journal import Record
from prost.live.notifier import Notifier
from prost.live.plan import Plan
from prost.live.progress import last_activity
from prost.live.recorder import Live, LiveRecorder
from prost.live.second_stream import SecondStreamClips
from prost.live.store import LiveStore


class LiveEvents:
    """The stage lasts for the whole run. Each armed period has a recorder of its own."""

    def __init__(
        self,
        plan: Plan,
        store: LiveStore | None,
        notifier: Notifier,
        clock: RunClock,
        frame_rate: float,
        pixel_aspect: float,
    ) -> None:
        self.gallery = Gallery(plan.folder)
        self.stage = TrackingStage(
            plan.recording,
            first_track=plan.earlier.tracks + 1,
            first_event=plan.earlier.events + 1,
            pixel_aspect=pixel_aspect,
        )
        self._plan, self._store, self._notifier, self._clock = plan, store, notifier, clock
        self._frame_rate, self._pixel_aspect = frame_rate, pixel_aspect
        if store is not None and plan.second_stream is not None:
            store.replace_clips = self._clips_of_second_stream
        # The first is made now, so that the tables exist even while the camera is disarmed.
        self._recorder = self._new_recorder(plan.earlier.last_activity)
        self._recorder_is_used = False

    def next_recorder(self) -> LiveRecorder:
        """For an armed period that begins."""
        if self._recorder_is_used:
            after = None
            with suppress(OSError, ValueError, KeyError):  # the table has been edited
                after = last_activity(self._plan.folder) if self._plan.folder else None
            self._recorder = self._new_recorder(after)
        self._recorder_is_used = True
        return self._recorder

    def set_layout(self, layout: Layout) -> None:
        self.stage.set_layout(layout)
        self._show_zones()

    def interrupt(self) -> None:
        """End the present event, as the source is lost."""
        self.stage.interrupt(self._clock.now())
        self._recorder.interrupt()

    def checkpoint(self) -> Record:
        earlier = self._plan.earlier
        return {
            "events": earlier.events + self.stage.event_count,
            "tracks": earlier.tracks + self.stage.track_count,
            **self._recorder.ongoing(),
        }

    def finish_earlier_run(self, store: LiveStore) -> None:
        """Write and send the ends of the tracks, visits and event that a kill has cut short."""
        earlier, journal = self._plan.earlier, self._notifier.journal
        for row in earlier.unfinished_tracks:
            store.complete_row("tracks.csv", row)
        for row in earlier.unfinished_visits:
            store.complete_row("visits.csv", row)
            journal.add("zone_left", row | {"event": None, "cut_short": True})
        if earlier.unfinished is not None:
            store.complete_event(earlier.unfinished)
            journal.add("motion_end", earlier.unfinished)

    def _new_recorder(self, last_activity: datetime | None) -> LiveRecorder:
        live = Live(
            clock=self._clock.date,
            notify=self._notify,
            show=self._show_picture,
            newest=lambda: self.stage.last_index,
            last_activity=last_activity,
        )
        return LiveRecorder(
            self._store, self._frame_rate, self._plan.recording, live, self._pixel_aspect
        )

    def _clips_of_second_stream(self, fallback: Clips) -> Clips:
        assert self._plan.second_stream is not None
        copied = ClipRecorder(self._frame_rate, self._plan.recording.lead_in, copy=True)
        return SecondStreamClips(self._plan.second_stream, self._clock.zero, copied, fallback)

    def _notify(self, kind: str, record: Record) -> None:
        if kind in ("zone_entered", "zone_left"):
            self._show_zones()
        self._notifier.journal.add(kind, record)

    def _show_picture(self, event: int, jpeg: bytes) -> None:
        self.gallery.add(event, jpeg)
        self._notifier.show(jpeg)

    def _show_zones(self) -> None:
        zones = (self.stage.totals() or {}).get("zones", {})
        for receiver in self._plan.receivers:
            receiver.show_zones({name: zone["inside"] > 0 for name, zone in zones.items()})
