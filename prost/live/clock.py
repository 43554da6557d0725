"""The timeline of a live run, which goes on from that of the earlier runs in its folder."""

from datetime import UTC, datetime, timedelta
from time import monotonic

from prost.live.progress import Progress
from prost.video.realtime import LiveSource


class RunClock:
    def __init__(self, source: LiveSource, earlier: Progress) -> None:
        self._source = source
        self.first_time = earlier.first_time()  # of this run's first frame
        self.origin = earlier.origin or datetime.now(UTC)  # the date of time 0

    def zero(self) -> float:
        """The moment, by ``monotonic``, at which the time was 0."""
        return self._source.origin - self.first_time

    def now(self) -> float:
        return monotonic() - self.zero()

    def date(self, time: float) -> datetime:
        # From now backwards, so that dates follow a system clock that is set during the run.
        return datetime.now(UTC) - timedelta(seconds=self.now() - time)
