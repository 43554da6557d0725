"""How objects move, and the shadows and reflections that go with them."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from training import figures
from training.pictures import SHAPE, blurred, coloured, log_uniform


@dataclass
class Stage:
    """What the objects of one scene share."""

    backdrop: np.ndarray  # in pixels
    fine: int  # the side of a cell in pixels
    vivid: float
    height: float  # of the usual object, in cells
    speed: float  # in heights a frame
    traffic: float  # the share of vehicles
    boats: float  # and of boats among the rest
    people: float  # and of people among what is left
    shade: np.ndarray  # what a shadow takes away from each channel
    sun: tuple[float, float]  # where the top's shadow falls from the foot, in heights
    softness: float
    wall: bool  # shadows fall on one that is close behind
    shutter: float  # the share of a frame's time for which it is open
    gloss: float  # of the floor
    bare: bool  # objects are flat blocks, with hard edges
    frames: int
    parking: bool  # what has not moved since the first frame counts as background


class Actor:
    def __init__(self, random: Generator, stage: Stage, there_at_start: bool) -> None:
        self.random, self.stage = random, stage
        self.height = min(max(stage.height * math.exp(random.normal(0, 0.35)), 2), 230)
        size = np.array(SHAPE[::-1])
        self.place = random.uniform(0.05, 0.95, 2) * size  # of its centre
        ground = stage.backdrop[tuple((stage.fine * self.place[::-1]).astype(int))]
        drives = random.random() < stage.traffic
        if stage.bare:
            figure, self.height = figures.block(random), max(2, 0.7 * self.height)
        elif drives:
            figure, self.height = figures.vehicle(random, stage.sun), max(2, 0.75 * self.height)
        elif random.random() < stage.boats:
            figure, self.height = figures.boat(random), min(max(3, 0.6 * self.height), 45)
        elif random.random() < stage.people:
            figure = figures.person(random)
        else:
            figure = figures.lump(random)
            self.height = max(2, 0.7 * self.height / max(1, figure[0]) ** 0.5)
        self.density = density = stage.fine if self.height < 30 else 1  # of its poses' pixels
        self.poses, shadow = figures.poses(
            random, figure, density * self.height, stage.vivid, ground, stage.bare
        )
        if self.height < 3.5:  # so thin a thing fills only a part of its cells
            filled = np.float32(random.uniform(0.55, 1))
            self.poses = [filled * pose for pose in self.poses]
        self.upright = shadow is None
        outlines = [pose[..., 3] for pose in self.poses] if shadow is None else [shadow]
        self.soft = [
            blurred(np.pad(plane, 12), stage.softness * self.height * density) for plane in outlines
        ]
        angle = random.choice([0, math.pi]) + random.normal(0, random.choice([0.15, 1.2]))
        heading = np.array([math.cos(angle), math.sin(angle)])
        speed = stage.speed * log_uniform(random, 0.5, 2) * max(self.height, 10)
        self.velocity = heading * min(speed, 25)
        if (smear := round(density * min(speed * stage.shutter, self.height / 6))) > 1:
            size = np.maximum(np.abs(heading) * smear, 1).round().astype(int)
            self.poses = [
                cv2.blur(pose, size, borderType=cv2.BORDER_CONSTANT) for pose in self.poses
            ]
        self.reach = 0.5 * np.array(self.poses[0].shape[1::-1]) / density
        self.scale, self.growth, self.phase = 1.0, random.normal(0, 0.003), random.uniform(0, 6)
        self.tilt = random.normal(0, 0.3 if not drives and random.random() < 0.2 else 0.05)
        if stage.bare:
            self.tilt = self.growth = 0.0
        self.stops_in = math.inf
        waits = there_at_start and random.random() < 0.6
        self.rests = int(random.uniform(0, 0.75) * stage.frames) if waits else 0
        self.jumps = waits and random.random() < 0.3  # it is gone from one frame to the next
        self.parked = there_at_start  # it has not moved yet, so that it counts as background
        self.fidget = random.choice([0, log_uniform(random, 0.03, 0.5)])
        self.paces = not drives and random.random() < (0.5 if self.height > 45 else 0.15)
        steps = 0
        if not there_at_start and random.random() < 0.8:  # else it comes out of a door, or haze
            while self.in_view() and steps < 30:
                self.place -= self.velocity
                steps += 1
        if random.random() < (0.15 if there_at_start else 0.35):
            self.stops_in = steps + int(random.integers(1, 8))

    def in_view(self) -> bool:
        size = np.array(SHAPE[::-1])
        return bool((np.abs(self.place - size / 2) < size / 2 + self.scale * self.reach).all())

    def advance(self) -> None:
        if self.rests:
            self.rests -= 1
            if not self.parked:
                self.place += self.random.normal(0, self.fidget, 2) * (1, 0.3)
                self.phase += self.fidget * self.random.normal(0, 0.6)
            return
        if self.parked and self.jumps:
            self.place = self.place + self.random.uniform(1, 4) * self.reach * np.sign(
                self.velocity
            )
        self.parked, self.stops_in = False, self.stops_in - 1
        if self.paces and self.random.random() < 0.15:  # it turns back, and so stays in view
            off_centre = self.place / SHAPE[::-1] - 0.5
            self.velocity *= np.where(off_centre * np.sign(self.velocity) > 0.15, -1, 1)
        self.place += self.velocity
        self.scale = min(max(self.scale * (1 + self.growth), 0.7), 1.4)
        self.phase += 5 * math.hypot(*self.velocity) / self.height
        if self.stops_in == 0:
            self.rests = int(log_uniform(self.random, 15, 400))

    def cast(self, shadow: np.ndarray, picture: np.ndarray) -> None:
        """Add its shadow to the plane ``shadow``, and its reflection to the picture."""
        stage, (across, down) = self.stage, self.stage.sun
        soft = self.soft[int(self.phase) % len(self.poses)]
        if not self.upright:
            found = self._placed(soft, np.eye(2), np.zeros(2))
        elif stage.wall:
            found = self._placed(soft, np.eye(2), 0.2 * self.height * np.array([across, down / 2]))
        else:
            offset = 0.5 * self.height * np.array([across, 0.96 + down])
            found = self._placed(soft, np.array([[1, -across], [0, -down]]), offset)
        if found:
            np.maximum(shadow[found[0]], found[1], out=shadow[found[0]])
        if stage.gloss:
            image = blurred(self.poses[int(self.phase) % len(self.poses)], 0.5 + 0.02 * self.height)
            image = image * np.linspace(0, 1, len(image), dtype="f")[:, None, None] * stage.gloss
            self._draw(picture, self._placed(image, np.diag([1, -1]), np.array([0, self.height])))

    def draw(self, picture: np.ndarray, cover: np.ndarray) -> None:
        pose = self.poses[int(self.phase) % len(self.poses)]
        if found := self._placed(pose, np.eye(2), np.zeros(2)):
            self._draw(picture, found)
            counts = not (self.parked and self.stage.parking)
            cover[found[0]] += (float(counts) - cover[found[0]]) * found[1][..., 3]

    def _draw(
        self, picture: np.ndarray, found: tuple[tuple[slice, ...], np.ndarray] | None
    ) -> None:
        if found:
            *colours, alpha = cv2.split(found[1])
            picture[found[0]] = picture[found[0]] * coloured(1 - alpha) + cv2.merge(colours)

    def _placed(
        self, image: np.ndarray, shear: np.ndarray, offset: np.ndarray
    ) -> tuple[tuple[slice, ...], np.ndarray] | None:
        """The window of the picture that ``image`` falls on, and its values there."""
        cosine, sine = math.cos(self.tilt), math.sin(self.tilt)
        fine, half = self.stage.fine, np.array(image.shape[1::-1]) / 2
        matrix = self.scale * fine / self.density * shear @ [[cosine, -sine], [sine, cosine]]
        centre = fine * (self.place + self.scale * offset)
        reach = np.abs(matrix) @ half + 1
        low = np.maximum(centre - reach, 0).astype(int)
        high = np.minimum(centre + reach + 1, self.stage.backdrop.shape[1::-1]).astype(int)
        if (high <= low).any():
            return None
        whole = np.column_stack([matrix, centre - low - matrix @ half])
        if self.stage.bare:
            whole[:, 2] = whole[:, 2].round()
        return np.s_[low[1] : high[1], low[0] : high[0]], cv2.warpAffine(image, whole, high - low)
