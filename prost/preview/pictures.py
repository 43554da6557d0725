"""The pictures of the page. They are drawn only when asked for, and shared between viewers."""

from time import monotonic
from typing import TYPE_CHECKING

import cv2
import numpy as np

from prost.objects import BoundingBox
from prost.video.draw import Display, overlay
from prost.video.frames import Result

if TYPE_CHECKING:
    from prost.live.session import Session

# Seconds for which each picture is reused, which bounds the cost of any number of viewers.
PANELS = {"input": 1 / 15, "overlay": 1 / 15, "mask": 1 / 15, "background": 0.5}
LONGEST_SIDE = 800
_UNCONFIRMED_COLOUR = (200, 200, 200)
_REGION_COLOUR = (255, 200, 80)


class Pictures:
    """For one thread. Call it once the session has a result."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self._display = Display()
        self._cache: dict[str, tuple[float, bytes]] = {}

    def jpeg(self, panel: str) -> bytes:
        expires, data = self._cache.get(panel, (0.0, b""))
        if (now := monotonic()) >= expires:
            result = self._latest()
            shrink = min(1, LONGEST_SIDE / max(result.mask.shape))
            picture = self._as_shown(self._draw(panel, result, shrink))
            data = cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 80))[1].tobytes()
            self._cache[panel] = now + PANELS[panel], data
        return data

    def png(self, panel: str) -> bytes:
        """At the frame's size."""
        return cv2.imencode(".png", self._draw(panel, self._latest(), 1))[1].tobytes()

    def snapshot(self) -> bytes:
        """All four panels of one frame, two by two, as PNG."""
        result = self._latest()
        panels = [self._draw(panel, result, 1) for panel in PANELS]
        sheet = self._as_shown(np.vstack([np.hstack(panels[:2]), np.hstack(panels[2:])]))
        return cv2.imencode(".png", sheet)[1].tobytes()

    def _as_shown(self, picture: np.ndarray) -> np.ndarray:
        """With square pixels. A wild aspect must not fill the memory."""
        if (aspect := min(self._session.pixel_aspect, 8)) == 1:
            return picture
        return cv2.resize(picture, (max(1, round(picture.shape[1] * aspect)), picture.shape[0]))

    def _latest(self) -> Result:
        assert self._session.latest is not None
        return self._session.latest

    def _draw(self, panel: str, result: Result, shrink: float) -> np.ndarray:
        height, width = (max(1, round(side * shrink)) for side in result.mask.shape)

        def coarse(image: np.ndarray) -> np.ndarray:
            return cv2.resize(image, (width, height), interpolation=cv2.INTER_NEAREST)

        if panel == "mask":
            return cv2.cvtColor(coarse(result.mask), cv2.COLOR_GRAY2BGR)
        image = self._session.model.getBackgroundImage() if panel == "background" else result.frame
        picture = self._display(cv2.resize(image, (width, height)))
        if panel != "overlay":
            return picture
        mask = coarse(result.mask)
        boxes = [(each.track, each.box) for each in result.objects]
        shrunk = [(track, BoundingBox(*(round(v * shrink) for v in box))) for track, box in boxes]
        names = {each.track: each.label for each in result.objects if each.track and each.label}
        picture = overlay(picture, mask, {track: box for track, box in shrunk if track}, names)
        for track, box in shrunk:
            if track is None:
                cv2.rectangle(picture, box, _UNCONFIRMED_COLOUR)
        if (roi := self._session.drawing.regions.mask(result.mask.shape)) is not None:
            outlines, _ = cv2.findContours(coarse(roi), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
            cv2.drawContours(picture, outlines, -1, _REGION_COLOUR)
        return picture
