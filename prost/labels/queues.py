"""Two ways to ask a detector: at once for a recording, and through a bounded queue for a camera."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

import numpy as np

from prost.labels.detections import Detection, Detector, as_detections

QUEUE_CROPS = 8  # about what a CPU gets through while an event waits

Answer = Future[list[Detection] | None]  # None or cancelled: the detector has not seen the crop


class Asker(Protocol):
    def ask(self, crop: np.ndarray, *, urgent: bool) -> Answer:
        """An event waits for an ``urgent`` answer."""

    def close(self) -> None: ...


class AtOnce:
    """Waits for the detector, whose first error is the caller's. It is not called after that."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self._has_failed = False

    def ask(self, crop: np.ndarray, *, urgent: bool) -> Answer:
        answer = Answer()
        try:
            found = None if self._has_failed else as_detections(self._detector(crop.copy()))
        except BaseException:
            self._has_failed = True
            raise
        answer.set_result(found)
        return answer

    def close(self) -> None:
        pass


class Queued:
    """Never waits. ``report`` gets the error when the detector starts to fail, and None after."""

    def __init__(self, detector: Detector, report: Callable[[Exception | None], object]) -> None:
        self._detector, self._report = detector, report
        self._urgent: deque[tuple[np.ndarray, Answer]] = deque()
        self._others: deque[tuple[np.ndarray, Answer]] = deque()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._closed = self._failing = False

    def ask(self, crop: np.ndarray, *, urgent: bool) -> Answer:
        answer = Answer()
        with self._changed:
            self._closed = False
            (self._urgent if urgent else self._others).append((crop, answer))
            if len(self._urgent) + len(self._others) > QUEUE_CROPS:
                self._urgent = deque(each for each in self._urgent if not each[1].cancelled())
            if len(self._urgent) + len(self._others) > QUEUE_CROPS:
                (self._others or self._urgent).pop()[1].cancel()
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="prost-label", daemon=True)
                self._thread.start()
            self._changed.notify()
        return answer

    def close(self) -> None:
        """End the thread, until the next crop comes. A detector that hangs is left behind."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._urgent or self._others or self._closed)
                if self._closed:
                    self._thread = None
                    return
                crop, answer = (self._urgent or self._others).popleft()
            if answer.set_running_or_notify_cancel():
                answer.set_result(self._detect(crop))

    def _detect(self, crop: np.ndarray) -> list[Detection] | None:
        found, failure = None, None
        try:
            found = as_detections(self._detector(crop.copy()))
        except Exception as error:  # whatever it is, it must not cost an event
            failure = error
        if self._failing != (failure is not None) and not self._closed:
            self._failing = not self._failing
            self._report(failure)
        return found
