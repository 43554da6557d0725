"""OpenCV's subtractors at their default settings, giving masks of 0 and 255."""

from typing import Any

import cv2
import numpy as np

from prost.errors import BackendError

_MAIN = {"mog2": "createBackgroundSubtractorMOG2", "knn": "createBackgroundSubtractorKNN"}
_CONTRIB = {"gsoc": "createBackgroundSubtractorGSOC", "cnt": "createBackgroundSubtractorCNT"}


class Peer:
    """``mog2``, ``knn``, ``gsoc`` or ``cnt``.

    MOG2 and KNN get the clean-up that their users give them: shadows count as background, and a
    5x5 median removes specks.
    """

    def __init__(self, name: str) -> None:
        self._raw = name in _CONTRIB
        if self._raw and not hasattr(getattr(cv2, "bgsegm", None), _CONTRIB[name]):
            raise BackendError(
                f"{name} needs OpenCV's contrib build. "
                "Replace your OpenCV package with opencv-contrib-python-headless."
            )
        module: Any = vars(cv2)["bgsegm"] if self._raw else cv2
        cv2.setRNGSeed(0)  # KNN draws from the thread's generator, which the last video has moved
        self._model = getattr(module, (_MAIN | _CONTRIB)[name])()

    def apply(self, image: np.ndarray, /, *, learningRate: float = -1) -> np.ndarray:
        mask = self._model.apply(image, learningRate=learningRate)
        if self._raw:
            return mask
        return cv2.medianBlur(cv2.threshold(mask, 254, 255, cv2.THRESH_BINARY)[1], 5)

    def getBackgroundImage(self) -> np.ndarray:
        return self._model.getBackgroundImage()
