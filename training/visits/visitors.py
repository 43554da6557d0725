"""What users want to hear of. Each family gives its actors for a clip."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from training.visits.scenery import Figure, Random, between


@dataclass(frozen=True)
class Set:
    """The clip that actors are staged for."""

    random: Random
    size: np.ndarray  # width and height
    times: np.ndarray
    level: float  # the backdrop's mean
    plain: bool

    def figure(self, *kinds: str) -> Figure:
        kind = str(self.random.choice(kinds))
        return Figure.against(self.random, kind, self.level, plain=self.plain)

    def share(self, low: float, high: float) -> float:
        """Pixels, between two shares of the width."""
        return between(self.random, low, high) * self.size[0]

    def somewhere(self, margin: float = 0.2) -> np.ndarray:
        return self.random.uniform(margin, 1 - margin, 2) * self.size

    @property
    def step(self) -> float:
        return float(self.times[1])


@dataclass
class Actor:
    """Each array has a row for each frame. A place of NaN is off stage."""

    figure: Figure
    places: np.ndarray
    sizes: np.ndarray
    headings: np.ndarray
    shadow: np.ndarray | None = None  # its offset, in sizes
    door: tuple[float, float] | None = None  # it is visible between these columns only
    stride: float = 1.0  # the pace of its legs


def _actor(stage: Set, figure: Figure, places: np.ndarray, size: float | np.ndarray) -> Actor:
    steps = np.gradient(np.nan_to_num(places), axis=0)
    headings = np.arctan2(steps[:, 1], steps[:, 0])
    moving = np.abs(steps).sum(axis=1) > 1e-6
    last = np.maximum.accumulate(np.where(moving, np.arange(len(moving)), moving.argmax()))
    return Actor(figure, places, np.broadcast_to(size, stage.times.shape), headings[last])


def _crossing(stage: Set, size: float, start: float, seconds: float, *kinds: str) -> Actor:
    """Straight or gently bent, from border to border."""
    random, angle = stage.random, stage.random.uniform(0, 2 * np.pi)
    if random.random() < 0.5:
        angle = random.normal(np.pi * random.integers(2), 0.2)
    way, middle = np.array([np.cos(angle), np.sin(angle)]), stage.somewhere(0.25)
    ahead, behind = (
        ((np.where(sign * way > 0, stage.size - middle, middle) + size) / np.abs(way)).min()
        for sign in (1, -1)
    )
    progress = (stage.times - start) / seconds
    bend = np.sin(np.pi * progress)[:, None] * way[::-1] * (1, -1) * random.normal(0, 12)
    places = middle + (progress * (ahead + behind) - behind)[:, None] * way + bend
    places[(progress < 0) | (progress > 1)] = np.nan
    return _actor(stage, stage.figure(*kinds), places, size)


def _wandering(
    stage: Set, size: float, speed: float, centre: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """A random walk within an ellipse, steady or in bursts."""
    random, step = stage.random, stage.step
    place, heading = centre + reach * random.uniform(-0.65, 0.65, 2), random.uniform(0, 7)
    bursts, phase, turning = random.random() < 0.4, random.uniform(0, 7), between(random, 0.3, 1.5)
    places = []
    for time, turn in zip(
        stage.times, random.normal(0, turning * step**0.5, len(stage.times)), strict=True
    ):
        offset = (place - centre) / reach
        heading += turn
        if offset @ offset > 0.7:
            inward = np.arctan2(-offset[1], -offset[0])
            heading += np.clip(
                (inward - heading + np.pi) % (2 * np.pi) - np.pi, -7 * step, 7 * step
            )
        pace = speed * size * (2 * max(np.sin(3 * time + phase), 0) if bursts else 1)
        place = place + pace * step * np.array([np.cos(heading), np.sin(heading)])
        place = place.clip(centre - reach, centre + reach)
        places.append(place)
    return np.array(places)


def visitor(stage: Set) -> list[Actor]:
    start, seconds = stage.random.uniform(2, 4), stage.random.uniform(2, 6)
    return [_crossing(stage, stage.share(0.04, 0.3), start, seconds, "walker", "vehicle", "animal")]


def far(stage: Set) -> list[Actor]:
    seconds = between(stage.random, 5, 40)
    start = stage.random.uniform(1, 3) if seconds < 12 else -0.3 * seconds
    return [_crossing(stage, stage.share(0.015, 0.04), start, seconds, "walker", "animal")]


def darting(stage: Set) -> list[Actor]:
    seconds = max(stage.random.uniform(0.5, 1.2), 6 * stage.step)
    return [_crossing(stage, stage.share(0.05, 0.2), 4, seconds, "animal", "vehicle", "walker")]


def approaching(stage: Set) -> list[Actor]:
    random = stage.random
    progress = (stage.times - 3) / random.uniform(3, 6)
    nearness = progress.clip(0, 1) if random.random() < 0.6 else 1 - progress.clip(0, 1)
    sizes = stage.share(0.05, 0.1) * random.uniform(2.2, 4) ** nearness
    places = stage.somewhere(0.35) + sizes[:, None] * random.uniform((-0.3, 0), (0.3, 0.6))
    places[(progress < 0) | (progress > 1)] = np.nan
    return [_actor(stage, stage.figure("walker", "vehicle"), places, sizes)]


def doorway(stage: Set) -> list[Actor]:
    """Passers-by, seen through a gap that is little wider than they are."""
    random, size, middle = stage.random, stage.share(0.08, 0.2), stage.somewhere(0.35)
    half, actors = size * random.uniform(0.6, 1.5), []
    for start in np.arange(2, stage.times[-1] - 2, 4.5):
        way = random.choice([-1, 1]) * (half + size)
        progress = (stage.times - start) / random.uniform(1.2, 2.5)
        places = middle + np.outer(2 * progress - 1, (way, 0))
        places[(progress < 0) | (progress > 1)] = np.nan
        actors.append(_actor(stage, stage.figure("walker"), places, size))
        actors[-1].door = middle[0] - half, middle[0] + half
    return actors


def lingering(stage: Set) -> list[Actor]:
    """Someone steps out of a door or into the picture, slowly, and then stands and shuffles."""
    random, size, way = stage.random, stage.share(0.08, 0.4), stage.random.choice([-1, 1])
    edge = stage.somewhere(0.3) if random.random() < 0.6 else stage.size * (0.5 - way / 2, 0.6)
    steps = ((stage.times - 2) / between(random, 1, 5)).clip(0, 1) * random.uniform(1, 2) - 0.5
    shuffle = random.uniform(0.02, 0.2) * np.sin(random.uniform(0.7, 2.5) * stage.times)
    places = edge + np.outer(steps + shuffle * (steps > 0), (way * size, 0))
    places[stage.times < 2] = np.nan
    actor = _actor(stage, stage.figure("walker"), places, size)
    actor.door = (edge[0], stage.size[0]) if way > 0 else (0, edge[0])
    actor.stride = 0.15
    return [actor]


def flock(stage: Set) -> list[Actor]:
    """Many small ones on straight courses, each its own or all much the same, but not down."""
    random, size, figure = stage.random, stage.share(0.012, 0.035), stage.figure("animal")
    course, scatter = random.uniform(0.9, 2.1) * np.pi, random.choice([0.15, 3, 3])
    speed, actors = min(between(random, 1.5, 15), 1.2 / stage.step) * size, []
    for angle in random.normal(course, scatter, int(between(random, 4, 40))):
        step = speed * random.uniform(0.8, 1.2) * np.array([np.cos(angle), np.sin(angle)])
        places = stage.somewhere(0.1) + np.outer(stage.times - random.uniform(0, 6), step)
        places[((places < -size) | (places > stage.size + size)).any(axis=1)] = np.nan
        actors.append(_actor(stage, figure, places, size))
    return actors


def waving(stage: Set) -> list[Actor]:
    random, size = stage.random, stage.share(0.12, 0.3)
    swing = random.uniform(0.3, 0.7) * np.sin(random.uniform(5, 11) * stage.times) - np.pi / 2
    elbow = np.array([stage.somewhere()[0], stage.size[1] * random.uniform(0.7, 1.05)])
    places = elbow + 1.3 * size * np.column_stack([np.cos(swing), np.sin(swing)])
    places[(stage.times < 4) | (stage.times > 4 + random.uniform(2, 5))] = np.nan
    return [Actor(stage.figure("hand"), places, np.full(len(places), size), swing)]


def sleeping(stage: Set) -> list[Actor]:
    """It is there from the first frame, and rests before it moves or in between."""
    size, start = stage.share(0.04, 0.12), stage.random.choice([0, 2])
    places = _wandering(stage, size, between(stage.random, 1, 4), stage.size / 2, stage.size * 0.42)
    awake = (stage.times < start) | (stage.times > stage.random.uniform(4, 7))
    return [_actor(stage, stage.figure("animal"), places[np.maximum(awake.cumsum() - 1, 0)], size)]


def swarm(stage: Set) -> list[Actor]:
    size, speed, figure = (
        stage.share(0.015, 0.045),
        between(stage.random, 1, 10),
        stage.figure("animal"),
    )
    speed = min(speed, 1.2 / stage.step)
    return [
        _actor(
            stage, figure, _wandering(stage, size, speed, stage.size / 2, stage.size * 0.47), size
        )
        for _ in range(int(between(stage.random, 8, 40)))
    ]


def wells(stage: Set) -> list[Actor]:
    """One larva in each well of a plate."""
    columns, figure = stage.random.integers(3, 8), stage.figure("animal")
    pitch = stage.size[0] / columns
    size, speed = max(3, pitch * stage.random.uniform(0.08, 0.16)), between(stage.random, 0.7, 4)
    return [
        _actor(
            stage, figure, _wandering(stage, size, speed, centre, np.full(2, 0.36 * pitch)), size
        )
        for centre in (np.array(list(np.ndindex(columns, int(stage.size[1] / pitch)))) + 0.5)
        * pitch
    ]


def crowd(stage: Set) -> list[Actor]:
    random, size = stage.random, stage.share(0.025, 0.07)
    return [
        _crossing(stage, size * random.uniform(0.8, 1.3), start, between(random, 7, 20), "walker")
        for start in random.uniform(-5, stage.times[-1] - 5, int(between(random, 6, 35)))
    ]


def traffic(stage: Set) -> list[Actor]:
    """Lanes that come down the picture towards the camera, or go up it."""
    random, actors = stage.random, []
    size, seconds, top = stage.share(0.02, 0.05), random.uniform(3, 7), stage.somewhere(0.3)[0]
    for lane in range(random.integers(1, 4)):
        leaving = random.random() < 0.3
        for start in np.cumsum(random.uniform(0.25, 0.6, 6) * seconds) - seconds / 2:
            progress = (stage.times - start) / seconds
            scale = 1 / (1 - 0.7 * (1 - progress if leaving else progress).clip(0, 1))
            down = (scale - 1) / 2.1 * (stage.size[1] + 2 * size) - size
            places = np.column_stack([top + (lane - 1) * 2.2 * size * scale, down])
            places[(progress < 0) | (progress > 1)] = np.nan
            actors.append(_actor(stage, stage.figure("vehicle"), places, size * scale))
    return actors


def sunshine(stage: Set) -> list[Actor]:
    """Walkers whose hard shadows lie beside them."""
    random, size = stage.random, stage.share(0.06, 0.13)
    shadow = np.array([random.choice([-1, 1]) * random.uniform(0.9, 1.7), random.uniform(0.8, 1.5)])
    starts = random.uniform(1, 5, random.integers(1, 6))
    actors = [_crossing(stage, size, start, random.uniform(4, 8), "walker") for start in starts]
    for actor in actors:
        actor.shadow = shadow
    return actors


def sudden(stage: Set) -> list[Actor]:
    """A plain block that shows all at once, slides some way, and is gone."""
    random, size = stage.random, stage.share(0.04, 0.2)
    progress = (stage.times - random.uniform(0.5, 4)) / random.uniform(1, 4)
    start, end = (stage.somewhere(0.1) * (0.35, 1) + (x * stage.size[0], 0) for x in (0, 0.65))
    places = start + np.outer(progress if random.random() < 0.5 else 1 - progress, end - start)
    figure = stage.figure("vehicle")
    figure.colours = [figure.colours[0]] * 3
    actor = _actor(stage, figure, places, size)
    places[(progress < 0) | (progress > 1)] = np.nan
    return [actor]


def pair(stage: Set) -> list[Actor]:
    """Two who keep pace side by side, as a walker and a shadow do."""
    size, kind = stage.share(0.03, 0.12), str(stage.random.choice(["walker", "animal"]))
    first = _crossing(stage, size, stage.random.uniform(0, 3), stage.random.uniform(4, 8), kind)
    angle = stage.random.uniform(0, 2 * np.pi)
    offset = np.array([np.cos(angle), np.sin(angle)]) * size * stage.random.uniform(1.8, 2.6)
    return [first, _actor(stage, stage.figure(kind), first.places + offset, size)]


def leaving(stage: Set) -> list[Actor]:
    """A vehicle or a sleeper that has become background sets off, and leaves a ghost behind."""
    random, size = stage.random, stage.share(0.08, 0.25)
    angle = random.normal(np.pi * random.integers(2), 0.4)
    way = np.array([np.cos(angle), np.sin(angle)]) * size * between(random, 0.7, 3)
    places = stage.somewhere(0.3) + np.outer((stage.times - random.uniform(6, 7)).clip(0), way)
    return [_actor(stage, stage.figure("vehicle", "animal", "walker"), places, size)]


def burst(stage: Set) -> list[Actor]:
    """An animal in three photographs of a trail camera, which may be its first."""
    random, size = stage.random, stage.share(0.08, 0.25)
    shots = np.arange(len(stage.times)) - random.choice([0, len(stage.times) // 2])
    angle = random.normal(np.pi * random.integers(2), 0.3)
    step = min(size * random.uniform(0.4, 1.5), stage.size[0] / 4)
    places = stage.somewhere(0.35) + np.outer(shots - 1, [np.cos(angle), np.sin(angle)]) * step
    actor = _actor(stage, stage.figure("animal", "walker"), places, size)
    places[(shots < 0) | (shots > 2)] = np.nan
    return [actor]


VISITORS: dict[str, Callable[[Set], list[Actor]]] = {
    family.__name__: family
    for family in (
        *(visitor, far, darting, approaching, doorway, lingering, waving, sleeping),
        *(swarm, flock, wells, crowd, traffic, sunshine, pair, sudden, leaving, burst),
    )
}
