"""The pipeline's stage that adds objects, tracks and events to each result."""

import math
import threading
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from prost.events.hindsight import hold_for_verdicts
from prost.events.ignored import describe_ignored
from prost.events.layout import Layout
from prost.events.measuring import Findings, Measurer, MeasuringState
from prost.events.motion import EventDetector, Sighting
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.places import Places
from prost.events.sightings import Sightings
from prost.events.tables import TrackSummary
from prost.labels.queues import Asker
from prost.objects import Event, TrackedObject
from prost.tracking.identities import FrameObjects, Identities
from prost.tracking.observer import Observer
from prost.video.frames import Result

HELD_BYTES = 400 * 2**20  # of results that wait for the verdicts on their tracks


class SceneState(NamedTuple):
    """What the files of a scene need beside a result's objects and events."""

    frame: FrameObjects  # final once `undecided` has passed it
    size: tuple[int, ...]  # height and width of the frame that positions refer to
    share: float  # of the frame that is foreground
    change_begins: bool  # of the whole scene
    unsettled: bool  # that change is not over
    moving: list[TrackedObject]  # the objects that make the event
    event: Event | None  # the present one, as if it ended now
    undecided: float  # the time of the earliest frame in which a track may yet be confirmed
    earliest: float  # at which the present or the next event can start
    open_tracks: tuple[TrackSummary, ...]
    ended_tracks: list[TrackSummary]
    measuring: MeasuringState | None  # with zones, lines or positions
    naming: Naming | None  # with labels or crops


class TrackingStage:
    """Tracks over the whole frame, judges the tracks, and only then applies the region.

    ``frame_size`` is the footage's (height, width), if results come at a smaller one.
    An ``observer`` that is given knows its individuals, so all of its tracks are confirmed.
    Without an ``asker``, labels come through a queue, and no frame waits for them.
    """

    def __init__(
        self,
        options: Recording,
        frame_size: tuple[int, ...] | None = None,
        *,
        first_track: int = 1,
        first_event: int = 1,
        places: Places | None = None,
        pixel_aspect: float = 1,
        observer: Observer | None = None,
        asker: Asker | None = None,
    ) -> None:
        self.last_index = -1  # of the results so far
        self._options, self._frame_size = options, frame_size
        self._observer = observer or Observer(eager=options.any_motion)
        self._identities = Identities(
            self._observer.follower,
            first_track,
            confirm_all=options.any_motion or observer is not None,
        )
        self.naming: Naming | None = None
        if options.labelling or options.crops:
            self.naming = Naming(options.labelling, asker, pixel_aspect)
        sides = options.scale.sides(pixel_aspect) if options.scale else None
        self._measurer = Measurer(options, places, sides, self._observer.is_uncertain, self.naming)
        min_length = 0 if options.brief_events else options.min_length
        self._detector = EventDetector(
            min_length, options.max_gap, first_event, self._measurer.counter.zones_of
        )
        self._sightings = Sightings(options, self._identities, self._measurer, sides or (1, 1))
        self._summaries = self._sightings.summaries
        self._left_out = 0
        self._interrupted_at = -math.inf
        self._lock = threading.Lock()

    @property
    def event_count(self) -> int:
        return self._detector.count

    @property
    def track_count(self) -> int:
        return self._identities.count

    def ignored(self) -> dict[str, Any]:
        """What has been set aside so far, for ``summary.json``."""
        with self._lock:
            reasons = dict(self._identities.ignored)
            filters = self._options.labelling and self._options.labelling.filters
            labels = dict(self.naming.labeller.set_aside) if self.naming and filters else None
        return describe_ignored(reasons, self._detector.too_short, self._left_out, labels)

    def labels(self) -> dict[str, Any] | None:
        """How the tracks that have ended were named, if labels are asked for."""
        with self._lock:
            return self.naming.labeller.record() if self.naming and self.naming.labelling else None

    def totals(self) -> dict[str, Any] | None:
        """The counts so far at each zone and line, if there is any."""
        with self._lock:
            return self._measurer.totals() if self._measurer.counter.layout else None

    def set_layout(self, layout: Layout) -> None:
        """Replace the zones and lines, from the next frame on. Thread-safe."""
        with self._lock:
            self._measurer.use(layout)

    def take_rest(self) -> Findings:
        """The visits, crossings and positions that ``finish`` has brought."""
        rest = self._measurer.rest
        findings, rest[:] = rest[0] if rest else Findings(), [Findings()]
        return findings

    def at_once(self, results: Iterator[Result]) -> Generator[Result, None, None]:
        """As a stage. An object has its track's number from the frame that confirms it."""
        try:
            yield from map(self.update, results)
        finally:
            self.finish()

    def with_hindsight(
        self, results: Iterator[Result], held_bytes: float = HELD_BYTES
    ) -> Generator[Result, None, None]:
        """As a stage. Results wait for the verdicts on their tracks, as far as memory allows.

        The last result ends the last event and the last visits.
        """
        return hold_for_verdicts(self, results, held_bytes)

    def update(self, result: Result) -> Result:
        with self._lock:
            return self._update(result)

    def interrupt(self, time: float) -> None:
        """End the present event, and begin none with frames up to ``time``. Thread-safe."""
        with self._lock:
            self._flush(ending=False)
            self._interrupted_at = time

    def finish(self) -> tuple[Event, ...]:
        """End all tracks. Returns the end of the present event, if there is one."""
        with self._lock:
            self._identities.retire(self._observer.follower.end_all(), math.inf)
            events = self._flush(ending=True)
            self._measurer.finish(self._summaries)
            self._summaries.clear()
            return events

    def _flush(self, *, ending: bool) -> tuple[Event, ...]:
        """End the present event, and with it any that has waited for a label."""
        if (naming := self.naming) is None or (frame := naming.flush(ending=ending)) is None:
            return self._detector.finish()
        moving = self._admit([])
        events = self._detector.update(frame, moving, ()) if moving else ()
        events = tuple(map(naming.tagged_event, events + self._detector.finish()))
        naming.late_events.extend((frame.index, event) for event in events)
        if ending:
            naming.labeller.retire()
            naming.labeller.close()
        return events

    def _admit(self, moving: list[Sighting]) -> list[Sighting]:
        """Count the sightings that their labels let through. Returns what makes an event."""
        seen = self._sightings.take_confirmed()
        if self.naming is not None:
            moving, seen = self.naming.admit(moving, seen)
        for sighting in seen:
            self._measurer.count(*sighting)
        return [each for each in moving if each[0].time > self._interrupted_at]

    def listed(self, frame: FrameObjects) -> tuple[TrackedObject, ...]:
        """A frame's objects, with the numbers and labels that they have by now."""
        return self.naming.tagged(frame.listed()) if self.naming else frame.listed()

    def _update(self, result: Result) -> Result:
        options, changes, detector = self._options, self._observer.changes, self._detector
        seen = self._observer.observe(result)
        self._left_out += seen.left_out
        over = self._identities.retire(seen.ended, result.time)
        self._identities.judge(seen)

        size = (self._frame_size or result.mask.shape)[:2]
        least = options.min_size.pixels(size[0] * size[1])
        frame = FrameObjects(result.index, result.time, result.duration, least)
        self._measurer.begin(frame, size)
        moving, shown, outside = self._sightings.add(frame, seen.table, result.mask.shape, size)
        undecided = self._sightings.undecided(frame)
        if naming := self.naming:
            naming.update(result.frame, frame, outside, over)
        moving = self._admit(moving)
        if naming:
            for number, track in naming.labeller.tracks.items():
                self._summaries[number].named = track
            # A track is over once the detector has answered about it.
            over = [n for n in over if n not in naming.labeller.tracks] + [
                *naming.labeller.retire()
            ]
            shown = [each for each in shown if naming.labeller.counts(each.track)]
            undecided = min(undecided, naming.held_since)

        events: tuple[Event, ...] = ()
        if options.any_motion and changes.unsettled:
            events, moving = detector.finish(), []
        elif seen.holding:
            detector.hold(frame)
        newcomers = self._sightings.newcomers()
        events += detector.update(
            frame, moving, chain(newcomers, naming.newcomers() if naming else ())
        )
        ongoing = detector.ongoing()
        if naming:
            events = tuple(map(naming.tagged_event, events))
            ongoing = naming.tagged_event(ongoing) if ongoing else None

        ended = [
            self._summaries.pop(number) for number in sorted(over) if number in self._summaries
        ]
        self._measurer.end(over)
        findings, measuring = self._measurer.take(frame, undecided)
        scene = SceneState(
            *(frame, size, seen.share, changes.begins, changes.unsettled, shown if moving else []),
            *(ongoing, undecided, min(undecided, detector.since, result.time)),
            open_tracks=tuple(self._summaries.values()),
            ended_tracks=ended,
            measuring=measuring,
            naming=naming,
        )
        self.last_index = result.index
        return replace(
            result,
            objects=self.listed(frame),
            events=events,
            scene=scene,
            evidence=None,
            **findings._asdict(),
        )
