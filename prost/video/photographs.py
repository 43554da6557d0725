"""A folder of photographs, timed by their EXIF data or by the dates in their names."""

import statistics
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time
from itertools import groupby, pairwise
from pathlib import Path

from prost.video.dates import Recorded, from_exif, from_name, with_zone
from prost.video.images import ImageFiles
from prost.video.timeline import LONGEST_PAUSE, shown_for

_MOST_IN_A_SECOND = 60  # more with one time are frames of a video that have all got its date
_SAMPLED = 3  # files, so that 100,000 frames without dates are not all opened first


class Photographs(ImageFiles):
    """With a ``frame_rate``, or without dates, they are frames at an even rate."""

    def _times(self) -> list[tuple[float, float]]:
        dates = self._dates(from_exif) or self._dates_in_names()
        self.recorded = next(filter(None, dates), None)
        if self._given_rate or len(self.files) < 2 or self.recorded is None:
            return super()._times()
        stamps = _filled([date and self._stamp(date.at) for date in dates])
        order = sorted(range(len(stamps)), key=stamps.__getitem__)
        ties = [list(tied) for _, tied in groupby(sorted(stamps))]
        undated = [file.name for file, date in zip(self.files, dates, strict=True) if not date]
        too_alike = max(map(len, ties)) > _MOST_IN_A_SECOND or len(ties) == 1
        if too_alike or 2 * len(undated) > len(dates):
            self.warn(
                "too few of its images have times of their own, so they are read at "
                f"{self.frame_rate:g} a second. For another rate, give --fps."
            )
            return super()._times()
        if undated:
            self.warn(
                f"no time in {len(undated)} of its images, such as {undated[0]}. "
                "Each is placed just after the one before it."
            )
        if order != sorted(order):
            self.warn(
                "its images are read by their times, which are in another order than their "
                "names. To go by the names, give --fps."
            )
        self.files = [self.files[place] for place in order]
        self.recorded = next(date for place in order if (date := dates[place]))

        times = _seconds_since_first(ties)
        steps = [later - earlier for earlier, later in pairwise(times)]
        usual = sorted(steps)[len(steps) // 4]  # the step within a burst
        self.frame_rate = 1 / statistics.median_low(steps)
        self.longest_pause = LONGEST_PAUSE
        durations = [*(shown_for(step, usual) for step in steps), usual]
        return list(zip(times, durations, strict=True))

    def _dates(self, read: Callable[[Path], Recorded | None]) -> list[Recorded | None]:
        if not any(map(read, self.files[:_SAMPLED])):
            return []
        return list(map(read, self.files[:1] if self._given_rate else self.files))

    def _dates_in_names(self) -> list[Recorded | None]:
        """A counter, as in 20240501_000001.png, looks like the seconds after midnight."""
        firsts = [date.at.time() for date in map(from_name, self.files[:2]) if date]
        is_counter = len(firsts) == 2 and max(firsts) <= time(0, 0, 2)
        dates = [] if is_counter else self._dates(from_name)
        if not all(dates):
            self.warn("only some of its names hold a time, so none of those is used.")
            return []
        return dates

    def _stamp(self, at: datetime) -> float:
        # Few cameras follow summer time, so all without a zone keep the first one's offset.
        assert self.recorded is not None
        offset = with_zone(self.recorded.at, self.reading.zone).utcoffset()
        if at.tzinfo is None and offset is not None:
            at = (at - offset).replace(tzinfo=UTC)
        return at.timestamp()


def _filled(stamps: Sequence[float | None]) -> list[float]:
    last = next(stamp for stamp in stamps if stamp is not None)
    return [last := last if stamp is None else stamp for stamp in stamps]


def _seconds_since_first(ties: Sequence[Sequence[float]]) -> list[float]:
    """Seconds since the first. Those of one second share it evenly."""
    times = []
    for tied, following in zip(ties, [*ties[1:], [float("inf")]], strict=True):
        step = min(1, following[0] - tied[0]) / len(tied)
        times += [round(tied[0] - ties[0][0], 6) + place * step for place in range(len(tied))]
    return times
