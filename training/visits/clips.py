"""Seeded clips of each family, and their masks by three methods."""

import pickle
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import prost
from prost.pipeline import Extras, Segmenter
from prost.video.frames import Evidence, Frame, Result
from training.visits.nuisance import NUISANCES
from training.visits.scenery import backdrop, between, field, polygon
from training.visits.visitors import VISITORS, Actor, Set, visitor

# A visitor under a panning camera, at one or two frames a second, and amid a nuisance.
WANTED = (*VISITORS, "panning", "sparse", "troubled")
FAMILIES = (*WANTED, *NUISANCES)
# "varied" is prost at a random sensitivity, so that the fit does not rest on one network's habits.
MASKS = ("prost", "varied", "mog2", "noisy")
_PLAIN = {
    "swarm": 0.8,
    "wells": 1.0,
    "sleeping": 0.6,
    "far": 0.4,
    "flock": 0.7,
}  # how often the ground is
_NIGHT = ("rain", "snow", "insects", "headlights", "webs")
_PAN = 60  # pixels either way


class Shot(NamedTuple):
    image: np.ndarray
    actors: np.ndarray  # the number of the actor at each pixel, from 1
    empty: np.ndarray  # the scene without actors and nuisance
    camera_step: np.ndarray | None


class Clip:
    """The same family and seed give the same frames. Go through them once.

    A nuisance lasts longer than a visit, unless the clip is ``short``.
    """

    def __init__(self, family: str, seed: int, *, short: bool = False) -> None:
        self.family = family
        self.name = f"{family}-{seed}" + "-short" * (short and family in NUISANCES)
        self._random = random = np.random.default_rng([zlib.crc32(family.encode()), seed])
        trouble = str(random.choice(list(NUISANCES))) if family == "troubled" else family
        self.rate = int(random.choice([1, 2] if family == "sparse" else [5, 10, 10, 15, 15, 25]))
        if family in ("waving", "darting", "swarm", "flock"):
            self.rate = max(self.rate, 10)
        if family == "burst":
            self.rate = int(random.integers(1, 4))
        if family in NUISANCES and random.random() < 0.1:
            self.rate = 2
        self.seconds = 20 if family in NUISANCES and family != "static" and not short else 11
        self._size = size = (256, 192) if family in (*_PLAIN, "crowd") else (192, 144)
        self._pan = between(random, 0.15, 0.6) if family == "panning" else 0.0
        plain = random.random() < _PLAIN.get(family, 0.1) and not self._pan
        self._ground = backdrop(
            random, (size[0] + 2 * _PAN * bool(self._pan), size[1]), plain=plain
        )
        night = random.random() < (0.7 if trouble in _NIGHT else 0.15)
        self._grey = night or random.random() < (0.5 if plain else 0.1)
        if night:
            self._ground = cv2.convertScaleAbs(self._ground, alpha=random.uniform(0.3, 0.6))
        times = np.arange(self.seconds * self.rate) / self.rate
        stage = Set(random, np.array(size, float), times, float(self._ground.mean()), plain)
        self.actors = VISITORS.get(family, visitor)(stage) if family in WANTED else []
        while family == "sparse" and np.isfinite(self.actors[0].places[:, 0]).sum() < 5:
            self.actors = visitor(stage)
        self._paint = NUISANCES[trouble][0](stage) if trouble in NUISANCES else None
        self.verdict = NUISANCES[trouble][1] if trouble in NUISANCES else "in_place"
        self.has_nuisance = self._paint is not None or family == "sunshine"
        if family == "sunshine":
            self.verdict = "light"
        self._shade, self._blur = random.uniform(0.35, 0.7), random.choice([0, 0.5, 0.8])
        noise = random.standard_normal((size[1] + 64, size[0] + 64, 3), np.float32)
        self._noise = (noise * between(random, 0.7, 3)).round().astype(np.int8)

    def __iter__(self) -> Iterator[Shot]:
        (width, height), before = self._size, 0
        for index in range(self.seconds * self.rate):
            time = index / self.rate
            left = round(_PAN * (1 + np.sin(self._pan * time))) if self._pan else 0
            empty = self._ground[:, left : left + width]
            image, actors = empty.copy(), np.zeros((height, width), np.uint8)
            present = [
                (n, a) for n, a in enumerate(self.actors, 1) if np.isfinite(a.places[index, 0])
            ]
            for _, actor in present:
                if actor.shadow is not None:
                    self._cast_shadow(image, actor, index)
            for number, actor in present:
                place = actor.places[index] - (left - _PAN if self._pan else 0, 0)
                for outline, colour in actor.figure.parts(
                    actor.sizes[index], actor.headings[index], time * actor.stride
                ):
                    polygon(image, outline + place, colour, smooth=False)
                    polygon(actors, outline + place, (number,), smooth=False)
                if actor.door is not None:
                    for wall in (
                        np.s_[:, : max(int(actor.door[0]), 0)],
                        np.s_[:, int(actor.door[1]) :],
                    ):
                        image[wall], actors[wall] = empty[wall], 0
            if self._paint is not None:
                image = self._paint(image, time)
            step = np.array([[1.0, 0, before - left], [0, 1, 0], [0, 0, 1]])
            yield Shot(self._filmed(image), actors, empty, step if index and self._pan else None)
            before = left

    def _cast_shadow(self, image: np.ndarray, actor: Actor, index: int) -> None:
        size, cover = actor.sizes[index], np.zeros(image.shape[:2], np.uint8)
        assert actor.shadow is not None
        lying = np.array([[0.15, 0.7], [-np.sign(actor.shadow[0]) * 0.9, -0.15]])
        for outline, _ in actor.figure.parts(size, 0, index / self.rate):
            polygon(cover, outline @ lying + actor.places[index] + actor.shadow * size, (255,))
        cv2.copyTo(cv2.convertScaleAbs(image, alpha=self._shade), cover // 128, image)

    def _filmed(self, image: np.ndarray) -> np.ndarray:
        if self._blur:
            image = cv2.GaussianBlur(image, (3, 3), self._blur)
        top, left = self._random.integers(64, size=2)
        noise = self._noise[top : top + len(image), left : left + image.shape[1]]
        image = cv2.add(image, noise, dtype=cv2.CV_8U)
        return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if self._grey else image

    def segmented(
        self, method: str, cache: Path | None = None
    ) -> Iterator[tuple[Result, np.ndarray]]:
        """Each frame's result by one of ``MASKS``, and its actors. ``cache`` keeps the masks."""
        file = cache / f"{self.name}-{method}.pickle" if cache and method != "noisy" else None
        if file and file.exists():
            kept = pickle.loads(zlib.decompress(file.read_bytes()))
            for shot, result in zip(self, kept, strict=True):
                yield replace(result, frame=shot.image), shot.actors
            return
        shots, kept = list(self), []
        masks = (
            _noisy_masks(self, shots) if method == "noisy" else _model_masks(self, shots, method)
        )
        for shot, result in zip(shots, masks, strict=True):
            kept.append(replace(result, frame=np.empty(0)))
            yield result, shot.actors
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(zlib.compress(pickle.dumps(kept), 1))


def _model_masks(clip: Clip, shots: list[Shot], method: str) -> Iterator[Result]:
    if method != "mog2":
        seed = zlib.crc32(clip.name.encode())
        sensitivity = np.random.default_rng(seed).uniform(0.35, 0.8) if method == "varied" else 0.5
        subtractor = prost.BackgroundSubtractor(backend="cpu", sensitivity=sensitivity)
        if seed % 2 or shots[0].actors.any():  # as a file; the rest as a camera
            subtractor.look_ahead(shot.image for shot in shots[:: max(1, len(shots) // 24)])
        model = Segmenter(subtractor)
    else:
        model = Segmenter(cv2.createBackgroundSubtractorMOG2())
    for index, shot in enumerate(shots):
        frame = Frame(index, index / clip.rate, 1 / clip.rate, shot.image)
        result = model.segment(frame, Extras(details=True))
        if result.evidence is None:
            yield replace(result, mask=cv2.medianBlur(result.mask, 3) * np.uint8(index > 0))
        else:  # the probability has no part in tracks or events, and would fill the cache
            yield replace(result, evidence=result.evidence._replace(probability=None))


def _noisy_masks(clip: Clip, shots: list[Shot]) -> Iterator[Result]:
    """All that differs from the usual picture, nuisance included, with holes and ragged edges."""
    random, (height, width) = (
        np.random.default_rng(zlib.crc32(clip.name.encode())),
        shots[0].actors.shape,
    )
    usual = np.median([shot.image for shot in shots[:: len(shots) // 7]], axis=0).astype(np.uint8)
    holes = field(random, (width + 64, height + 64), 5)[..., 0] < random.uniform(1.3, 3.5)
    learns = random.random() < 0.6  # or else what sways is foreground for good
    threshold, grow = random.uniform(14, 35), random.random() < 0.3
    for index, shot in enumerate(shots):
        mask = np.minimum(shot.actors, 1) * np.uint8(255)
        if clip.family == "leaving":  # nothing until it moves, and from then on its ghost too
            mask[shots[0].actors > 0] = 255
            mask *= not np.array_equal(shot.actors, shots[0].actors)
        if clip.has_nuisance:
            scene = usual if learns and clip.verdict == "in_place" else shot.empty
            now, scene = (
                cv2.cvtColor(p, cv2.COLOR_BGR2GRAY) if p.ndim == 3 else p
                for p in (shot.image, scene)
            )
            mask |= cv2.threshold(
                cv2.blur(cv2.absdiff(now, scene), (3, 3)), threshold, 255, cv2.THRESH_BINARY
            )[1]
        top, left = random.integers(64, size=2)
        mask *= holes[top : top + height, left : left + width]
        mask = cv2.dilate(mask, np.ones((3, 3), np.uint8)) if grow else mask
        evidence = Evidence(mask, camera_step=shot.camera_step)
        yield Result(index, index / clip.rate, 1 / clip.rate, shot.image, mask, evidence=evidence)
