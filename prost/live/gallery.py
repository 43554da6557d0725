"""The pictures and clips of events, by the event's number, so that no request names a path."""

from pathlib import Path

import cv2
import numpy as np

from prost.events.pictures import picture_size
from prost.live.journal import KEPT
from prost.video.draw import to_display


def small_jpeg(frame: np.ndarray, pixel_aspect: float = 1) -> bytes:
    """At the size of an event's picture."""
    small = cv2.resize(to_display(frame), picture_size(frame.shape, pixel_aspect))
    return cv2.imencode(".jpg", small)[1].tobytes()


class Gallery:
    """Recent pictures are in memory, so that a run without a folder has them too."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._pictures: dict[int, bytes] = {}

    def add(self, event: int, jpeg: bytes) -> None:
        self._pictures[event] = jpeg
        if len(self._pictures) > KEPT:
            del self._pictures[min(self._pictures)]

    def picture(self, event: int) -> bytes | Path | None:
        return self._pictures.get(event) or self._file(f"pictures/event{event:06d}.jpg")

    def clip(self, event: int) -> Path | None:
        stem = f"clips/event{event:06d}"
        return self._file(f"{stem}.mp4") or self._file(f"{stem}.mkv")

    def _file(self, name: str) -> Path | None:
        if self._folder is None or not (self._folder / name).is_file():
            return None
        real = (self._folder / name).resolve()
        return real if real.is_relative_to(self._folder.resolve()) else None
