"""A generated video with its truth. Objects, light and the camera work on pixels, not on cells."""

from collections.abc import Collection
from typing import NamedTuple

import cv2
import numba
import numpy as np
from numpy.random import Generator

from training import herds, pictures, troubles
from training.actors import Actor, Stage
from training.cameras import FAULTS, Camera, to_cells
from training.pictures import SHAPE, blurred, log_uniform, over, plain, region, surface


class Family(NamedTuple):
    share: float  # of the scenes
    heights: tuple[float, float]  # of the usual object, in cells
    nuisance: float = 1.0  # x the shares of the moving backgrounds


FAMILIES = {
    "small": Family(0.09, (1.8, 12)),
    "middling": Family(0.21, (12, 45)),
    "large": Family(0.19, (45, 110)),
    "close": Family(0.07, (110, 240)),
    "blocks": Family(0.085, (2.5, 130)),
    "sunlit": Family(0.06, (10, 60), 0.5),
    "slow": Family(0.025, (5, 70)),
    "faint": Family(0.095, (2, 14), 0.35),
    "dim": Family(0.065, (2, 14), 0.1),
    "swarm": Family(0.035, (2, 10), 0.25),
    "crowd": Family(0.03, (10, 45), 0.25),
    "animals": Family(0.045, (2.5, 24), 0.05),
}
NUISANCES = {make.__name__: share for make, share in troubles.MOTIONS + troubles.LIGHT} | FAULTS


class Truth(NamedTuple):
    """Of one frame, in cells."""

    cover: np.ndarray  # the share of each cell that objects fill
    shadow: np.ndarray  # the share of its light that they take
    empty: np.ndarray  # the picture without them, and without noise
    calm: np.ndarray  # 1 where a difference from that picture is a fault of the model
    ghosts: np.ndarray  # 1 where the first frame had objects


def draw_kind(random: Generator) -> tuple[str, list[str]]:
    """A family and its nuisances, by their shares."""
    family = str(random.choice(list(FAMILIES), p=[each.share for each in FAMILIES.values()]))
    shares = dict(NUISANCES)
    for make, _ in troubles.MOTIONS:
        shares[make.__name__] *= FAMILIES[family].nuisance
    if family in herds.FAMILIES:
        shares |= {name: shares[name] / 2 for name in ("clouds", "beam", "lamp", "rain", "pan")}
    shares["shimmer"] = {"faint": 0.4, "dim": 0.2}.get(family, NUISANCES["shimmer"])
    return family, [name for name, share in shares.items() if random.random() < share]


class Scene:
    """With ``parking``, an object that has not moved since the first frame counts as background."""

    def __init__(
        self, random: Generator, count: int, family: str, nuisances: Collection[str], parking: bool
    ) -> None:
        self.random, self.family, self.nuisances = random, family, nuisances
        self._faint = family in herds.CONTRASTS
        distant = self._faint or family == "small"
        self.fine = 1 + (random.random() < (0.6 if distant else 0.35))
        self._follows = (
            "pan" in nuisances and family not in herds.FAMILIES and random.random() < 0.4
        )
        parking &= not self._follows
        self._set_stage(count, parking)
        self._add_nuisances()
        grey = random.random() < (0.6 if self._faint or family == "animals" else 0.25)
        self.camera = Camera(random, self.fine, self.nuisances, grey, self._follows)
        self._add_objects()
        self._layers: list[tuple[np.ndarray, ...]] = []
        self.frames = self.camera.record([self._shoot(time) for time in range(count)])

    def truth(self, time: int) -> Truth:
        ground, shadow, _ = self._layers[time]
        empty = self.camera.develop(self._lit(ground, time), time).clip(0, 1)
        shadow = to_cells(self.camera.view(shadow * float(self.stage.shade[1]), time))
        calm, ghosts = (to_cells(self.camera.turned(p, time)) for p in (self._calm, self._ghosts))
        return Truth(self.cover(time), shadow, to_cells(empty), calm, ghosts)

    def cover(self, time: int) -> np.ndarray:
        return to_cells(self.pixel_cover(time))

    def pixel_cover(self, time: int) -> np.ndarray:
        return self.camera.view(self._layers[time][2], time)

    def _set_stage(self, count: int, parking: bool) -> None:
        random, family = self.random, self.family
        bare = family == "blocks" or (
            family in ("swarm", "crowd", "faint", "dim") and random.random() < 0.22
        )
        vivid, height = (
            log_uniform(random, 0.55, 1.3),
            log_uniform(random, *FAMILIES[family].heights),
        )
        if self._faint and random.random() < (0.5 if bare else 0.17):
            height = log_uniform(random, 12, 40)
        size = int(np.searchsorted([12, 45, 110], height))
        self._afloat = bool({"water", "surf"} & {*self.nuisances}) and random.random() < 0.6
        traffic = random.choice([0, 0.3, 1], p=[0.55, 0.12, 0.33])
        traffic *= size < 3 and not (bare or self._afloat or family == "sunlit")
        sunny = traffic or family == "sunlit" or (size < 3 and random.random() < 0.15)
        depth = (
            1 - log_uniform(random, 0.07, 0.6) if sunny else random.uniform(0.1, 0.65 - 0.06 * size)
        )
        shaded = random.random() < 0.75 + 0.15 * traffic - 0.65 * self._afloat
        sun = (
            random.normal(0, random.choice([0.7, 0.7, 0.7, 1.8])),
            random.uniform(0.1, 0.6 + bare / 2),
        )
        if family == "sunlit":
            depth, shaded, sun = random.uniform(0.4, 0.85), True, (random.normal(0, 1.1), sun[1])
        elif family in ("animals", "swarm"):
            depth, shaded = random.uniform(0.1, 0.45), random.random() < 0.35
        blue = random.choice([0, random.uniform(0, 0.25)])  # the sky lights a shadow
        self._ground = self._paint_ground(vivid, size, bare)
        # The ground is painted in cells. Its pixels get a grain of their own.
        self._grain = 1 + log_uniform(random, 0.005, 0.08) * (self.fine > 1) * pictures.coloured(
            random.standard_normal(np.multiply(SHAPE, self.fine), np.float32)
        )
        speed = log_uniform(random, 0.015, 0.12 if self._afloat else 0.3)
        slow = family == "slow" or self._follows
        self.stage = Stage(
            backdrop=self._enlarged(self._ground) * self._grain,
            fine=self.fine,
            vivid=vivid,
            height=height,
            speed=log_uniform(random, 0.05, 0.6) / max(height, 10) if slow else speed,
            traffic=traffic,
            boats=0.5 * self._afloat,
            people=0.9 if family == "sunlit" else 0.6,
            shade=(1 - (1 - depth) ** np.array([1 - blue, 1, 1 + blue / 2], np.float32)) * shaded,
            sun=(sun[0], random.choice([-1, 1]) * sun[1]),
            softness=0 if bare else log_uniform(random, 0.003, 0.025 if sunny else 0.09),
            wall=family != "sunlit" and random.random() < (0.4 if bare else 0.25),
            shutter=0 if bare else random.choice([0, random.random()]),
            gloss=random.uniform(0.1, 0.35) if random.random() < 0.12 else 0,
            bare=bare,
            frames=count,
            parking=parking,
        )
        # Stray light keeps a deep shadow from being a plain multiple of the ground.
        self._stray = self.stage.shade * random.uniform(0, 0.04) * np.exp(random.normal(0, 0.25, 3))
        # What stands in a room darkens or lights its surroundings.
        self._glow = random.normal(-0.05, 0.2) * np.exp(random.normal(0, 0.3 * vivid, 3))
        self._glow *= size > 1 and not (bare or sunny) and random.random() < 0.5

    def _paint_ground(self, vivid: float, size: int, bare: bool) -> np.ndarray:
        random, kind = self.random, self.random.random()
        if self.family == "animals" and kind < 0.8:
            paint = pictures.arena
        elif kind < {"faint": 0.45, "dim": 0.35, "small": 0.12}.get(self.family, 0):
            paint = pictures.landscape
        elif bare:
            paint = (plain, surface, pictures.backdrop)[random.integers(3)]
        else:
            paint = plain if random.random() < (0.15 if size == 0 else 0.04) else pictures.backdrop
        ground = paint(random, SHAPE, vivid)
        if random.random() < (0.3 if "exposure" in self.nuisances else 0.03):
            ground = over(ground, pictures.sky(random, SHAPE), region(random, SHAPE))
        if size > 0 and not bare and random.random() < 0.25:  # furniture, a doorway or a hedge
            dark = plain(random, SHAPE, vivid) * log_uniform(random, 0.06, 0.3)
            ground = over(ground, dark, region(random, SHAPE))
        self._pillar = np.zeros(SHAPE, np.float32)  # what stands in front of the objects
        if random.random() < 0.25:
            self._pillar = (region, pictures.poles)[random.integers(2)](random, SHAPE)
            ground = over(ground, surface(random, SHAPE, vivid) * 0.7, self._pillar)
        return ground

    def _add_nuisances(self) -> None:
        random, calm = self.random, np.ones(SHAPE, np.float32)
        self.motions = []
        for motion in (make for make, _ in troubles.MOTIONS if make.__name__ in self.nuisances):
            where = np.maximum(region(random, SHAPE), region(random, SHAPE))
            if random.random() < (0.5 if self._afloat or motion is troubles.shimmer else 0.2):
                where = np.ones_like(where)
            elif motion is troubles.leaves and random.random() < 0.4:  # objects pass behind it
                self._pillar = np.maximum(self._pillar, (10 * blurred(where, 4) - 8).clip(0, 1))
            self.motions.append(motion(random, where, self.stage.vivid))
            calm *= blurred(where, 5) < 0.02
        self._calm, self._pillar = (self._enlarged(p).clip(0, 1) for p in (calm, self._pillar))
        lights = [make for make, _ in troubles.LIGHT if make.__name__ in self.nuisances]
        self._light = [make(random, self._calm.shape) for make in lights[-2:]]

    def _add_objects(self) -> None:
        random, stage = self.random, self.stage
        self._most = min(int(log_uniform(random, 1.5, 10)), max(1, int(160 / stage.height)))
        self._most += 4 * (
            stage.height < (45 if stage.traffic == 1 else 12) and random.random() < 0.6
        )
        self._arrivals = log_uniform(random, 0.08, 0.7)
        self._opens = random.choice([0, random.uniform(0.1, 0.6) * stage.frames], p=[0.4, 0.6])
        early = random.integers(1, self._most + 1) * (random.random() < 0.4 + 0.2 * stage.bare)
        early += self._follows and not early
        self._actors: list[Actor | herds.Herd]
        if self.family in herds.FAMILIES:
            noise = (
                max(self.camera.deviation, 0.003) / self.camera.gain
            )  # under a level, none shows
            self._actors, self._most = [herds.Herd(random, stage, self.family, noise)], 0
        else:
            self._actors = [Actor(random, stage, True) for _ in range(early)]

    def _shoot(self, time: int) -> np.ndarray:
        stage, ground = self.stage, self._ground
        if time:
            due = time > self._opens and self.random.random() < self._arrivals
            if due and len(self._actors) < self._most:
                self._actors.append(Actor(self.random, stage, False))
            for actor in self._actors:
                actor.advance()
            self._actors = [actor for actor in self._actors if actor.in_view()]
        for motion in self.motions:
            ground = motion(ground, time)
        ground = self._enlarged(ground) * self._grain if self.motions else stage.backdrop
        ground = self.camera.turned(ground, time) if self._follows else ground
        picture, (shadow, cover) = ground.copy(), np.zeros((2, *ground.shape[:2]), np.float32)
        for actor in self._actors:
            actor.cast(shadow, picture)
        _relight(picture, shadow, -stage.shade.astype(float), self._stray)
        for actor in self._actors:
            actor.draw(picture, cover)
        if self._glow.any() and self._actors:
            reach = int(stage.height * self.fine / 2), int(stage.height * self.fine / 3)
            _relight(picture, cv2.blur(cover, reach) * (1 - cover), self._glow, np.zeros(3))
        if not self._follows:
            _hide(picture, ground, self._pillar, cover, shadow)
        if time == 0:
            self._ghosts = (np.abs(picture - ground).max(2) > 0.005).astype(np.float32)
        self._layers.append((ground, shadow, cover))
        return self.camera.shoot(self._lit(picture, time), time)

    def _enlarged(self, cells: np.ndarray) -> np.ndarray:
        cells = cells.astype(np.float32, copy=False)
        return cv2.resize(cells, None, None, self.fine, self.fine, cv2.INTER_CUBIC)

    def _lit(self, picture: np.ndarray, time: int) -> np.ndarray:
        for trouble in self._light:
            picture = trouble(picture, time)
        return picture


@numba.njit(cache=True, fastmath=True)
def _relight(picture: np.ndarray, plane: np.ndarray, gain: np.ndarray, offset: np.ndarray) -> None:
    for y, x in np.ndindex(plane.shape):
        for c in range(3 if plane[y, x] else 0):
            picture[y, x, c] += plane[y, x] * (gain[c] * picture[y, x, c] + offset[c])


@numba.njit(cache=True, fastmath=True)
def _hide(
    picture: np.ndarray,
    ground: np.ndarray,
    front: np.ndarray,
    cover: np.ndarray,
    shadow: np.ndarray,
) -> None:
    for y, x in np.ndindex(front.shape):
        if front[y, x] > 0:
            cover[y, x] *= 1 - front[y, x]
            shadow[y, x] *= 1 - front[y, x]
            for c in range(3):
                picture[y, x, c] += front[y, x] * (ground[y, x, c] - picture[y, x, c])
