"""A generated video with its truth, at the size of the model's cells."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from training import troubles
from training.actors import Actor, Stage
from training.pictures import (
    backdrop,
    blurred,
    coloured,
    over,
    plain,
    poles,
    region,
    sky,
    spread,
    surface,
)

SHAPE = 96, 128
HEIGHTS = 1.8, 12, 45, 110, 240  # in cells: the bounds of four classes of size


class Truth(NamedTuple):
    cover: np.ndarray  # the share of each cell that objects fill
    shadow: np.ndarray  # the share of its light that they take
    empty: np.ndarray  # the picture without them, and without noise
    calm: np.ndarray  # where a difference from that picture is a fault of the model


class Camera:
    """From the light of a scene to 8-bit frames."""

    def __init__(self, random: Generator) -> None:
        self.random = random
        self.blur = 0 if random.random() < 0.6 else random.uniform(0.3, 0.9)
        self.sharpen = random.uniform(0.3, 1) if random.random() < 0.2 else 0
        saturation = 0 if random.random() < 0.25 else random.uniform(0.65, 1.2)
        gain, offset, kind = random.uniform(0.85, 1.2), 0.0, random.random()
        if kind < 0.12:  # night
            gain = spread(random, 0.07, 0.6)
        elif kind < 0.22:  # fog, glare or a thermal camera
            gain = spread(random, 0.2, 0.8)
            offset = random.uniform(0.1, 0.8) * (1 - gain)
        mixing = gain * (saturation * np.eye(3) + (1 - saturation) / 3)
        self.tone = np.column_stack([mixing, [offset] * 3])
        noise = random.standard_normal((2 * SHAPE[0], 2 * SHAPE[1], 3), np.float32)
        noise = coloured(noise[..., 0]) + (saturation > 0) * spread(random, 0.2, 1.5) * noise
        noise = blurred(noise, random.choice([0, 0, random.uniform(0.4, 1.2)]))
        self.noise = noise / noise.std() * spread(random, 0.001, 0.025) * gain**0.5
        self.quality = int(random.integers(40, 96)) if random.random() < 0.4 else 0
        shake = spread(random, 0.03, 0.7) if random.random() < 0.3 else 0
        self.shifts = shake * np.array(
            [troubles.wander(random, spread(random, 1, 6)) for _ in "xy"]
        )
        self.smear = shake * random.random() * np.abs(troubles.wander(random, 1)) * 2

    def view(self, picture: np.ndarray, time: int) -> np.ndarray:
        if self.shifts.any():
            centre = np.subtract(SHAPE[::-1], 1) / 2 + self.shifts[:, time]
            picture = cv2.getRectSubPix(picture, SHAPE[::-1], centre.tolist())
        return picture

    def develop(self, picture: np.ndarray, time: int) -> np.ndarray:
        picture = blurred(self.view(picture, time), float(np.hypot(self.blur, self.smear[time])))
        if self.sharpen:
            picture = picture + self.sharpen * (picture - blurred(picture, 1))
        return cv2.transform(picture, self.tone)

    def shoot(self, picture: np.ndarray, time: int) -> np.ndarray:
        y, x = self.random.integers(SHAPE)
        noise = self.noise[y : y + SHAPE[0], x : x + SHAPE[1]]
        frame = cv2.addWeighted(self.develop(picture, time), 255, noise, 255, 0, dtype=cv2.CV_8U)
        if self.quality:
            packed = cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, self.quality])[1]
            return np.asarray(cv2.imdecode(packed, cv2.IMREAD_COLOR))
        return frame


class Scene:
    def __init__(self, random: Generator, frames: int) -> None:
        self.random, self.time, bare = random, -1, random.random() < 0.13
        vivid, size = spread(random, 0.55, 1.3), random.choice(4, p=[0.26, 0.32, 0.31, 0.11])
        height = spread(random, *HEIGHTS[size : size + 2])
        if size == 0 and random.random() < 0.35:  # far off in a large frame
            height = spread(random, HEIGHTS[0], 3)
        moving = [motion for motion, share in troubles.MOTIONS if random.random() < share]
        afloat = bool({troubles.water, troubles.surf} & {*moving}) and random.random() < 0.6
        traffic = random.choice([0, 0.3, 1], p=[0.55, 0.12, 0.33])
        traffic *= size < 3 and not (bare or afloat)
        sunny = traffic or (size < 3 and random.random() < 0.2)
        depth = 1 - spread(random, 0.07, 0.6) if sunny else random.uniform(0.1, 0.65 - 0.06 * size)
        blue = random.choice([0, random.uniform(0, 0.25)])  # the sky lights a shadow
        if bare:
            ground = (plain, surface, backdrop)[random.integers(3)](random, SHAPE, vivid)
        else:
            simple = random.random() < (0.2 if size == 0 else 0.04)
            ground = (plain if simple else backdrop)(random, SHAPE, vivid)
        if outdoors := random.random() < 0.12:
            ground = over(ground, sky(random, SHAPE), region(random, SHAPE))
        if size > 0 and not bare and random.random() < 0.25:  # furniture, a doorway or a hedge
            dark = plain(random, SHAPE, vivid) * spread(random, 0.06, 0.3)
            ground = over(ground, dark, region(random, SHAPE))
        self.pillar = np.zeros(SHAPE, np.float32)  # what stands in front of the objects
        if random.random() < 0.25:
            self.pillar = (region, poles)[random.integers(2)](random, SHAPE)
            ground = over(ground, surface(random, SHAPE, vivid) * 0.7, self.pillar)
        self.stage = Stage(
            backdrop=ground,
            vivid=vivid,
            height=height,
            speed=spread(random, 0.015, 0.12 if afloat else 0.3),
            traffic=traffic,
            boats=0.5 * afloat,
            shade=(1 - (1 - depth) ** np.array([1 - blue, 1, 1 + blue / 2], np.float32))
            * (random.random() < 0.75 + 0.15 * traffic - 0.65 * afloat),
            sun=(
                random.normal(0, random.choice([0.7, 0.7, 0.7, 1.8])),
                random.choice([-1, 1]) * random.uniform(0.1, 0.6 + 0.5 * bare),
            ),
            softness=0 if bare else spread(random, 0.005, 0.025 if sunny else 0.09),
            wall=random.random() < (0.4 if bare else 0.25),
            shutter=0 if bare else random.choice([0, random.random()]),
            gloss=random.uniform(0.1, 0.35) if random.random() < 0.12 else 0,
            bare=bare,
            frames=frames,
        )
        self.calm, self.motions = np.ones(SHAPE, bool), []
        for motion in moving:
            where = np.maximum(region(random, SHAPE), region(random, SHAPE))
            if random.random() < (0.5 if afloat else 0.2):
                where = np.ones_like(where)
            elif motion is troubles.leaves and random.random() < 0.4:  # objects pass behind it
                self.pillar = np.maximum(self.pillar, (10 * blurred(where, 4) - 8).clip(0, 1))
            self.motions.append(motion(random, where, vivid))
            self.calm &= blurred(where, 5) < 0.02
        self.light = [
            make(random, SHAPE) for make, share in troubles.LIGHT if random.random() < share
        ][-2:]
        if outdoors and not self.light:
            self.light = [troubles.exposure(random, SHAPE)]
        self.camera = Camera(random)
        # Stray light keeps a deep shadow from being a plain multiple of the ground.
        self.stray = self.stage.shade * random.uniform(0, 0.04) * np.exp(random.normal(0, 0.25, 3))
        # What stands in a room darkens or lights its surroundings.
        self.glow = random.normal(-0.05, 0.2) * np.exp(random.normal(0, 0.3 * vivid, 3))
        self.glow *= size > 1 and not (bare or sunny) and random.random() < 0.5
        self.crowd = min(int(spread(random, 1.5, 10)), max(1, int(160 / height)))
        self.crowd += 4 * (size == 0 or (traffic == 1 and size == 1 and random.random() < 0.5))
        self.arrivals = spread(random, 0.08, 0.7)
        self.opens = random.choice([0, random.uniform(0.1, 0.6) * frames], p=[0.4, 0.6])
        early = random.integers(1, self.crowd + 1) if random.random() < (0.4 + 0.2 * bare) else 0
        self.actors = [Actor(random, self.stage, True) for _ in range(early)]

    def next_frame(self) -> np.ndarray:
        self.time += 1
        if self.time:
            due = self.time > self.opens and self.random.random() < self.arrivals
            if due and len(self.actors) < self.crowd:
                self.actors.append(Actor(self.random, self.stage, False))
            for actor in self.actors:
                actor.advance()
            self.actors = [actor for actor in self.actors if actor.in_view()]
        self._ground = self.stage.backdrop
        for motion in self.motions:
            self._ground = motion(self._ground, self.time)
        picture, (self._shadow, self.cover) = self._ground.copy(), np.zeros((2, *SHAPE), "f")
        for actor in self.actors:
            actor.cast(self._shadow, picture)
        picture *= cv2.merge([1 - float(share) * self._shadow for share in self.stage.shade])
        picture += cv2.merge([float(light) * self._shadow for light in self.stray])
        for actor in self.actors:
            actor.draw(picture, self.cover)
        if self.glow.any():
            around = cv2.blur(self.cover, (int(self.stage.height / 2), int(self.stage.height / 3)))
            picture *= cv2.merge([1 + float(g) * around * (1 - self.cover) for g in self.glow])
        if self.pillar.any():
            picture = over(picture, self._ground, self.pillar)
            self.cover *= 1 - self.pillar
            self._shadow *= 1 - self.pillar
        if self.time == 0:
            self.calm |= np.abs(picture - self._ground).max(2) > 0.1  # a ghost to come
        return self.camera.shoot(self._lit(picture), self.time)

    def truth(self) -> Truth:
        """Of the last frame."""
        shadow = self._shadow * float(self.stage.shade[1])
        cover, shadow = (self.camera.view(plane, self.time) for plane in (self.cover, shadow))
        empty = self.camera.develop(self._lit(self._ground), self.time).clip(0, 1)
        return Truth(cover, shadow, empty, self.calm)

    def _lit(self, picture: np.ndarray) -> np.ndarray:
        picture = np.maximum(picture, 0)
        for trouble in self.light:
            picture = trouble(picture, self.time)
        return picture
