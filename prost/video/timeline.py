"""From the timestamps that files really have to times that start at zero and always rise."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

from prost.video.frames import Frame

LOOK_AHEAD = 2  # pictures that `timed` has taken beyond the one that it gives
# A longer step is a camera's clock being set. MP4 could not show one frame for much longer either.
MAX_GAP_SECONDS = 6 * 3600
LONGEST_PAUSE = 10.0  # seconds; a longer one that is also unusual is a gap in the recording
_UNUSUAL = 10  # times the usual step
_SLIDE_SECONDS = 1.0
_MAX_JITTER_FRAMES = 2  # a longer step back is the start of another recording

_Item = TypeVar("_Item")


class Stamped(NamedTuple):
    image: Any  # in whatever form; it is only handed on
    stamp: float | None  # seconds on the file's clock
    duration: float  # seconds, as far as the file says


def timed(
    pictures: Iterable[Stamped], on_jump: Callable[[float], object] = lambda time: None
) -> Iterator[Frame]:
    """Frames that each last until the next one, unless a gap follows.

    ``on_jump`` gets the times at which the file's clock was not followed.
    """
    steps: deque[float] = deque(maxlen=5)
    for index, ((picture, time), after) in enumerate(_with_next(_times(pictures, on_jump))):
        step = after[1] - time if after else picture.duration
        usual = statistics.median_low(steps) if steps else (after[0] if after else picture).duration
        steps.append(step)
        yield Frame(index, time, shown_for(step, usual), picture.image)


def shown_for(step: float, usual: float) -> float:
    """The duration of a frame that is ``step`` seconds before the next."""
    return usual if step > max(LONGEST_PAUSE, _UNUSUAL * usual) else step


class Playtime:
    """Times for playing, without the pauses of over ``longest`` seconds."""

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._end = self._cut = -math.inf
        self._shift = self._shift_before_cut = 0.0

    def __call__(self, time: float, duration: float) -> tuple[float, float]:
        """Pictures and sound may come a little out of order."""
        if duration > self._longest:  # a time-lapse becomes a slide show
            duration = _SLIDE_SECONDS
        if self._end > -math.inf and time - self._end > self._longest - _SLIDE_SECONDS:
            self._cut, self._shift_before_cut = (time + self._end) / 2, self._shift
            self._shift += time - self._end
        self._end = max(self._end, time + duration)
        return time - (self._shift if time > self._cut else self._shift_before_cut), duration


def _times(
    pictures: Iterable[Stamped], on_jump: Callable[[float], object]
) -> Iterator[tuple[Stamped, float]]:
    origin: float | None = None  # the stamp of time zero
    last, expected, was_late = -math.inf, 0.0, False
    for picture, after in _with_next(pictures):
        picture = picture._replace(duration=min(picture.duration, MAX_GAP_SECONDS))
        time, late = expected, False
        if picture.stamp is not None:
            if origin is None:
                origin = picture.stamp - expected
            own = picture.stamp - origin
            following = own if after is None or after.stamp is None else after.stamp - origin
            restarts = max(own, following) < last - _MAX_JITTER_FRAMES * picture.duration
            if last < following < own and last >= 0:
                time = min(expected, (last + following) / 2)  # one stamp is out of line
            elif restarts or own - max(last, 0) > MAX_GAP_SECONDS:
                origin = picture.stamp - expected
                on_jump(time)
            elif own <= last:
                # One repeated stamp must not push all later frames back; many mean "no times".
                time, late = expected if was_late else (last + expected) / 2, True
            else:
                time = own
        yield picture, time
        last, expected, was_late = time, time + picture.duration, late


def _with_next(items: Iterable[_Item]) -> Iterator[tuple[_Item, _Item | None]]:
    for item, after in pairwise(chain(items, [None])):
        assert item is not None
        yield item, after
