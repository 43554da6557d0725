"""A run's heat map and its paths, drawn over the empty scene."""

import math
from collections import deque
from pathlib import Path

import cv2
import numpy as np

from prost.events.layout import Layout, anchor_of
from prost.events.overlay import draw_layout
from prost.events.pictures import picture_size
from prost.model.stretch import Sampler
from prost.tracking.identities import FrameObjects
from prost.video.draw import Display
from prost.video.frames import Result
from prost.video.median import median_of
from prost.video.sinks import write_image

HEAT_MAP, PATHS = "heatmap.jpg", "paths.jpg"
_SAMPLES = 12
_HEAT_CELL = 4  # pixels of the picture
_COLOURS = (  # BGR; those of Okabe and Ito, which the colour-blind can tell apart
    *((0, 159, 230), (233, 180, 86), (115, 158, 0), (66, 228, 240)),
    *((178, 114, 0), (0, 94, 213), (167, 121, 204)),
)


class MapSink:
    """Takes the results of a ``TrackingStage``, in flat memory.

    Nothing is written if there is no confirmed track, or if the camera has mostly been moving.
    """

    def __init__(self, folder: Path, anchor: str, pixel_aspect: float) -> None:
        self._folder, self._anchor, self._pixel_aspect = folder, anchor, pixel_aspect
        self._waiting: deque[FrameObjects] = deque()  # for the verdicts on their tracks
        self._sampler, self._display = Sampler(_SAMPLES), Display()
        self._samples: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._ends: dict[int, tuple[int, int]] = {}  # of the paths so far, by track
        self._layout: Layout | None = None
        self._still = 0  # frames from a fixed camera, less those from a moving one

    def write(self, result: Result) -> None:
        scene = result.scene
        if not self._samples:
            self._size = width, height = picture_size(scene.size, self._pixel_aspect)
            self._factors = width / scene.size[1], height / scene.size[0]
            self._paths = np.zeros((height, width, 3), np.uint8)
            self._heat = np.zeros((height // _HEAT_CELL + 1, width // _HEAT_CELL + 1))
        if (slot := self._sampler.slot()) is not None:
            picture = cv2.resize(
                self._display(result.frame), self._size, None, 0, 0, cv2.INTER_AREA
            )
            mask = cv2.resize(result.mask, self._size, interpolation=cv2.INTER_NEAREST)
            self._samples[slot] = picture, cv2.dilate(np.uint8(255) * (mask > 0), np.ones((7, 7)))
        self._layout = scene.measuring and scene.measuring.layout
        self._still += -1 if result.camera_followed else 1
        self._waiting.append(scene.frame)
        self._draw_before(scene.undecided)

    def close(self) -> None:
        self._draw_before(math.inf)
        if not self._ends or self._still < 0:
            return
        scene = median_of(*zip(*self._samples.values(), strict=True))
        faded = cv2.addWeighted(scene, 0.6, scene, 0, 10)
        paths = cv2.copyTo(self._paths, self._paths.max(axis=2), faded.copy())
        for name, picture in (HEAT_MAP, self._heat_over(faded)), (PATHS, paths):
            if self._layout:
                draw_layout(picture, self._layout.stretched(picture.shape[:2]))
            write_image(self._folder / name, picture)

    def _draw_before(self, time: float) -> None:
        while self._waiting and self._waiting[0].time < time:
            frame = self._waiting.popleft()
            for seen in frame.found:
                if seen.track:
                    x, y = anchor_of(seen, self._anchor)
                    point = int(x * self._factors[0]), int(y * self._factors[1])
                    self._heat[point[1] // _HEAT_CELL, point[0] // _HEAT_CELL] += frame.duration
                    self._extend(seen.track, point)

    def _extend(self, track: int, point: tuple[int, int]) -> None:
        last = self._ends.setdefault(track, point)
        if abs(point[0] - last[0]) + abs(point[1] - last[1]) > 2:
            cv2.line(self._paths, last, point, _COLOURS[(track - 1) % len(_COLOURS)])
            self._ends[track] = point
            self._ends.pop(track - 10_000, None)  # bounds the memory

    def _heat_over(self, scene: np.ndarray) -> np.ndarray:
        width, height = self._size
        heat = cv2.GaussianBlur(self._heat.astype(np.float32), (0, 0), 1.5)
        heat = cv2.resize(heat, None, fx=_HEAT_CELL, fy=_HEAT_CELL)[:height, :width]
        # The square root keeps one resting place from hiding all the rest.
        level = np.sqrt(heat.clip(min=0) / heat.max())
        colours = cv2.applyColorMap((40 + 215 * level).astype(np.uint8), cv2.COLORMAP_INFERNO)
        opacity = np.minimum(4 * level, 0.9).astype(np.float32)
        return cv2.blendLinear(colours, scene, opacity, 1 - opacity)
