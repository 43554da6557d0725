"""From the timestamps that files really have to times that start at zero and always rise."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

from prost.video.frames import Frame

LOOK_AHEAD = 2  # pictures that `timed` has taken beyond the one that it gives
# A longer step is a camera's clock being set. MP4 could not show one frame for much longer either.
MAX_GAP_SECONDS = 6 * 3600
_MAX_JITTER_FRAMES = 2  # a longer step back is the start of another recording

_Item = TypeVar("_Item")


class Stamped(NamedTuple):
    image: Any  # in whatever form; it is only handed on
    stamp: float | None  # seconds on the file's clock
    duration: float  # seconds, as far as the file says


def timed(pictures: Iterable[Stamped]) -> Iterator[Frame]:
    """Frames that each last until the next one, and the last one for as long as the file says."""
    for index, ((picture, time), after) in enumerate(_with_next(_times(pictures))):
        yield Frame(index, time, after[1] - time if after else picture.duration, picture.image)


def _times(pictures: Iterable[Stamped]) -> Iterator[tuple[Stamped, float]]:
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
