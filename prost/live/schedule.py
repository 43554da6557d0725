"""The hours of the week in which a camera is armed. Light enough for ``--help``."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from prost.errors import SettingsError

_DAY, _WEEK = 24 * 60, 7 * 24 * 60  # minutes
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {r"weekdays?": "mon-fri", r"weekends?": "sat-sun", r"daily|every ?day": "mon-sun"}
_TIME = r"(\d{1,2})(?:[:.](\d\d))? ?(am|pm)?"
_PART = re.compile(rf"[ ,]*(?:{_TIME}-{_TIME}|([a-z]{{2,}})(?:-([a-z]{{2,}}))?)(?![\w.-])[ ,:]*")


@dataclass(frozen=True)
class Schedule:
    """Times are those of the local clock. Without ``spans``, the camera is always armed."""

    spans: tuple[tuple[int, int], ...] = ()  # minutes: the start since Monday 00:00, and the length

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self:
        """From entries such as ``mon-fri 18:00-08:00``, ``sat,sun`` and ``22:00-06:00``."""
        spans: list[tuple[int, int]] = []
        for text in texts:
            try:
                spans += [span for entry in text.strip("; ").split(";") for span in _spans(entry)]
            except ValueError:
                raise SettingsError(
                    f'--schedule: cannot read "{text}". Give days and then hours, or either alone, '
                    'such as "mon-fri 18:00-08:00", "sat,sun" or "22:00-06:00".'
                ) from None
        return cls(tuple(spans))

    def is_armed(self, now: datetime) -> bool:
        return self._holds(_minute_of_week(now))

    def next_change(self, after: datetime) -> datetime | None:
        minute = _minute_of_week(after)
        edges = (edge for start, length in self.spans for edge in (start, start + length))
        for wait in sorted((edge - minute) % _WEEK for edge in edges):
            if self._holds(minute + wait) != self._holds(minute):
                return after.replace(second=0, microsecond=0) + timedelta(minutes=wait)
        return None

    def _holds(self, minute: int) -> bool:
        return not self.spans or any((minute - at) % _WEEK < length for at, length in self.spans)


def _minute_of_week(date: datetime) -> int:
    return date.weekday() * _DAY + date.hour * 60 + date.minute


def _spans(entry: str) -> Iterator[tuple[int, int]]:
    text = re.sub(r" ?[-\u2010-\u2015] ?| to ", "-", " ".join(entry.lower().split()))
    for pattern, meaning in _DAY_GROUPS.items():
        text = re.sub(rf"\b(?:{pattern})\b", meaning, text)
    if not text or _PART.sub("", text):
        raise ValueError
    groups: list[tuple[list[int], list[tuple[int, int]]]] = [([], [])]  # days, and their hours
    for part in _PART.finditer(text):
        if part[7] is None:
            start, end = _minutes(*part.group(1, 2, 3)), _minutes(*part.group(4, 5, 6))
            groups[-1][1].append((start, (end - start) % _DAY or _DAY))
            continue
        if groups[-1][1]:
            if not groups[-1][0]:  # the hours could be those of these days, or of every day
                raise ValueError
            groups.append(([], []))
        first, last = _day(part[7]), _day(part[8] or part[7])
        groups[-1][0].extend((first + step) % 7 for step in range((last - first) % 7 + 1))
    for days, hours in groups:
        for day in days or range(7):
            yield from ((day * _DAY + start, length) for start, length in hours or [(0, _DAY)])


def _day(word: str) -> int:
    return [f"{name}s".startswith(word) for name in _DAYS].index(True)


def _minutes(hours: str, minutes: str | None, half: str | None) -> int:
    hour, minute = int(hours), int(minutes or 0)
    if minute > 59 or 60 * hour + minute > _DAY or (half and not 1 <= hour <= 12):
        raise ValueError
    return 60 * (hour % 12 + 12 * (half == "pm") if half else hour) + minute
