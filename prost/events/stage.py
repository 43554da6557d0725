"""The pipeline's stage that adds objects, tracks and events to each result."""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from prost.events.ignored import describe_ignored
from prost.events.layout import Layout
from prost.events.measuring import Findings, FindingsQueue, Measurer, MeasuringState
from prost.events.motion import EventDetector, Sighting
from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.places import Places
from prost.events.tables import TrackSummary
from prost.labels.queues import Asker
from prost.objects import Event, TrackedObject
from prost.tracking.identities import HORIZON, FrameObjects, Identities, Identity, as_object
from prost.tracking.observer import Observation, Observer
from prost.tracking.updating import (
    AREA,
    CENTROID_X,
    CENTROID_Y,
    HEIGHT,
    INSIDE,
    KEY,
    STIRRED,
    WIDTH,
    X,
    Y,
)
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
        self._seen: list[Sighting] = []  # of confirmed tracks, not yet counted
        self._sides = options.scale.sides(pixel_aspect) if options.scale else None
        self._measurer = Measurer(
            options, places, self._sides, self._observer.is_uncertain, self.naming
        )
        min_length = 0 if options.brief_events else options.min_length
        self._detector = EventDetector(
            min_length, options.max_gap, first_event, self._measurer.counter.zones_of
        )
        self._summaries: dict[int, TrackSummary] = {}
        self._undecided: dict[int, Identity] = {}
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
        held: deque[Result] = deque()
        findings, error = FindingsQueue(), None

        def release(*, is_last: bool = False) -> Result:
            result = held.popleft()
            due = findings.until(math.inf if is_last else result.time)._asdict()
            return replace(result, objects=self._listed(result.scene.frame), **due)

        try:
            for result in map(self.update, results):
                held.append(result)
                findings.add(Findings(result.visits, result.crossings, result.positions))
                pictures = result.frame, result.mask, result.background, result.probability
                room = held_bytes / sum(each.nbytes for each in pictures if each is not None)
                scene = result.scene
                unnamed = scene.naming and scene.naming.held_since < math.inf
                may_be_last = bool(scene.event or scene.measuring or unnamed)
                while len(held) > may_be_last and (
                    held[0].time < result.scene.undecided or len(held) > room
                ):
                    yield release()
        except Exception as caught:  # it must not cost the frames before it
            error = caught
        finally:
            last = self.finish()
        if last and held:
            held[-1] = replace(held[-1], events=held[-1].events + last)
            held[-1] = replace(held[-1], scene=held[-1].scene._replace(event=None))
        findings.add(self.take_rest())
        while held:
            yield release(is_last=len(held) == 1)
        if error is not None:
            raise error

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
        seen, self._seen = self._seen, []
        if self.naming is not None:
            moving, seen = self.naming.admit(moving, seen)
        for sighting in seen:
            self._measurer.count(*sighting)
        return [each for each in moving if each[0].time > self._interrupted_at]

    def _listed(self, frame: FrameObjects) -> tuple[TrackedObject, ...]:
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
        moving, shown, outside = self._take_objects(frame, _scaled(seen, result.mask.shape, size))
        undecided = self._forget_before(result.time - HORIZON * _slowness(frame))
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
        newcomers = (i.waiting[0][0].time for i in self._undecided.values() if i.likely)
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
            objects=self._listed(frame),
            events=events,
            scene=scene,
            evidence=None,
            **findings._asdict(),
        )

    def _take_objects(
        self, frame: FrameObjects, rows: list[list[float]]
    ) -> tuple[list[Sighting], list[TrackedObject], list[TrackedObject]]:
        """List those within the region.

        Returns what makes an event, where that is now, and the tracks that have left the region.
        """
        options, moving, shown, outside = self._options, [], [], []
        required = 0 if options.small_things else frame.least_area
        still_since = frame.time - (options.max_still or math.inf) * _slowness(frame)
        enough = max(frame.least_area, 1e-9)
        for row in rows:
            # A few pixels over the region's edge are not enough.
            within = row[INSIDE] >= (
                enough if required or row[AREA] > 2 * enough else row[AREA] / 2
            )
            if not row[KEY]:
                frame.found += [as_object(row, None)] * within
                continue
            key = int(row[KEY])
            identity = self._identities.by_key.get(key) or self._identities.of(key)
            identity.large = identity.large or row[AREA] >= required
            if within:
                identity.entered = True
                frame.found.append(seen := as_object(row, identity.number))
                if identity.number and not identity.waiting:
                    self._summarise(frame, seen)
                    if row[STIRRED] > still_since:
                        moving.append((frame, seen))
                        shown.append(seen)
                    continue
                identity.waiting.append((frame, len(frame.found) - 1))
                self._undecided[key] = identity
            if identity.waiting and identity.reason == "object":
                moving += self._confirm(identity)
                shown.append(as_object(row, identity.number))
            if not within and self.naming and identity.number in self._summaries:
                outside.append(as_object(row, identity.number))
        return moving, shown, outside

    def _confirm(self, identity: Identity) -> list[Sighting]:
        """Fill in its number in the frames so far. Returns those since it began to stir."""
        if identity.number is None:
            self._identities.give_number(identity)
        moving = []
        while identity.waiting:
            frame, place = identity.waiting.popleft()
            frame.found[place] = seen = frame.found[place]._replace(track=identity.number)
            self._summarise(frame, seen)
            if frame.time >= identity.onset:
                moving.append((frame, seen))
        return moving

    def _summarise(self, frame: FrameObjects, seen: TrackedObject) -> None:
        assert seen.track is not None
        if (summary := self._summaries.get(seen.track)) is None:
            self._summaries[seen.track] = TrackSummary(frame, seen, self._sides or (1, 1))
        else:
            summary.add(frame, seen)
        self._measurer.add(frame, seen)
        self._seen.append((frame, seen))

    def _forget_before(self, time: float) -> float:
        """Returns the time of the earliest frame in which a track still waits for its number."""
        earliest = math.inf
        for key, identity in list(self._undecided.items()):
            waiting = identity.waiting
            while waiting and waiting[0][0].time < time:
                waiting.popleft()
            if waiting:
                earliest = min(earliest, waiting[0][0].time)
            else:
                del self._undecided[key]
        return earliest


def _slowness(frame: FrameObjects) -> float:
    """In a time-lapse, a wait of so many seconds is one of so many frames."""
    return max(frame.duration, 1)


def _scaled(seen: Observation, shape: tuple[int, ...], size: tuple[int, ...]) -> list[list[float]]:
    table = seen.table
    if shape != size:
        across, down, factors = size[1] / shape[1], size[0] / shape[0], np.ones(table.shape[1])
        factors[[X, WIDTH, CENTROID_X]], factors[[Y, HEIGHT, CENTROID_Y]] = across, down
        factors[[AREA, INSIDE]] = across * down
        table = table * factors
    rows: list[list[float]] = table.tolist()
    return rows
