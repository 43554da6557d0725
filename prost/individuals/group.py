"""Following a known number of animals from frame to frame.

A blob has a slot for each animal that its area has room for, and one more for an animal that is
hidden behind the others. Animals and slots are assigned optimally. Costs are negative
log-likelihoods, and a blob that animals share is divided among them by EM.
"""

import itertools
import math
from collections import defaultdict
from typing import Any

import lap  # type: ignore[import-untyped]
import numpy as np

from prost.individuals.animal import AREA, Animal
from prost.individuals.arena import Appearance
from prost.tracking.blobs import BlobFinder
from prost.tracking.records import frozen

_LEAST_AREA = 0.12  # of the typical animal's; less is a tail or a speck
_FULL_SLOT, _UNSEEN, _NEWCOMER, _NEVER = -3.0, 3.0, 4.5, 1e3  # costs
_OVERLAP = 0.8  # of its area, that a further animal adds to a blob
_PATIENCE = 1.0  # seconds unseen, after which what is not proven is forgotten
_MOST_CANDIDATES = 8
_EM_STEPS = 4


class Group:
    """``contacts`` has the first and last frame of each stretch in which a pair may swap."""

    def __init__(self, count: int, typical: Appearance) -> None:
        self.animals: list[Animal] = []
        self.contacts: dict[tuple[Animal, Animal], list[list[int]]] = defaultdict(list)
        self.intruded = 0  # frames with a blob that is too large for the animals in it
        self._count, self._typical = count, typical
        self._candidates: list[Animal] = []  # unclaimed blobs, any of which may be the real animal
        self._finder = BlobFinder()
        self._frame, self._time, self._elapsed = -1, 0.0, 0.0

    def update(
        self, difference: np.ndarray, mask: np.ndarray, time: float, duration: float
    ) -> None:
        self._frame, self._time, self._elapsed = self._frame + 1, time, min(duration, 1.0)
        least = max(_LEAST_AREA * self._typical.area, 2)
        found = self._finder.find(frozen(difference[..., None]), mask, least)
        blobs = _Blobs(found.records, found.samples, mask.shape)
        taken: set[int] = set()
        intruded = bool((blobs.area > self._most_area(self._count, False)).any())
        for blob, members in self._assign(blobs, max(mask.shape)).items():
            taken.add(blob)
            if blobs.area[blob] > self._most_area(len(members), blobs.at_border[blob]):
                intruded = True
            elif len(members) > 1:
                self._share(blobs, blob, [each for each in members if each is not None])
            elif members[0] is not None:
                self._take(blobs, blob, members[0])
            else:
                self._add_animal(blobs, blob)
        self.intruded += intruded
        self._note_contacts([each for each in self.animals if each.seen_at < time])
        self.animals = [a for a in self.animals if a.is_proven or time - a.seen_at <= _PATIENCE]
        if not all(animal.has_moved for animal in self.animals):
            self._follow_candidates(blobs, taken)

    def _most_area(self, animals: int, at_border: bool) -> float:
        """A larger blob holds a hand or the like, which reaches in from the border."""
        return self._typical.area * (1.5 * animals + (0.7 if at_border else 1.5))

    def _assign(self, blobs: "_Blobs", side: int) -> dict[int, list[Animal | None]]:
        """The animals in each blob. None stands for one that has not been seen before."""
        if not len(blobs.area):
            return {}
        areas = blobs.area / self._typical.area
        slots = np.minimum(np.ceil(areas / _OVERLAP).astype(int) + 1, self._count)
        of_slot = np.repeat(np.arange(len(areas)), slots)
        rank = np.arange(len(of_slot)) - np.repeat(np.cumsum(slots) - slots, slots)
        room = np.clip((areas[of_slot] - _OVERLAP * rank - 0.2) / np.where(rank, 0.6, 0.25), 0, 1)
        costs = np.full((self._count, len(of_slot) + self._count), _UNSEEN)
        known, real = len(self.animals), np.s_[: len(of_slot)]
        if known:
            costs[:known, real] = self._costs(blobs, of_slot, rank, room, side)
        unlike = np.minimum(_dissimilarity(blobs, *self._typical), 2) / 2 + 0.4 * blobs.at_border
        faint = blobs.contrast < 0.6 * self._typical.contrast
        costs[known:, real] = np.where(rank | faint[of_slot], _NEVER, _NEWCOMER + unlike[of_slot])
        costs[:, real] += _FULL_SLOT * room
        members: dict[int, list[Animal | None]] = defaultdict(list)
        for row, slot in enumerate(lap.lapjv(costs, True, return_cost=False)[0].tolist()):
            if slot < len(of_slot) and (row < known or of_slot[slot] not in members):
                members[int(of_slot[slot])].append(self.animals[row] if row < known else None)
        return members

    def _costs(
        self, blobs: "_Blobs", of_slot: np.ndarray, rank: np.ndarray, room: np.ndarray, side: int
    ) -> np.ndarray:
        time, size = self._time, math.sqrt(self._typical.area)
        states = [
            (a.area, a.contrast, math.hypot(*a.velocity), a.certain_at, a.seen_at, a.at_border,
             a.seconds_alone > 0 and (a.is_proven or time - a.certain_at < 0.3))
            for a in self.animals
        ]  # fmt: skip
        area, contrast, speed, certain_at, seen_at, at_border, may_hide = np.array(states).T[
            ..., None
        ]
        offsets = blobs.place - np.array([a.predicted(time) for a in self.animals])[:, None]
        to_centre = np.hypot(offsets[..., 0], offsets[..., 1])
        mahalanobis = np.einsum("abi,bij,abj->ab", offsets, blobs.precision, offsets) ** 0.5
        to_body = to_centre * np.clip(1 - 1.5 / (mahalanobis + 1e-9), 0, 1)

        usual = 0.6 * size + 0.5 * speed * self._elapsed
        reach = usual + max(3 * size, 0.1 * side) * (time - certain_at)
        is_single = blobs.area < 1.5 * area
        first = 2 * np.log1p((np.where(is_single, to_centre, to_body) / reach) ** 2)
        first += is_single * np.minimum(_dissimilarity(blobs, area, contrast), 2.5)
        # What comes in from the border is not an animal that was lost elsewhere.
        first += _NEVER * (blobs.at_border & (to_body > 4 * usual) & (at_border == 0))
        further = 2 * np.log1p((to_body / usual) ** 2)[:, of_slot]
        further += _NEVER * ((room < 0.5) & ((time - seen_at > _PATIENCE / 2) | (may_hide == 0)))
        return np.where(rank, further, first[:, of_slot])

    def _take(self, blobs: "_Blobs", blob: int, animal: Animal) -> None:
        area = blobs.area[blob]
        jumped = self._time - animal.certain_at > 0.5 > self._elapsed
        animal.see(self._frame, self._time, blobs.place[blob], blobs.box(blob), area, 0.6)
        animal.velocity *= not jumped
        animal.certain_at, animal.at_border = self._time, bool(blobs.at_border[blob])
        area = np.clip(area, 0.5 * self._typical.area, 1.6 * self._typical.area)
        animal.learn(blobs.shape[blob], area, blobs.contrast[blob], self._elapsed)

    def _add_animal(self, blobs: "_Blobs", blob: int) -> None:
        animal = Animal(self._typical, blobs.place[blob], self._time)
        self._take(blobs, blob, animal)
        for other in self.animals if self._frame else ():
            is_close = math.dist(other.place, animal.place) < 3 * math.sqrt(self._typical.area)
            if is_close and other.sightings(2)[0, AREA] > 1.5 * self._typical.area:
                animal.begin_within(other, self._frame)
                self.contacts[other, animal].append([0, self._frame - 1])
                break
        self.animals.append(animal)

    def _share(self, blobs: "_Blobs", blob: int, members: list[Animal]) -> None:
        points, bounds = blobs.points(blob), np.reshape(blobs.box(blob), (2, 2))
        places = np.array([each.predicted(self._time) for each in members]).clip(*bounds)
        shapes = np.array([each.shape for each in members])
        areas = np.array([each.area for each in members])
        blur = np.eye(2) * self._typical.area / 50
        for _ in range(_EM_STEPS):
            offsets = points - places[:, None]
            distances = np.einsum("api,aij,apj->ap", offsets, np.linalg.inv(shapes + blur), offsets)
            weights = (1 + distances / 6) ** -4  # heavy tails, as animals bend
            weights /= weights.sum(axis=0)
            weights *= (areas / weights.sum(axis=1))[
                :, None
            ] ** 0.5  # balance by area, so none gets no pixels
            weights /= weights.sum(axis=0)
            weights /= weights.sum(axis=1, keepdims=True)
            places = weights @ points
        offsets = points - places[:, None]
        measured = np.einsum("ap,api,apj->aij", weights, offsets, offsets)
        # Each may turn, and keeps its length and width.
        axes = np.linalg.eigh(shapes + 2 * measured)[1]
        shapes = np.einsum("aij,aj,akj->aik", axes, np.linalg.eigvalsh(shapes), axes)
        has_room = blobs.area[blob] > areas.sum() - _OVERLAP * areas.min()
        for animal, place, shape in zip(members, places, shapes, strict=True):
            half = 2 * np.sqrt(shape.diagonal())
            box = np.clip([place - half, place + half], *bounds).ravel()
            area = blobs.area[blob] * animal.area / areas.sum()
            animal.see(self._frame, self._time, place, tuple(box), area, 0.3)
            animal.shape, animal.at_border = shape, bool(blobs.at_border[blob])
            animal.certain_at = self._time if has_room else animal.certain_at
        self._note_contacts(members)

    def _note_contacts(self, animals: list[Animal]) -> None:
        for pair in itertools.combinations(animals, 2):
            stretches = self.contacts[pair]
            if stretches and stretches[-1][1] >= self._frame - 1:
                stretches[-1][1] = self._frame
            else:
                stretches.append([self._frame, self._frame])

    def _follow_candidates(self, blobs: "_Blobs", taken: set[int]) -> None:
        """An unclaimed blob that moves replaces an animal that never has, as may be a pellet."""
        candidates = [each for each in self._candidates if self._time - each.seen_at <= _PATIENCE]
        is_like = (_dissimilarity(blobs, *self._typical) < 1.5) & ~blobs.at_border
        for blob in sorted({*np.flatnonzero(is_like).tolist()} - taken):
            place, reach = blobs.place[blob], 2 * math.sqrt(self._typical.area)
            near = (
                s
                for s in candidates
                if s.seen_at < self._time and math.dist(s.place, place) < reach
            )
            if (candidate := next(near, None)) is None and len(candidates) < _MOST_CANDIDATES:
                candidates.append(candidate := Animal(self._typical, place, self._time))
            if candidate is not None:
                self._take(blobs, blob, candidate)
        self._candidates = candidates
        for candidate in [
            each for each in candidates if each.has_moved and each.seconds_alone > _PATIENCE
        ]:
            if still := [each for each in self.animals if not each.has_moved]:
                worst = max(still, key=lambda each: abs(math.log(each.area / candidate.area)))
                self.animals = [*(each for each in self.animals if each is not worst), candidate]
                candidates.remove(candidate)


class _Blobs:
    """A frame's blobs, as arrays. Their samples' colour is the difference from the background."""

    def __init__(self, records: np.ndarray, samples: np.ndarray, size: tuple[int, ...]) -> None:
        self._records, self._samples = records, samples
        self.area, self.contrast = records["area"], records["colour"].mean(axis=1)
        self.place = np.column_stack([records["x"], records["y"]])
        moments = [records[name] for name in ("xx", "xy", "xy", "yy")]
        self.shape = np.column_stack(moments).reshape(-1, 2, 2)
        self.precision = np.linalg.inv(self.shape + 0.1 * np.eye(2))
        self._boxes = np.column_stack([records[s] for s in ("left", "top", "right", "bottom")])
        self.at_border = ((self._boxes == 0) | (self._boxes == size[::-1] * 2)).any(axis=1)

    def box(self, blob: int) -> tuple[float, ...]:
        return tuple(self._boxes[blob])

    def points(self, blob: int) -> np.ndarray:
        first, count = self._records["first_sample"][blob], self._records["samples"][blob]
        return self._samples[first : first + count, :2].astype(float)


def _dissimilarity(blobs: _Blobs, area: Any, contrast: Any) -> np.ndarray:
    ratios = blobs.area / area, blobs.contrast / contrast
    return np.asarray(2 * abs(np.log(ratios[0])) + 4 * abs(np.log(ratios[1])))
