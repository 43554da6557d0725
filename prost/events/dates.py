"""The dates in the rows of tables."""

from collections.abc import Callable
from datetime import datetime

from prost.video.time_of_day import MOMENT_COLUMNS, SPAN_COLUMNS, TimeOfDay


class Dates:
    """A row's dates: by a live run's ``clock``, by a recording's time of day, or none."""

    def __init__(
        self, clock: Callable[[float], datetime] | None = None, time_of_day: TimeOfDay | None = None
    ) -> None:
        self.clock, self.time_of_day = clock, time_of_day
        self.span_columns = SPAN_COLUMNS if time_of_day else SPAN_COLUMNS[:2] if clock else ()
        self.moment_columns = MOMENT_COLUMNS if time_of_day else MOMENT_COLUMNS[:1] if clock else ()

    def span(self, start: float, end: float) -> dict[str, str]:
        if self.time_of_day:
            return self.time_of_day.span(start, end)
        return dict(zip(self.span_columns, map(self._utc, (start, end)), strict=False))

    def moment(self, time: float) -> dict[str, str]:
        if self.time_of_day:
            return self.time_of_day.moment(time)
        return {column: self._utc(time) for column in self.moment_columns}

    def _utc(self, time: float) -> str:
        """Rounded, so that an interval does not begin a millisecond before the hour."""
        return self.clock(time + 5e-4).isoformat(timespec="milliseconds") if self.clock else ""


UNDATED = Dates()
