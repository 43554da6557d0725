"""How busy the scene is, as a time series at a regular interval."""

import math
from datetime import datetime, timedelta

from prost.events.lines import LineFile
from prost.video.time_of_day import TimeOfDay

ACTIVITY_COLUMNS = ("time", "activity", "objects")
_LONGEST_GAP = 100_000  # empty rows; a wild timestamp must not fill the disk
_ROUNDING = 1e-6  # intervals


class ActivityTable:
    """One row an interval, with means over time. An interval without frames has empty cells."""

    def __init__(
        self,
        file: LineFile,
        interval: float,
        after: datetime | None = None,
        time_of_day: TimeOfDay | None = None,
    ) -> None:
        """``after`` is the date of the last row that is already in the file."""
        self._after, self._time_of_day = after, time_of_day
        self.origin: datetime | None = None  # if set, rows have dates in place of seconds
        self._file = file
        self._interval = interval
        self._row = 0
        self._weight = self._percent = self._objects = 0.0

    def use_dates(self, origin: datetime, time: float) -> None:
        """Call it before the first frame, which has ``time``. ``origin`` is the date of time 0."""
        self.origin, self._row = origin, math.floor(time / self._interval)
        if self._after is not None:
            step = timedelta(seconds=self._interval)
            last = round((self._after - origin) / step)
            self.origin, self._row = self._after - last * step, last + 1

    def add(self, time: float, duration: float, percent: float, objects: int) -> None:
        """Count a frame in each interval that it is shown in."""
        start, end = time / self._interval, (time + duration) / self._interval
        first = max(self._row, math.floor(start + _ROUNDING))
        if first - self._row > _LONGEST_GAP:
            self._finish_row()
            self._row = first
        last = min(max(first, math.ceil(end - _ROUNDING) - 1), first + _LONGEST_GAP)
        for row in range(first, last + 1):
            while self._row < row:
                self._finish_row()
            weight = max(min(end, row + 1) - max(start, row), _ROUNDING)
            self._weight += weight
            self._percent += weight * percent
            self._objects += weight * objects

    def close(self) -> None:
        if self._weight:
            self._finish_row()

    def _finish_row(self) -> None:
        seconds = round(self._row * self._interval, 6)
        time: object = seconds
        if self.origin is not None:
            digits = "seconds" if self._interval % 1 == 0 else "milliseconds"
            time = (self.origin + timedelta(seconds=seconds)).isoformat(timespec=digits)
        sums = self._percent, self._objects
        means = [f"{total / self._weight:.4f}" if self._weight else "" for total in sums]
        self._row += 1
        self._weight = self._percent = self._objects = 0.0
        dates = self._time_of_day.moment(seconds).values() if self._time_of_day else ()
        self._file.write_rows((time, *means, *dates))
