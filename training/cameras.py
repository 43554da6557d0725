"""From the light of a scene to 8-bit frames: the camera's path, its lens, its sensor, its codec."""

from collections.abc import Collection
from fractions import Fraction
from typing import Any

import av
import cv2
import numpy as np
from numpy.random import Generator

from training.pictures import SHAPE, blurred, coloured, log_uniform
from training.troubles import FRAMES, wander

# Each with the share of the scenes that have it
FAULTS = {"shake": 0.25, "pan": 0.11, "codec": 0.4, "jpeg": 0.3, "night": 0.12, "glare": 0.1}


class Camera:
    """``fine`` is the side of a cell in pixels. ``faults`` are names in `FAULTS`.

    A camera that ``follows`` its subjects moves over the ground, and keeps them in view.
    """

    def __init__(
        self, random: Generator, fine: int, faults: Collection[str], grey: bool, follows: bool
    ) -> None:
        self.random, self.fine, self.faults, self.follows = random, fine, faults, follows
        self.shape = rows, columns = SHAPE[0] * fine, SHAPE[1] * fine
        self.blur = fine * random.uniform(0.25, 0.8) * (random.random() < 0.4)
        self.sharpen = random.uniform(0.3, 1) if random.random() < 0.2 else 0
        saturation, offset = 0 if grey else random.uniform(0.65, 1.2), 0.0
        self.gain = (
            log_uniform(random, 0.07, 0.6) if "night" in faults else random.uniform(0.85, 1.2)
        )
        if "glare" in faults:  # or fog, or a thermal camera
            self.gain = log_uniform(random, 0.2, 0.8)
            offset = random.uniform(0.1, 0.8) * (1 - self.gain)
        mixing = self.gain * (saturation * np.eye(3) + (1 - saturation) / 3)
        self.tone = np.column_stack([mixing, [offset] * 3])

        noise = random.standard_normal((rows + SHAPE[0], columns + SHAPE[1], 3), np.float32)
        noise = coloured(noise[..., 0]) + (not grey) * log_uniform(random, 0.2, 1.5) * noise
        noise = blurred(noise, random.choice([0, 0, random.uniform(0.4, 1.2)]))
        if random.random() < 0.1:  # the stripes of a sensor's columns, or of its rows
            noise += noise[:1] if random.random() < 0.7 else noise[:, :1]
        self.deviation = log_uniform(random, 0.001, 0.022) * self.gain**0.5  # of a cell
        self.noise = noise * (self.deviation / to_cells(noise[:rows, :columns]).std())
        self.bars = int(random.uniform(2, 12) * fine) if random.random() < 0.06 else 0

        self.path: np.ndarray | None = None  # for each frame: right, down, roll and zoom
        self.smear = np.zeros(FRAMES)
        if "pan" in faults or "shake" in faults:
            self._plan_path()

    def _plan_path(self) -> None:
        random, panned = self.random, "pan" in self.faults
        jitter = log_uniform(random, 0.1, 3.5) if panned else log_uniform(random, 0.03, 0.7)
        path = np.array([jitter * wander(random, log_uniform(random, 1, 6)) for _ in range(4)])
        path[2:] *= [[0.002 * panned], [0.0005 * panned]]
        if self.follows or (panned and random.random() < 0.55):
            speed = log_uniform(random, 0.7, 5) if self.follows else log_uniform(random, 0.1, 2.5)
            speeds = speed * random.normal(0, [1, 0.25, 0.0004, 0.0008])
            pace = 1 + 0.5 * wander(random, 30)
            pace[: random.integers(25) * (not self.follows and random.random() < 0.5)] = 0
            path = 0.3 * path + speeds[:, None] * np.cumsum(pace)
        path[3] = np.exp(path[3].clip(-0.5, 0.5))
        self.path = path.T * [self.fine, self.fine, 1, 1]
        steps = np.hypot(*np.gradient(self.path[:, :2], axis=0).T)
        self.smear = np.minimum(steps * random.uniform(0, 0.4 if panned else 1), 1.2 * self.fine)
        # No transform undoes a lens's distortion, so a pan leaves seams, as parallax does.
        centre = np.subtract(self.shape[::-1], 1) / 2
        offsets = np.dstack([*np.indices(self.shape)[::-1]]) - centre
        bulge = random.normal(0, 0.012) * panned * (offsets**2).sum(2) / centre[0] ** 2
        self.rays = (offsets * (1 + bulge[..., None])).astype(np.float32)

    def turned(self, picture: np.ndarray, time: int) -> np.ndarray:
        """Beyond its edges the scene is mirrored, objects and all."""
        if self.path is not None:
            right, down, roll, zoom = self.path[time]
            x, y = np.subtract(self.shape[::-1], 1) / 2 + (right, down)
            matrix = np.array([[zoom, -roll * zoom, x], [roll * zoom, zoom, y]])
            places = cv2.transform(self.rays, matrix)
            picture = cv2.remap(picture, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)
        return picture

    def view(self, picture: np.ndarray, time: int) -> np.ndarray:
        picture = picture if self.follows else self.turned(picture, time)
        if self.bars:
            picture = picture.copy()
            picture[:, : self.bars] = picture[:, -self.bars :] = 0
        return picture

    def develop(self, picture: np.ndarray, time: int) -> np.ndarray:
        picture = blurred(self.view(picture, time), float(np.hypot(self.blur, self.smear[time])))
        if self.sharpen:
            picture = cv2.addWeighted(
                picture, 1 + self.sharpen, blurred(picture, 1), -self.sharpen, 0
            )
        return cv2.transform(picture, self.tone)

    def shoot(self, picture: np.ndarray, time: int) -> np.ndarray:
        y, x = self.random.integers(SHAPE)
        noise = self.noise[y : y + self.shape[0], x : x + self.shape[1]]
        return cv2.addWeighted(self.develop(picture, time), 255, noise, 255, 0, dtype=cv2.CV_8U)

    def record(self, frames: list[np.ndarray]) -> list[np.ndarray]:
        if "codec" in self.faults:
            frames = _through_codec(self.random, frames, self.fine)
        if "jpeg" in self.faults:
            quality = [cv2.IMWRITE_JPEG_QUALITY, int(self.random.integers(60 - 12 * self.fine, 96))]
            packed = (cv2.imencode(".jpg", frame, quality)[1] for frame in frames)
            frames = [np.asarray(cv2.imdecode(each, cv2.IMREAD_COLOR)) for each in packed]
        return frames


def to_cells(picture: np.ndarray) -> np.ndarray:
    return cv2.resize(picture, SHAPE[::-1], interpolation=cv2.INTER_AREA)


def _through_codec(random: Generator, frames: list[np.ndarray], fine: int) -> list[np.ndarray]:
    """Prediction freezes the noise, leaves trails behind objects, and jumps at each key frame."""
    name = "mpeg4" if random.random() < 0.3 else "h264"
    encoder: Any = av.CodecContext.create("libx264" if name == "h264" else name, "w")
    decoder: Any = av.CodecContext.create(name, "r")
    encoder.height, encoder.width = frames[0].shape[:2]
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 25)
    encoder.gop_size, encoder.thread_count, decoder.thread_count = (
        int(log_uniform(random, 8, 80)),
        1,
        1,
    )
    if name == "h264":
        preset = "ultrafast" if random.random() < 0.4 else "superfast"
        encoder.options = {"preset": preset, "crf": f"{random.uniform(12, 17 + 6 * fine):.0f}"}
    else:
        step = str(random.integers(2, 1 + 3 * fine))
        encoder.options = {"qmin": step, "qmax": step}
    packets = []
    for number, frame in enumerate(frames):
        yuv: Any = cv2.cvtColor(frame, cv2.COLOR_BGR2YUV_I420)
        planes = av.VideoFrame.from_ndarray(yuv, "yuv420p")
        planes.pts = number
        packets += encoder.encode(planes)
    decoded = (f for packet in [*packets, *encoder.encode(), None] for f in decoder.decode(packet))
    return [cv2.cvtColor(frame.to_ndarray(), cv2.COLOR_YUV2BGR_I420) for frame in decoded]
