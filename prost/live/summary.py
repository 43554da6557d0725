"""The summary of a live run."""

from datetime import UTC, datetime
from typing import Any

from prost.live.latency import Latency
from prost.live.notifier import Notifier
from prost.live.plan import Plan
from prost.run_files import InputState, Summary
from prost.subtractor import BackgroundSubtractor
from prost.video.realtime import LiveSource, Playback


class LiveSummary(Summary):
    def __init__(
        self, source: LiveSource, subtractor: BackgroundSubtractor, plan: Plan, notifier: Notifier
    ) -> None:
        super().__init__(subtractor)
        self.latency = Latency()
        self.time_is_up = False  # then a stop is no interruption
        self._source, self._plan, self._notifier = source, plan, notifier
        self._started = datetime.now(UTC)

    def frame_counts(self) -> dict[str, int]:
        return {
            "frames": self.stats.frames,
            "dropped": self._source.dropped,
            "reconnects": self._source.reconnects,
        }

    def record(self) -> dict[str, Any]:
        return super().record() | {
            "started_utc": self._started.isoformat(timespec="seconds"),
            **self.frame_counts(),
            "scene": dict(self._plan.options),
            "delay_ms": self.latency.delay_ms(),
            "camera": self._plan.camera,
            "receivers": self._notifier.status(),
        }

    def _input(self) -> InputState:
        source = self._source
        return InputState(
            *(source.name, self._plan.shape, list(self._notifier.journal.warnings)),
            interrupted=source.stop.is_set() and not self.time_is_up,
            damaged=isinstance(source, Playback) and source.file.damaged,
        )
