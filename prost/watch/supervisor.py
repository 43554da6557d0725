"""Keeping all the cameras of a site running."""

import threading
import time
from collections.abc import Mapping
from contextlib import closing

from prost.live.options import LiveOptions
from prost.runners import usable_cores
from prost.watch.budget import DiskBudget
from prost.watch.process import CameraProcess

TICK_SECONDS = 0.1


class Supervisor:
    """``keep_size`` is the most bytes that the clips and pictures of all cameras may take."""

    def __init__(self, cameras: Mapping[str, LiveOptions], keep_size: int | None = None) -> None:
        threads = max(1, usable_cores() // len(cameras))
        self.cameras = [
            CameraProcess(name, options, options.model.threads or threads)
            for name, options in cameras.items()
        ]
        self._keep_size = keep_size

    def run(self, stop: threading.Event, duration: float | None = None) -> None:
        """Until ``stop`` is set, all files are played, or ``duration`` has passed since loading."""
        deadline = None
        with closing(DiskBudget(self.cameras, self._keep_size)):
            try:
                while not stop.is_set() and not self._is_done():
                    self._start_those_due()
                    self._tick()
                    if duration and not deadline and all(one.has_loaded for one in self.cameras):
                        deadline = time.monotonic() + duration
                    if deadline and time.monotonic() >= deadline:
                        break
            finally:
                while not self._is_done():
                    for camera in self.cameras:
                        camera.stop(time_is_up=not stop.is_set())
                    self._tick()

    def _is_done(self) -> bool:
        return all(camera.is_done for camera in self.cameras)

    def _start_those_due(self) -> None:
        # Start few at a time: loading takes a core, and the first start compiles for the others.
        free = max(2, usable_cores()) - sum(camera.is_loading for camera in self.cameras)
        due = sorted((one for one in self.cameras if one.is_due), key=lambda one: one.restarts)
        for camera in due[: max(free, 0)]:
            camera.start()

    def _tick(self) -> None:
        # Count ticks and not the clock, or after Ctrl-Z or a suspend all cameras would seem hung.
        time.sleep(TICK_SECONDS)
        for camera in self.cameras:
            camera.tend(TICK_SECONDS)
