"""What users do not want to hear of. Each family gives a function that paints it onto a frame."""

from collections.abc import Callable

import cv2
import numpy as np

from training.visits.scenery import CIRCLE, between, field, polygon, stroke
from training.visits.visitors import Set

Paint = Callable[[np.ndarray, float], np.ndarray]  # takes a frame, which it may change, and a time


def _glowing(draw: Callable[[np.ndarray, float], None], blur: float) -> Paint:
    """For what is lit by the camera's lamp, and out of focus."""

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        glow = np.zeros(frame.shape[:2], np.uint8)
        draw(glow, time)
        if not cv2.countNonZero(glow):
            return frame
        return cv2.add(
            frame, cv2.cvtColor(cv2.GaussianBlur(glow, (0, 0), blur), cv2.COLOR_GRAY2BGR)
        )

    return paint


def _lit(frame: np.ndarray, gain: np.ndarray) -> np.ndarray:
    gain = cv2.cvtColor(cv2.resize(gain.astype(np.float32), frame.shape[1::-1]), cv2.COLOR_GRAY2BGR)
    return cv2.multiply(frame, gain, dtype=cv2.CV_8U)


def rain(stage: Set) -> Paint:
    random, count = stage.random, between(stage.random, 1, 20)
    length, slant, width = stage.share(0.03, 0.16), random.normal(0, 0.25), random.integers(1, 3)

    def draw(glow: np.ndarray, time: float) -> None:
        for _ in range(random.poisson(count)):
            start, angle = random.random(2) * stage.size, random.normal(slant, 0.05)
            way = length * random.uniform(0.7, 1.2) * np.array([np.sin(angle), np.cos(angle)])
            stroke(glow, start, start + way, random.uniform(50, 170), int(width))

    return _glowing(draw, 0.8)


def snow(stage: Set) -> Paint:
    random, count = stage.random, int(between(stage.random, 8, 50))
    starts, nearness = random.random((count, 2)) * stage.size, random.uniform(0.6, 1.5, count)
    fall = stage.share(0.12, 0.8) * np.array([random.normal(0, 0.25), 1])
    radius, flutter, level = (
        stage.share(0.006, 0.014),
        random.uniform(0, 4),
        random.uniform(90, 200),
    )

    def draw(glow: np.ndarray, time: float) -> None:
        places = starts + np.outer(nearness, fall) * time
        places[:, 0] += (
            flutter * np.sin(2.5 * time + starts[:, 1]) + places[:, 1] // stage.size[1] * 71
        )
        for place, near in zip(places % stage.size, nearness, strict=True):
            polygon(glow, place + CIRCLE * radius * near, (level,))

    return _glowing(draw, random.uniform(0.5, 1.2))


def insects(stage: Set) -> Paint:
    """Single flashes, and short, erratic flights past the lamp."""
    random, flights = stage.random, []
    for start in random.uniform(0, stage.times[-1], int(between(random, 4, 25))):
        frames = max(1, round(between(random, 0.05, 0.6) / stage.step))
        speed, width = stage.share(0.5, 2.5) * stage.step, max(1, round(stage.share(0.008, 0.04)))
        angles = random.uniform(0, 7) + np.cumsum(random.normal(0, 3 * stage.step**0.5, frames + 1))
        steps = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(
            0.5, 1.5, (frames + 1, 1)
        )
        flights.append((start, stage.somewhere(0) + np.cumsum(steps * speed, axis=0), width))
    flashes = between(random, 0.2, 5) * stage.step

    def draw(glow: np.ndarray, time: float) -> None:
        for start, path, width in flights:
            if 0 <= (at := int((time - start) // stage.step)) < len(path) - 1:
                stroke(
                    glow, path[at], (path[at] + path[at + 1]) / 2, random.uniform(60, 190), width
                )
        for _ in range(random.poisson(flashes)):
            place, way = stage.somewhere(0), random.normal(0, 0.1, 2) * stage.size[0]
            stroke(glow, place, place + way, random.uniform(50, 170), int(random.integers(2, 7)))

    return _glowing(draw, random.uniform(0.7, 1.5))


def headlights(stage: Set) -> Paint:
    random = stage.random
    y, x = np.mgrid[:36, :48] / 48
    every, lasts, power = random.uniform(4, 8), random.uniform(1, 3.5), random.uniform(0.5, 1.8)
    wide, row, flat = (
        between(random, 0.003, 0.06),
        random.uniform(0.1, 0.6),
        between(random, 0.7, 4),
    )
    edge, way = random.choice([1, 1, 2]), random.choice([-1, 1])

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        if (progress := (time % every - every + lasts) / lasts) < 0:
            return frame
        distance = ((x - 0.5 - way * 1.6 * (progress - 0.5)) ** 2 + flat * (y - row) ** 2) / wide
        return _lit(frame, 1 + power * np.exp(-(distance**edge)))

    return paint


def clouds(stage: Set) -> Paint:
    random = stage.random
    sky = field(random, (600, 36), random.uniform(8, 24))[..., 0]
    depth, speed, edge = (
        random.uniform(0.25, 0.55),
        between(random, 1.5, 15),
        random.uniform(0.7, 2),
    )

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        cover = cv2.getRectSubPix(sky, (48, 36), (30 + speed * time, 17.5))
        return _lit(frame, 1 - depth * np.clip(edge * (cover - 0.4), 0, 1))

    return paint


def lamps(stage: Set) -> Paint:
    """Windows and lamps go on and off, and the exposure hunts."""
    random, hunting = stage.random, stage.random.choice([0, 0.25])
    gains = 1 + hunting * random.uniform(-1, 1, 99)
    lights = [
        (
            stage.somewhere(0.1),
            random.uniform(3, 25, 2),
            between(random, 0.6, 8),
            random.uniform(120, 255, 3),
        )
        for _ in range(random.integers(1, 4))
    ]

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        for place, sides, period, colour in lights:
            if time % period > period / 2:
                cv2.rectangle(frame, (*place.astype(int), *sides.astype(int)), colour.tolist(), -1)
        return cv2.convertScaleAbs(frame, alpha=gains[int(time / 3)])

    return paint


def _wind(stage: Set) -> Callable[[float], float]:
    steady = stage.random.choice([0.3, 0.6, 1])
    rates, phases = stage.random.uniform((1.5, 3, 0.3), (4, 8, 0.9)), stage.random.uniform(0, 7, 3)

    def wind(time: float) -> float:
        slow, quick, gust = np.sin(rates * time + phases)
        return float((0.75 * slow + 0.25 * quick) * (steady + (1 - steady) * gust))

    return wind


def webs(stage: Set) -> Paint:
    random, wind, reach = stage.random, _wind(stage), stage.share(0.01, 0.05)
    hub, level = stage.somewhere(), random.uniform(50, 150)
    ends = hub + random.normal(0, 0.4, (random.integers(2, 6), 2)) * stage.size
    way, width = random.normal(0, 0.8, 2), int(random.integers(1, 5))

    def draw(glow: np.ndarray, time: float) -> None:
        for end in ends:
            stroke(glow, hub + reach * wind(time) * way, end, level, width)

    return _glowing(draw, random.uniform(0.7, 2))


def branches(stage: Set) -> Paint:
    random, twigs = stage.random, []
    colour = np.array([0.7, 1, 0.8]) * (
        stage.level + random.choice([-1, 1]) * random.uniform(30, 80)
    )
    crown = stage.somewhere(0.1)
    for _ in range(int(between(random, 1, 7))):
        spread, tip = stage.share(0.01, 0.06), crown + random.normal(0, 0.12, 2) * stage.size
        leaves = [
            (
                tip + random.normal(0, spread, 2) + CIRCLE * random.uniform(2, 9, 2),
                colour * random.uniform(0.7, 1.3),
            )
            for _ in range(random.integers(1, 8))
        ]
        twigs.append(
            (leaves, _wind(stage), stage.share(0.015, 0.08) * np.array([1, random.normal(0, 0.4)]))
        )

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        for leaves, wind, way in twigs:
            offset = wind(time) * way
            for outline, shade in leaves:
                polygon(frame, outline + offset, shade.tolist())
        return frame

    return paint


def leaves(stage: Set) -> Paint:
    """Foliage that flutters: sharp specks, dark or light, that show briefly and flick about."""
    random, flicks = stage.random, []
    spots = stage.somewhere(0.1) + random.normal(0, 0.15, (random.integers(2, 25), 2)) * stage.size
    shade, radius = stage.level * random.choice([0.25, 0.5, 1.7]), stage.share(0.005, 0.025)
    for start in random.uniform(-1, stage.times[-1], int(between(random, 30, 400))):
        outline = CIRCLE * radius * random.uniform(0.5, 1.5, 2) + random.choice(spots)
        way = random.normal(0, 1, 2) * max(1.5 * radius, stage.share(0.008, 0.025))
        colour = (shade * random.uniform(0.7, 1.2, 3)).tolist()
        flicks.append(
            (start, between(random, 0.1, 1.5), outline, way, random.uniform(1.5, 6), colour)
        )

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        for start, lasts, outline, way, turn, colour in flicks:
            if 0 <= (progress := (time - start) / lasts) < 1:
                polygon(frame, outline + way * np.sin(turn * (progress - 0.4)), colour)
        return frame

    return paint


def static(stage: Set) -> Paint:
    """The speckle of a failing sensor or cable, anew in each frame."""
    random, (width, height) = stage.random, stage.size.astype(int)
    grain, share = int(random.integers(2, 5)), between(random, 0.003, 0.15)
    level = int(random.choice([10, 240]))

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        dots = (random.random((height // grain, width // grain)) < share).astype(np.uint8)
        frame[cv2.resize(dots, (width, height), interpolation=cv2.INTER_NEAREST) > 0] = level
        return frame

    return paint


def ripples(stage: Set) -> Paint:
    """Glints on water, which drift a little and fade."""
    random, (width, height) = stage.random, stage.size.astype(int)
    grain, shore = random.uniform(3, 7), int(height * random.uniform(0.3, 0.7))
    waves = [field(random, (width // 2 + 200, height), grain)[..., 0] for _ in range(2)]
    drift, rate, level = random.uniform(0, 4), random.uniform(2, 7), random.uniform(1.6, 2.4)

    def draw(glow: np.ndarray, time: float) -> None:
        centre = width / 4 + drift * time, height / 2
        one, two = (cv2.getRectSubPix(each, (width // 2, height), centre) for each in waves)
        crests = (one * np.cos(rate * time) + two * np.sin(rate * time) - level) * 200
        glow[shore:] = cv2.resize(crests.clip(0, 130), (width, height))[shore:]

    return _glowing(draw, 0.5)


def clocks(stage: Set) -> Paint:
    random = stage.random
    scale, start = random.uniform(0.3, 0.9), random.integers(3600)
    corner, fractions = (4, int(random.choice([22, stage.size[1] - 5]))), random.random() < 0.3

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        minutes, seconds = divmod(start + time, 60)
        text = f"12:{minutes:02.0f}:{int(seconds):02}" + f".{int(time * 10) % 10}" * fractions
        for level, thickness in (0, 3), (255, 1):
            cv2.putText(
                frame, text, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, (level,) * 3, thickness
            )
        return frame

    return paint


def damage(stage: Set) -> Paint:
    """Lost packets: smears down from a row, and wrong blocks, until the next key frame."""
    random, (width, height) = stage.random, stage.size.astype(int)
    group, block, faults = random.uniform(1, 3), int(random.choice([4, 8])), []
    for start in random.uniform(1, stage.times[-1], random.integers(4, 16)):
        x, y = random.integers((width // block, height // block)) * block
        sides = random.integers(1, (12, 4)) * block
        smear, colour = (
            random.random() < 0.4,
            random.choice([random.uniform(0, 255, 3), np.full(3, 128)]),
        )
        faults.append(
            (start, x, y, sides, smear, colour, random.uniform(0, 25) * (random.random() < 0.4))
        )

    def paint(frame: np.ndarray, time: float) -> np.ndarray:
        for start, x, y, (across, down), smear, colour, spreading in faults:
            if start <= time < (start // group + 1) * group:
                if smear:
                    frame[y:] = frame[y]
                else:
                    grown = int(spreading * (time - start)) // block * block
                    patch = frame[y : y + down + grown, x : x + across + grown]
                    patch[:] = 0.3 * patch + 0.7 * colour
        return frame

    return paint


# Each with the class that the verdict should give it.
NUISANCES: dict[str, tuple[Callable[[Set], Paint], str]] = {
    family.__name__: (family, verdict)
    for verdict, families in (
        ("weather", (rain, snow, insects, static)),
        ("light", (headlights, clouds)),
        ("in_place", (lamps, webs, branches, leaves, ripples, clocks, damage)),
    )
    for family in families
}
