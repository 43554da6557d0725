"""Scoring the masks, and showing them beside the tracks and counts."""

from pathlib import Path

import cv2
import numpy as np

from prost.demo.scene import EMPTY_FRAMES, FRAME_RATE, Scene
from prost.evaluation.scoring import Counts, count
from prost.events.overlay import Overlay
from prost.video.frames import Result
from prost.video.sinks import VideoWriter, write_image

VIDEO, PICTURE, INPUT = "demo.mp4", "demo.jpg", "input.mp4"
_PICTURE_FRAME = 168
_FALSE, _MISSED = (70, 70, 255), (255, 170, 50)


class SideBySide:
    """A sink that scores each mask against the truth, and writes the video and a still of it."""

    def __init__(self, scene: Scene, folder: Path) -> None:
        self.counts = Counts()
        self._scene, self._folder = scene, folder
        self._overlay = Overlay()
        self._writer = VideoWriter(folder / VIDEO, FRAME_RATE)

    def write(self, result: Result) -> None:
        truth = self._scene.truth.pop(result.index)
        if result.index >= EMPTY_FRAMES:
            self.counts += count(result.mask, truth)
        picture = _panels(result, truth, self._overlay(result))
        self._writer.write(picture, result.time, result.duration)
        if result.index == _PICTURE_FRAME:
            write_image(self._folder / PICTURE, picture)

    def close(self) -> None:
        self._writer.close()


def _panels(result: Result, truth: np.ndarray, overlay: np.ndarray) -> np.ndarray:
    assert result.background is not None
    errors = cv2.cvtColor(result.mask, cv2.COLOR_GRAY2BGR)
    errors[result.mask > truth], errors[result.mask < truth] = _FALSE, _MISSED
    top = _titled(result.frame, "Input"), _titled(result.background, "Learned background")
    bottom = (
        _titled(errors, "Mask (red: false positive, blue: missed)"),
        _titled(overlay, "Tracks, and the count at a line"),
    )
    return cv2.vconcat([cv2.hconcat(top), cv2.hconcat(bottom)])


def _titled(image: np.ndarray, title: str) -> np.ndarray:
    panel = cv2.copyMakeBorder(image, 26, 2, 2, 2, cv2.BORDER_CONSTANT, value=(36, 32, 30))
    cv2.putText(panel, title, (8, 18), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (240,) * 3, 1, cv2.LINE_AA)
    return panel
