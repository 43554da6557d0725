"""One limit on the disk for all cameras, whether they are running or not."""

import logging
import threading
from collections.abc import Sequence
from time import monotonic

from prost.live.progress import last_event
from prost.live.retention import Retention, deletion_record, sweep_pause
from prost.watch.process import CameraProcess

TICK_SECONDS = 1.0

_logger = logging.getLogger("prost")


class DiskBudget:
    """Deletes on a thread of its own, until it is closed."""

    def __init__(self, cameras: Sequence[CameraProcess], size: int | None) -> None:
        self._cameras, self._shared = cameras, Retention(size=size)
        self._failing = False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="prost-budget", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._sweep()

    def _run(self) -> None:
        pause = 0.0
        while not self._stop.wait(pause):
            start = monotonic()
            self._sweep()
            pause = max(TICK_SECONDS, sweep_pause(monotonic() - start))

    def _sweep(self) -> None:
        try:
            self._delete()
        except OSError as error:
            if not self._failing:
                _logger.warning("%s: cannot delete old files: %s.", error.filename, error.strerror)
            self._failing = True
        else:
            self._failing = False

    def _delete(self) -> None:
        for camera in self._cameras:
            options = camera.options.unattended
            own = Retention(options.keep_days, options.keep_size)
            if own and not camera.has_session:  # a running session applies its own limits
                own.sweep(camera.folder, last_event(camera.folder))
        if self._shared:
            folders = {camera.folder: last_event(camera.folder) for camera in self._cameras}
            deleted = self._shared.sweep_all(folders)
            for camera in self._cameras:
                if deleted[camera.folder][0]:
                    camera.note_deletion(deletion_record(*deleted[camera.folder]))
