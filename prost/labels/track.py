"""One track's label: when to show the detector another crop, and what its answers add up to."""

import math
from collections import defaultdict
from typing import NamedTuple

from prost.labels.crops import Crop
from prost.labels.detections import Detection, best_match
from prost.labels.options import Labelling

SETTLE_SECONDS = 10.0  # after which a sure label stays
_SURE = 0.9  # a score that needs no further query
_TRIES = 3  # queries, a pause apart, for a sure label
_PAUSE = 1.0  # seconds
_GONE = 0.5  # seconds unseen. Under the usual gap, so that the last query comes within the event
_GROWTH = 2.0  # of the merit, that is worth another query
_BETTER = 1.1  # of the merit, that is worth cutting another crop


class Label(NamedTuple):
    name: str
    score: float  # the highest that the detector has given it


class LabelledTrack:
    """``kept`` turns true once the track counts, and stays so."""

    def __init__(self, time: float, labelling: Labelling | None) -> None:
        self.label: Label | None = None
        self.best: Crop | None = None
        self.kept = labelling is None
        self.ended = False
        self.answers = 0  # of the detector
        self.seen = self._first = time
        self.asked_at = -math.inf
        self._labelling = labelling
        self._fresh: Crop | None = None  # the best since the last query
        self._asks, self._asked_merit = 0, 0.0
        self._votes: defaultdict[str, float] = defaultdict(float)
        self._scores: defaultdict[str, float] = defaultdict(float)

    @property
    def is_sure(self) -> bool:
        return self.label is not None and self.label.score >= _SURE

    @property
    def is_likely(self) -> bool:
        """Whether it is expected to count."""
        return not self.answers or not self._labelling or self._labelling.wants(self._name)

    def is_settled(self, time: float) -> bool:
        old = time - self._first >= SETTLE_SECONDS
        return self._labelling is None or (self.kept and self.is_sure and old)

    def takes(self, merit: float, time: float) -> bool:
        """Whether a crop of that merit would be of use."""
        rival = self.best if self.is_settled(time) else self._fresh
        return rival is None or merit > _BETTER * rival.merit

    def offer(self, crop: Crop) -> None:
        self._fresh = crop
        if self.best is None or crop.merit > self.best.merit:
            self.best = crop

    def next_crop(self, time: float) -> Crop | None:
        """The crop to show now, if any."""
        crop = self._fresh
        if crop is None or self.is_settled(time) or not self._is_due(crop, time):
            return None
        self._fresh, self.asked_at = None, time
        self._asks += 1
        return crop

    def take(self, crop: Crop, detections: list[Detection] | None) -> None:
        """With None, the detector failed or is late: keep the track unless a label rules it out."""
        assert self._labelling is not None
        wants = self._labelling.wants
        if detections is None:
            self.kept = self.kept or self.label is None or wants(self._name)
            return
        self.answers += 1
        self._asked_merit = max(self._asked_merit, crop.merit)
        if found := best_match(detections, crop.box, wants):
            self._votes[found.label] += found.score * math.sqrt(crop.merit)
            self._scores[found.label] = max(self._scores[found.label], found.score)
            # A miss costs more than a false alarm, so a wanted label needs only half the votes.
            # A track that has already counted keeps a wanted label.
            bonus = 1e9 if self.kept else 2
            name = max(self._votes, key=lambda n: self._votes[n] * (bonus if wants(n) else 1))
            self.label = Label(name, round(self._scores[name], 3))

    def decide(self, time: float) -> None:
        """Call it while no answer is awaited."""
        if self._labelling is not None and self.answers and self.is_likely and not self.kept:
            last = self._is_gone(time) and not (self._fresh and self._is_due(self._fresh, time))
            enough = last or self.answers >= (2 if self.label else _TRIES)
            self.kept = enough or self.is_sure or not self._labelling.filters

    @property
    def _name(self) -> str | None:
        return self.label.name if self.label else None

    def _is_gone(self, time: float) -> bool:
        return self.ended or time - self.seen >= _GONE

    def _is_due(self, crop: Crop, time: float) -> bool:
        gone, since = self._is_gone(time), time - self.asked_at
        if not (gone or since >= _PAUSE):
            return False
        grown = crop.merit >= _GROWTH * self._asked_merit
        if not self.is_sure:
            if self._asks < _TRIES:
                return True
            # Query an ignored track with an unsure label again, at growing intervals.
            if not self.kept and (grown or since >= self.asked_at - self._first):
                return True
        return grown and (gone or time - crop.time >= _PAUSE)  # once it has stopped growing
