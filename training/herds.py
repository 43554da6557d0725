"""Objects by the hundred, and faint ones: a few painted figures, stamped many times."""

import math

import cv2
import numba
import numpy as np
from numpy.random import Generator

from training import figures
from training.actors import Stage
from training.pictures import SHAPE, blurred, log_uniform

CONTRASTS = {"faint": (7, 50), "dim": (3.5, 9)}  # of these families' objects, x the noise
FAMILIES = *CONTRASTS, "swarm", "crowd", "animals"


class Herd:
    """It is drawn like one `Actor`. ``noise`` is a cell's, in the units of the scene's light."""

    def __init__(self, random: Generator, stage: Stage, family: str, noise: float) -> None:
        self.random, self.stage, self.family = random, stage, family
        height, self.from_above, self.faint = stage.height, family == "animals", family in CONTRASTS
        self.count = count = max(1, _count(random, family, height) // (1 + stage.bare))
        self.looks = [self._look(noise) for _ in range(min(count, 2 if self.from_above else 5))]
        self.kinds = random.integers(len(self.looks), size=count)
        alike = self.from_above or self.faint or random.random() < 0.3
        tints = random.normal(0, 0.4, (count, 1)) + random.normal(0, 0.2 * stage.vivid, (count, 3))
        self.tints = np.exp(tints * (0.15 if alike else 1)).astype(np.float32)
        self.scales = np.exp(random.normal(0, 0.15, count))
        # What shows through a faint object: the ground, or only its mean brightness.
        self.behind = stage.backdrop * np.float32(self.faint)
        if self.faint and random.random() < (0.75 if height > 10 else 0.5):
            self.behind = blurred(self.behind, min(height, 8) * stage.fine * random.uniform(0.3, 1))

        self.places = random.random((count, 2)) * SHAPE[::-1]
        if random.random() < 0.35:  # they keep to a road, or to a corner of the dish
            self.places[:, 1] = random.normal(
                random.uniform(20, 76), log_uniform(random, 3, 25), count
            )
        self.headings = random.choice([0, math.pi], count) + random.normal(0, 0.1, count)
        if self.from_above or random.random() < 0.5:
            self.headings = random.uniform(0, 2 * math.pi, count)
        usual = log_uniform(random, 0.07, 2) if self.faint else log_uniform(random, 0.12, 2.5)
        self.speeds = usual * np.exp(random.normal(0, 0.35, count)) * max(1, height / 12) ** 0.5
        self.turning = (
            log_uniform(random, 0.03, 0.3) if self.from_above else log_uniform(random, 0.003, 0.1)
        )
        self.pauses = random.choice(
            [0, log_uniform(random, 0.005, 0.2 if self.from_above else 0.03)]
        )
        self.rests, self.phases = np.zeros(count), random.uniform(0, 6, count)
        self.waits = np.zeros(count)  # frames until each appears
        if random.random() < (0.4 if self.faint else 0.55):
            self.waits = random.uniform(0.05, 0.45) * stage.frames * random.uniform(1, 1.5, count)
        elif self.pauses:
            self.rests = random.uniform(-1, 0.6, count).clip(min=0) * stage.frames
        self.parked = (self.rests > 0) & stage.parking

    def _look(self, noise: float) -> list[np.ndarray]:
        random, stage, kind = self.random, self.stage, self.random.random()
        height, ground = stage.height * stage.fine, stage.backdrop.mean((0, 1))
        flat = stage.bare or (self.from_above and kind < 0.5)
        if self.from_above:
            figure = figures.animal(random)
            height /= figure[0] ** 0.7
        elif stage.bare:
            figure = figures.block(random)
        elif kind < {"crowd": 0.95, "swarm": 0.5}.get(self.family, 0.2):
            figure = figures.person(random)
        else:
            figure = figures.vehicle(random, stage.sun) if kind > 0.6 else figures.lump(random)
            height /= max(1, figure[0]) ** 0.4
        poses = figures.poses(random, figure, height, stage.vivid, ground, flat)[0]
        if self.faint:
            size = noise * log_uniform(random, *CONTRASTS[self.family])
            size = min(size * max(1, stage.height / 20), 0.3)
            parts = log_uniform(random, 0.2, 1.4), random.choice([-size, size])
            poses = [_repainted(pose, *parts) for pose in poses]
        elif self.from_above and random.random() < 0.75:  # one coat, that stands out
            level = (
                ground * log_uniform(random, 0.08, 0.75)
                if ground.mean() > 0.35
                else ground + log_uniform(random, 0.1, 0.6)
            )
            pattern = log_uniform(random, 0.03, 0.3)
            poses = [_repainted(pose, pattern, level) for pose in poses]
        return [np.pad(pose, ((1, 1), (1, 1), (0, 0))) for pose in poses]

    def in_view(self) -> bool:
        return True

    def advance(self) -> None:
        random, count = self.random, self.count
        self.waits, self.rests = self.waits - 1, self.rests - 1
        stops = (self.rests < -2) & (random.random(count) < self.pauses)
        self.rests[stops] = np.exp(random.uniform(1, 4.5, stops.sum()))
        steps = self.speeds * (self.rests <= 0)
        self.parked &= steps == 0
        self.headings += random.normal(0, self.turning, count) * (steps > 0)
        self.places += steps[:, None] * np.column_stack(
            [np.cos(self.headings), np.sin(self.headings)]
        )
        self.phases += np.minimum(5 * steps / self.stage.height, 1.5)
        margin = 0.6 * self.stage.height
        self.places = (self.places + margin) % np.add(SHAPE[::-1], 2 * margin) - margin

    def cast(self, shadow: np.ndarray, picture: np.ndarray) -> None:
        across, down = self.stage.sun
        shear, offset = np.array([[1, -across], [0, -down]]), np.array([across, 0.96 + down]) / 2
        if self.from_above:
            shear, offset = np.eye(2), 0.08 * np.array([across, down])
        if self.stage.shade.any() and not self.faint:
            self._stamp(picture, shadow, shear, self.stage.height * offset, paints=False)

    def draw(self, picture: np.ndarray, cover: np.ndarray) -> None:
        self._stamp(picture, cover, np.eye(2), np.zeros(2), paints=True)

    def _stamp(
        self,
        picture: np.ndarray,
        plane: np.ndarray,
        shear: np.ndarray,
        offset: np.ndarray,
        paints: bool,
    ) -> None:
        angles = self.headings * self.from_above
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
        matrices = np.ascontiguousarray(shear @ (turns * self.scales).transpose(2, 0, 1))
        centres = (self.places + self.scales[:, None] * offset) * self.stage.fine - 0.5
        if self.stage.bare:
            centres = centres.round()
        for one in np.argsort(self.places[:, 1]):  # the nearest last
            if self.waits[one] <= 0:
                poses = self.looks[self.kinds[one]]
                pose, level = (
                    poses[int(self.phases[one]) % len(poses)],
                    not (paints and self.parked[one]),
                )
                where = matrices[one], centres[one]
                _stamp(picture, plane, self.behind, pose, self.tints[one], *where, level, paints)


def _count(random: Generator, family: str, height: float) -> int:
    if family in CONTRASTS:
        return int(log_uniform(random, 1.5, 8))
    if family == "crowd":  # a person covers a quarter of the square of their height
        return int(min(random.uniform(0.15, 0.9) * math.prod(SHAPE) / (height**2 / 4), 250))
    most = min(300, 0.2 * math.prod(SHAPE) / height**2 * 2)
    return int(log_uniform(random, min(12 if family == "swarm" else 1.5, most), most))


def _repainted(pose: np.ndarray, pattern: float, colour: np.ndarray | float) -> np.ndarray:
    """In one colour, which varies by the share ``pattern`` as its brightness did."""
    alpha = pose[..., 3]
    grey = pose[..., :3].mean(2) / (alpha + 1e-3)
    grey -= (grey * alpha).sum() / (alpha.sum() + 1e-3)
    grey /= np.sqrt((grey**2 * alpha).sum() / (alpha.sum() + 1e-3)) + 0.01
    shade = alpha * (1 + pattern * grey.clip(-2, 2))
    return cv2.merge([(shade * share).astype("f") for share in np.ones(3) * colour] + [alpha])


@numba.njit(cache=True, fastmath=True)
def _stamp(
    picture: np.ndarray,
    plane: np.ndarray,
    behind: np.ndarray,
    pose: np.ndarray,
    tint: np.ndarray,
    matrix: np.ndarray,
    centre: np.ndarray,
    level: bool,
    paints: bool,
) -> None:
    """Blend ``level`` into ``plane``, and the pose into the picture. Its border must be clear."""
    (a, b), (c, d) = matrix[0], matrix[1]
    middle_y, middle_x = (pose.shape[0] - 1) / 2, (pose.shape[1] - 1) / 2
    wide, tall = abs(a) * middle_x + abs(b) * middle_y, abs(c) * middle_x + abs(d) * middle_y
    scale = 1 / (a * d - b * c)
    for y in range(max(0, int(centre[1] - tall)), min(plane.shape[0], int(centre[1] + tall) + 1)):
        for x in range(
            max(0, int(centre[0] - wide)), min(plane.shape[1], int(centre[0] + wide) + 1)
        ):
            u = middle_x + scale * (d * (x - centre[0]) - b * (y - centre[1]))
            v = middle_y + scale * (a * (y - centre[1]) - c * (x - centre[0]))
            if not (0 <= u < 2 * middle_x and 0 <= v < 2 * middle_y):
                continue
            i, j, alpha = int(v), int(u), 0.0
            for channel in range(3, -1 if paints else 2, -1):
                upper = pose[i, j, channel] * (j + 1 - u) + pose[i, j + 1, channel] * (u - j)
                lower = pose[i + 1, j, channel] * (j + 1 - u) + pose[i + 1, j + 1, channel] * (
                    u - j
                )
                value = upper + (v - i) * (lower - upper)
                if channel == 3:
                    alpha = value
                    plane[y, x] += alpha * (level - plane[y, x])
                else:
                    hidden = behind[y, x, channel] - picture[y, x, channel]
                    picture[y, x, channel] += alpha * hidden + tint[channel] * value
