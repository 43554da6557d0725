"""Rate and delay, in memory that does not grow with the run."""

import threading
from collections import deque
from time import monotonic

import numpy as np

_LONGEST_MS = 10_000
_RECENT_SECONDS = 2.0


class Latency:
    def __init__(self) -> None:
        self._counts = np.zeros(_LONGEST_MS + 1, np.int64)  # frames by their delay, rounded up
        self._recent: deque[tuple[float, float]] = deque(maxlen=240)
        self._lock = threading.Lock()

    def add(self, arrived: float) -> None:
        """Count a frame whose mask is ready now."""
        now = monotonic()
        delay = 1000 * (now - arrived)
        with self._lock:
            self._counts[min(int(delay) + 1, _LONGEST_MS)] += 1
            self._recent.append((now, delay))

    def recent(self) -> dict[str, float | None]:
        now = monotonic()
        with self._lock:
            recent = [item for item in self._recent if item[0] > now - _RECENT_SECONDS]
        if len(recent) < 2:
            return {"rate": len(recent) / _RECENT_SECONDS, "delay_ms": None}
        times, delays = zip(*recent, strict=True)
        return {
            "rate": round((len(times) - 1) / max(times[-1] - times[0], 1e-3), 1),
            "delay_ms": round(float(np.median(delays)), 1),
        }

    def delay_ms(self) -> dict[str, int]:
        """Over the whole run."""
        below = self._counts.cumsum()
        shares = {"median": 0.5, "p99": 0.99, "max": 1}
        return {name: int(below.searchsorted(share * below[-1])) for name, share in shares.items()}
