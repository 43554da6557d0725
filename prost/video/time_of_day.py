"""From a recording's timeline to the time of day."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from prost.video.dates import Recorded, with_zone
from prost.video.source import FileSource

SPAN_COLUMNS = ("start_utc", "end_utc", "local_time")
MOMENT_COLUMNS = ("utc", "local_time")

_SOURCES = {
    "container": "its container",
    "exif": "its EXIF data",
    "name": "its name",
    "option": "--recorded-at",
}
_SAME = timedelta(seconds=1)  # names and most containers count whole seconds


class TimeOfDay:
    """Each dated part has its own time, and the others go on from the part before them.

    ``zone`` is that of dates without one, and the one in which all are shown.
    """

    def __init__(self, source: FileSource, first: Recorded, zone: tzinfo | None) -> None:
        self._parts, self._dates = source.parts, source.dates  # which grow as it is read
        self._first, self._option = first, zone
        # A container's time in UTC does not give the local zone.
        is_local = first.at.utcoffset() or first.source == "option"
        self._shown_in = zone or (first.at.tzinfo if is_local else None)
        self._origins = [self._in_utc(first) - timedelta(seconds=self._parts[0].start)]

    @classmethod
    def of(
        cls, source: FileSource, zone: tzinfo | None = None, given: datetime | None = None
    ) -> "TimeOfDay | None":
        """None unless the first part has a date, or one is ``given`` for the whole."""
        first = Recorded(given, "option") if given else source.dates[source.parts[0].path]
        return cls(source, first, zone) if first else None

    def __call__(self, time: float, *, is_end: bool = False) -> datetime:
        """In the zone for showing. An end at a cut belongs to the part before it."""
        place = len(self._parts) - 1
        while place and self._parts[place].start > time + (-1e-5 if is_end else 1e-5):
            place -= 1
        seconds = timedelta(seconds=round(time, 3))
        return (self._origin(place) + seconds).astimezone(self._shown_in)

    def span(self, start: float, end: float) -> dict[str, str]:
        """The cells of a table's row that has a start and an end."""
        first, last = self(start), self(end, is_end=True)
        dates = first.astimezone(UTC), last.astimezone(UTC), first
        return dict(zip(SPAN_COLUMNS, map(_text, dates), strict=True))

    def moment(self, time: float) -> dict[str, str]:
        date = self(time)
        return dict(zip(MOMENT_COLUMNS, map(_text, (date.astimezone(UTC), date)), strict=True))

    def record(self) -> dict[str, Any]:
        """For ``summary.json``."""
        start, first = self(self._parts[0].start), self._first
        zone_source = "input" if first.at.tzinfo else "option" if self._option else "machine"
        zones = {
            "input": "",
            "option": f", taken to be in {self._option}",
            "machine": ", taken to be in this machine's zone (see --timezone)",
        }
        return {
            "start": _text(start),
            "source": first.source,
            "timezone_source": zone_source,
            "message": f"Recorded at {start.isoformat(' ', 'seconds')}, by "
            f"{_SOURCES[first.source]}{zones[zone_source]}.",
        }

    def _origin(self, place: int) -> datetime:
        """The date of time 0, by the clock of that part."""
        origins = self._origins
        for number in range(len(origins), place + 1):
            part, origin = self._parts[number], origins[number - 1]
            # A program that splits a recording gives every part the date of the whole.
            date, before = self._dates[part.path], self._dates[self._parts[number - 1].path]
            if date and date != before and self._first.source != "option":
                own = self._in_utc(date) - timedelta(seconds=part.start)
                origin = own if abs(own - origin) > _SAME else origin
            origins[number : number + 1] = [origin]  # another thread may have added it
        return origins[place]

    def _in_utc(self, recorded: Recorded) -> datetime:
        return with_zone(recorded.at, self._option).astimezone(UTC)


def _text(date: datetime) -> str:
    return date.isoformat(timespec="milliseconds")
