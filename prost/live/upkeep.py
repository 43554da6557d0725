"""Retention, retries and the checkpoint, on a thread, as each may wait for the disk."""

import json
import os
import threading
from collections.abc import Callable
from time import monotonic

from prost.live.journal import Journal, Record
from prost.live.progress import CHECKPOINT
from prost.live.retention import Retention, deletion_record, sweep_pause
from prost.live.store import LiveStore
from prost.safe_files import write_text, writing

TICK_SECONDS = 1.0


class Upkeep:
    """``checkpoint`` gives what ``Progress`` reads."""

    def __init__(
        self,
        store: LiveStore,
        journal: Journal,
        retention: Retention,
        checkpoint: Callable[[], Record],
    ) -> None:
        self._store, self._journal = store, journal
        self._retention, self._checkpoint = retention, checkpoint
        self._saved: Record | None = None
        self._next_sweep = 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="prost-upkeep", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._saved, self._next_sweep = None, 0.0
        self._tick()

    def _run(self) -> None:
        self._tick()
        while not self._stop.wait(TICK_SECONDS):
            self._tick()

    def _tick(self) -> None:
        if not self._store.holds_folder():
            return
        state = self._checkpoint()
        if self._retention and monotonic() >= self._next_sweep:
            self._sweep(state["events"])
        self._store.flush()
        self._store.has_room()  # reports a full disk even while nothing is written
        # Write only when more than the time has changed, to spare a memory card.
        changes = state | {"frames": None, "seconds": None}
        if changes != self._saved or not os.path.exists(self._store.folder / CHECKPOINT):  # noqa: PTH110
            with self._store.trying(CHECKPOINT):
                write_text(self._store.folder / CHECKPOINT, json.dumps(state))
                self._saved = changes

    def _sweep(self, last_event: int) -> None:
        start, folder = monotonic(), self._store.folder
        with self._store.trying("deletions"), writing(folder):
            files, size = self._retention.sweep(folder, last_event)
            if files:
                self._journal.add("deleted", deletion_record(files, size))
        self._next_sweep = start + sweep_pause(monotonic() - start)
