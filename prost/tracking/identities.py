"""Which tracks are confirmed, the numbers that they get, and why the others are ignored."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from prost.objects import BoundingBox, TrackedObject
from prost.tracking.classifier import CLASSES, classify
from prost.tracking.follower import Follower
from prost.tracking.observer import Observation
from prost.tracking.records import (
    ABSORBED,
    ARMS_LENGTH,
    LEAST_SECONDS,
    LOST,
    SHARING,
    YOUNG_SECONDS,
)

HORIZON = 10.0  # seconds by which a confirmation reaches back
_AREA = attrgetter("area")
_REJOIN_SECONDS = 4.0  # for which a lost track can be continued
# The model takes a still object into the background. Its track waits for it to move again.
_PARKED_SECONDS = 30.0  # of rest before the loss
_PARKED_REJOIN_SECONDS = 3600.0
# Differences that each rule out a continuation: sizes, the logarithm of area, and grey levels.
_REJOIN_PLACE, _REJOIN_AREA, _REJOIN_COLOUR = 1.5, 1.5, 37.5
_REJOIN_DRIFT = 0.3  # share of the way that it may have gone, by which its place is uncertain
_LIKELY = -2.0  # a logit that is enough to continue a lost track, or to keep an event waiting


@dataclass(slots=True, eq=False)
class FrameObjects:
    """A frame's objects within the region. A confirmation fills in its track here, afterwards."""

    index: int
    time: float
    duration: float
    least_area: float  # of an object that is listed without a confirmed track
    found: list[TrackedObject] = field(default_factory=list)
    moving: int = 0  # objects that count for an event

    def listed(self) -> tuple[TrackedObject, ...]:
        """Largest first."""
        kept = [each for each in self.found if each.track or each.area >= self.least_area]
        return tuple(sorted(kept, key=_AREA, reverse=True))


@dataclass(slots=True, eq=False)
class Identity:
    """What is known of one track."""

    reason: str = ""  # the last verdict; "object" once it is confirmed
    likely: bool = True
    large: bool = False  # enough, at some time
    entered: bool = False  # the region
    number: int | None = None
    onset: float = -math.inf  # when it last began to stir before it was confirmed
    # Until it has a number: the frames that it is in, and its place among their objects.
    waiting: deque[tuple[FrameObjects, int]] = field(default_factory=deque)


class Identities:
    """With ``confirm_all`` there are no verdicts. Numbers count from ``first_number``."""

    def __init__(self, follower: Follower, first_number: int, *, confirm_all: bool) -> None:
        self._follower = follower
        self.count = 0  # of numbers given out
        self.ignored: Counter[str] = Counter()
        self.by_key: dict[int, Identity] = {}
        self._first_number, self._confirm_all = first_number, confirm_all
        self._lost: dict[int, Any] = {}  # records of confirmed tracks, by number

    def of(self, key: int) -> Identity:
        if (identity := self.by_key.get(key)) is None:
            identity = self.by_key[key] = Identity("object" if self._confirm_all else "")
        return identity

    def judge(self, seen: Observation) -> None:
        if len(seen.due) and self._confirm_all:
            seen.tracks["confirmed"] = True
        elif len(seen.due):
            self._classify(seen)
        for index in seen.triggers:
            if (identity := self.of(int(seen.tracks[index]["key"]))).reason != "light":
                identity.reason, seen.tracks[index]["confirmed"] = "object", True

    def _classify(self, seen: Observation) -> None:
        for index, logits in zip(seen.due.tolist(), classify(seen.features).tolist(), strict=True):
            track, best = seen.tracks[index], max(logits[1:])
            identity = self.of(int(track["key"]))
            identity.reason = CLASSES[logits.index(max(logits))]
            identity.likely = logits[0] - best > _LIKELY
            if identity.likely and (number := self._rejoin(track, seen.tracks, identity)):
                identity.reason, identity.number = "object", number
            elif identity.reason == "object" and _may_have_a_numbered_part(track, seen.tracks):
                identity.reason = ""  # to be judged again
            if identity.reason == "object":
                identity.onset, track["confirmed"] = float(track["onset"]), True

    def give_number(self, identity: Identity) -> None:
        identity.number = self._first_number + self.count
        self.count += 1

    def retire(self, ended: np.ndarray, time: float) -> list[int]:
        """Take the records of tracks that have ended. Returns the numbers that are over."""
        over = []
        for index, key in enumerate(ended["key"].tolist() if len(ended) else ()):
            identity, state = self.by_key.pop(key, None), ended[index]["state"]
            if identity is None:
                continue
            identity.waiting.clear()
            if identity.number and (state == LOST or _is_parked(ended[index])):
                self._lost[identity.number] = ended[index : index + 1].copy()[0]
            elif identity.number:
                if state != ABSORBED or not self._hand_over(identity, int(ended[index]["parent"])):
                    over.append(identity.number)
            elif state != ABSORBED:  # or else it was a piece of another
                lasted = ended[index]["seen"] - ended[index]["born"] >= LEAST_SECONDS
                reason = identity.reason or ("in_place" if lasted else "brief")
                # One that was confirmed has no number only if it had left the region by then.
                reason = reason if identity.entered and reason != "object" else "outside"
                self.ignored[reason if identity.large else "small"] += 1
        for number, track in list(self._lost.items()):
            parked = _is_parked(track) and not self._confirm_all
            patience = _PARKED_REJOIN_SECONDS if parked else _REJOIN_SECONDS
            if time - track["seen"] > patience:
                over.append(number)
                del self._lost[number]
        return over

    def _hand_over(self, part: Identity, key: int) -> bool:
        """Give a part's number to the track that has absorbed it, unless that has its own."""
        tracks = self._follower.tracks
        if not (is_heir := tracks["key"] == key).any() or (heir := self.of(key)).number:
            return False
        heir.reason, heir.number, heir.large = "object", part.number, True
        heir.waiting.clear()  # the part has the number in those frames
        tracks["confirmed"][is_heir] = True
        return True

    def _rejoin(self, track: Any, tracks: np.ndarray, identity: Identity) -> int | None:
        """The number of a track that was lost before this one began, and fits it."""
        missing = tracks[(tracks["state"] > SHARING) & (tracks["confirmed"] > 0)]
        coasting = [(self.of(int(old["key"])).number, old) for old in missing]
        fits = [
            (misfit, number, int(old["key"]))
            for number, old in (*self._lost.items(), *coasting)
            if number and (misfit := _misfit(old, track)) < 1
            if identity.reason == "object"
            or not _is_parked(old)  # so long after, likely is not enough
        ]
        if not fits:
            return None
        _, number, key = min(fits)
        if self._lost.pop(number, None) is None:
            del self.by_key[key]
            self._follower.drop(key)
        return number


def _may_have_a_numbered_part(track: Any, tracks: np.ndarray) -> bool:
    """Whether it is new, and beside a small confirmed track. It may yet take that one's number."""
    if track["seen"] - track["born"] >= YOUNG_SECONDS:
        return False
    across = np.maximum(tracks["left"] - track["right"], track["left"] - tracks["right"])
    down = np.maximum(tracks["top"] - track["bottom"], track["top"] - tracks["bottom"])
    beside = np.maximum(across, down) <= ARMS_LENGTH * math.sqrt(track["area"])
    return bool((beside & (tracks["confirmed"] > 0) & (tracks["area"] < track["area"] / 2)).any())


def _is_parked(track: Any) -> bool:
    return bool(track["seen"] - track["stirred"] > _PARKED_SECONDS)


def _misfit(old: Any, new: Any) -> float:
    """Under 1 if ``new`` may continue ``old``, which has coasted on from where it was last seen."""
    gap = new["born"] - old["seen"]
    if gap <= 0:
        return math.inf
    origin = (
        (new["origin_left"] + new["origin_right"]) / 2,
        (new["origin_top"] + new["origin_bottom"]) / 2,
    )
    # The mask of what is parked wears away, and its illumination may change.
    if _is_parked(old):
        distance = math.dist(origin, (old["stirred_x"], old["stirred_y"]))
        growth = math.log(new["area"] / old["stirred_area"]) / _REJOIN_AREA
        return math.hypot(distance / math.sqrt(old["stirred_area"]), growth)
    dx, dy = origin[0] - old["seen_x"], origin[1] - old["seen_y"]
    size, growth = math.sqrt(old["area"]), math.log(new["area"] / old["area"]) / _REJOIN_AREA
    # It may have stopped, or gone on: measure from the nearest point of that stretch.
    # What goes behind an obstacle seems to slow down, so the new track may know the speed better.
    vx, vy = max(
        (old["vx"], old["vy"]), (new["vx"], new["vy"]), key=lambda v: v[0] * dx + v[1] * dy
    )
    speed = math.hypot(vx, vy)
    along = min(max((dx * vx + dy * vy) / (speed**2 or 1), 0), (1 + _REJOIN_DRIFT) * gap)
    reach = _REJOIN_PLACE * (size + _REJOIN_DRIFT * speed * gap)
    colour = np.abs(new["colour"] - old["colour"]).mean() / _REJOIN_COLOUR
    return math.hypot(math.hypot(dx - along * vx, dy - along * vy) / reach, growth, colour)


def as_object(row: list[float], number: int | None) -> TrackedObject:
    """From a row of an observation's table."""
    _, x, y, width, height, across, down, area, confidence, _, _ = row
    left, top = int(x + 0.5), int(y + 0.5)
    sides = left, top, int(x + width + 0.5) - left or 1, int(y + height + 0.5) - top or 1
    box = tuple.__new__(BoundingBox, sides)
    values = box, (across, down), int(area + 0.5), confidence, number, None, None
    return tuple.__new__(TrackedObject, values)  # the classes' own constructors take twice as long
