"""When the model followed the camera or emptied its masks, for ``summary.json``."""

from typing import Any

from prost.video.frames import Result

MOST_SPANS = 100  # the first; the totals count all
_SHORTEST_PAUSE = 1.0  # seconds between two spans


class _Spans:
    def __init__(self) -> None:
        self._seconds, self._frames, self._count = 0.0, 0, 0
        self._spans: list[list[float]] = []
        self._end = -float("inf")

    def add(self, result: Result) -> None:
        self._seconds, self._frames = self._seconds + result.duration, self._frames + 1
        if result.time - self._end >= _SHORTEST_PAUSE:
            self._count += 1
            if self._count <= MOST_SPANS:
                self._spans.append([result.time, result.time])
        self._end = result.time + result.duration
        if self._count <= MOST_SPANS:
            self._spans[-1][1] = self._end

    def record(self) -> dict[str, Any]:
        return {
            "seconds": round(self._seconds, 6),
            "frames": self._frames,
            "count": self._count,
            "spans": [
                {"start": round(start, 6), "end": round(end, 6)} for start, end in self._spans
            ],
        }


class ModelLog:
    def __init__(self) -> None:
        self._followed, self._emptied = _Spans(), _Spans()

    def add(self, result: Result) -> None:
        if result.camera_followed:
            self._followed.add(result)
        if result.emptied:
            self._emptied.add(result)

    def record(self) -> dict[str, Any]:
        return {"camera_followed": self._followed.record(), "masks_emptied": self._emptied.record()}
