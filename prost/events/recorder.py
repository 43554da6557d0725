"""The sinks that a ``Recording`` asks for, as one."""

from contextlib import ExitStack, closing
from datetime import datetime

from prost.events.activity import ACTIVITY_COLUMNS, ActivityTable
from prost.events.count_files import CountSink
from prost.events.dates import UNDATED, Dates
from prost.events.event_files import EventSink, Locate
from prost.events.options import Recording
from prost.events.store import Store
from prost.events.track_files import BoxSink, MotSink, PositionSink, TrackSink
from prost.video.frames import Result, Sink


class SceneRecorder:
    """A sink for the results of a ``TrackingStage``. ``dates`` with a clock are a camera's.

    Its parts share a thread and an order: a track's crop is saved before an event names it.
    ``last_activity`` is the date of the last row that is already in ``activity.csv``.
    """

    def __init__(
        self,
        store: Store | None,
        frame_rate: float,
        recording: Recording,
        *,
        pixel_aspect: float = 1,
        dates: Dates = UNDATED,
        locate: Locate | None = None,
        zoned: bool = False,
        last_activity: datetime | None = None,
    ) -> None:
        is_live = dates.clock is not None
        time_of_day = Dates(time_of_day=dates.time_of_day)  # a camera's boxes and tracks have none
        has_tracks = recording.tracks or recording.boxes or recording.crops
        self._tracks: TrackSink | None = None
        self._sinks: list[Sink] = []
        if store and (has_tracks or (recording.events and not is_live)):
            self._tracks = TrackSink(store, recording, time_of_day)
            self._sinks.append(self._tracks)
        if store and recording.boxes:
            self._sinks.append(BoxSink(store, time_of_day, wait=not is_live))
        if store and recording.mot:
            self._sinks.append(MotSink(store, wait=not is_live))
        self._events = EventSink(
            *(store, frame_rate, recording, dates),
            pixel_aspect=pixel_aspect,
            locate=locate,
            zoned=zoned,
        )
        self._counts = CountSink(store, recording, dates)
        self._sinks += [self._events, self._counts]
        if store and recording.positions:
            self._sinks.append(PositionSink(store, recording, dates, pixel_aspect))
        if store and recording.activity:
            self._sinks.append(_ActivitySink(store, recording, dates, last_activity))

    def write(self, result: Result) -> None:
        for sink in self._sinks:
            sink.write(result)

    def close(self) -> None:
        sinks, self._sinks = self._sinks, []
        with ExitStack() as stack:  # all of them, whichever fails
            for sink in reversed(sinks):
                stack.callback(sink.close)


class _ActivitySink:
    def __init__(
        self, store: Store, recording: Recording, dates: Dates, after: datetime | None
    ) -> None:
        self._clock = dates.clock
        columns = ACTIVITY_COLUMNS + (dates.moment_columns if dates.time_of_day else ())
        self._file = store.lines("activity.csv", columns)
        self._table = ActivityTable(
            self._file, recording.activity_interval, after, dates.time_of_day
        )

    def write(self, result: Result) -> None:
        if result.scene.unsettled:
            return
        if self._clock is not None and self._table.origin is None:
            self._table.use_dates(self._clock(0), result.time)
        self._table.add(result.time, result.duration, 100 * result.scene.share, len(result.objects))

    def close(self) -> None:
        with closing(self._file):
            self._table.close()
