"""Reading a recording ahead of its masks: at its start, and again after a cut."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np

from prost.errors import InputError, SettingsError
from prost.subtractor import BackgroundSubtractor, note_skimming
from prost.video.frames import Frame, Source
from prost.video.source import FileSource

SECONDS = 30.0  # a twentieth of a 10-minute file, and longer than most people stand still
SKIMMED_PIXELS = 640 * 360  # larger frames cost more to read than to fit, so of those
SKIMMED_FRAMES = 96  # only about so many are read. The model keeps two thirds of them.
HELD_BYTES = 150 * 2**20  # of frames, after a cut
_LONGEST_STEP = 1.0  # seconds that a frame counts for, or a time-lapse would show only one

Reopen: TypeAlias = Callable[[], AbstractContextManager[Iterable[Frame]]]


class _Stopped(Exception):
    pass


class LookAhead:
    """The look-ahead of one run. A model that is loaded, or is the thesis's, stays causal."""

    def __init__(self, subtractor: BackgroundSubtractor, seconds: float | None = None) -> None:
        seconds = SECONDS if seconds is None else seconds
        if not (isinstance(seconds, int | float | np.number) and 0 <= seconds < math.inf):
            raise SettingsError(f"look_ahead must be 0 or more seconds, not {seconds!r}.")
        wanted = subtractor.frame_shape is None and subtractor.settings.method != "thesis"
        self.seconds = float(seconds) if wanted else 0.0
        self._subtractor = subtractor
        self._starts: list[dict[str, int]] = []
        self._spent = 0.0

    def frames_in(self, source: Source) -> int:
        """About how many frames `start` will read."""
        return math.ceil(min(self.seconds * max(source.frame_rate, 1), source.frame_count or 10**9))

    def start(
        self,
        reopen: Reopen | None,
        on_frame: Callable[[], object] = lambda: None,
        stop: threading.Event | None = None,
    ) -> None:
        """Fit the model to the start of a second reading. Without ``reopen`` the run is causal."""
        if reopen is None or not self.seconds:
            self.seconds = 0.0
            return

        def watched(frames: Iterable[Frame]) -> Iterator[Frame]:
            with suppress(InputError):  # the run itself reports it, once it gets there
                for frame in frames:
                    on_frame()
                    if stop is not None and stop.is_set():
                        raise _Stopped
                    yield frame

        with suppress(_Stopped, InputError), reopen() as source:
            interval = self._skim(source) if isinstance(source, FileSource) else None
            self._fit(watched(source), interval)

    def after_cuts(self, frames: Iterator[Frame]) -> Generator[Frame, None, None]:
        """``frames``, for the model's thread. When it has lost its scene, it is shown the next."""
        held: deque[Frame] = deque()
        errors: list[InputError] = []

        def coming() -> Iterator[Frame]:
            yield from list(held)
            try:
                while len(held) * held[0].image.nbytes < HELD_BYTES and (new := next(frames, None)):
                    held.append(new)
                    yield new
            except InputError as error:  # it must not cost the frames before it
                errors.append(error)

        first = None
        while frame := held.popleft() if held else next(frames, None):
            first = first or frame
            # A fit takes about a second, so a film of many cuts gets one for each stretch.
            due = len(self._starts) <= 2 + (frame.time - first.time) / SECONDS
            if self._starts and frame is not first and due and self._subtractor.needs_start:
                held.appendleft(frame)
                self._fit(coming())
                held.popleft()
            yield frame
        if errors:
            raise errors[0]

    def record(self) -> dict[str, Any]:
        """For ``summary.json``."""
        return {
            "causal": not self._starts,
            "look_ahead": {
                "seconds": self.seconds,
                "starts": self._starts,
                "seconds_spent": round(self._spent, 4),
            },
        }

    def _skim(self, source: FileSource) -> float | None:
        """Gives the time between the frames of the run itself, if fewer will be read ahead."""
        step = (
            min(self.seconds, (source.frames_in_span() or math.inf) / source.frame_rate)
            / SKIMMED_FRAMES
        )
        stride = math.ceil(source.scanning.step * source.frame_rate) if source.scanning else 1
        usual = stride / source.frame_rate
        if math.prod(source.frame_shape[:2]) <= SKIMMED_PIXELS or step <= usual:
            return None
        source.skim(step)
        return usual

    def _fit(self, frames: Iterator[Frame], interval: float | None = None) -> None:
        began, first, count = perf_counter(), next(frames, None), 1
        if first is None:
            return

        last = first.time

        def stretch() -> Iterator[np.ndarray]:
            nonlocal count, last
            yield first.image
            passed_over = 0.0
            for frame in frames:
                passed_over += max(frame.time - last - _LONGEST_STEP, 0)
                last = frame.time
                if frame.time - first.time - passed_over >= self.seconds:
                    return
                count += 1
                yield frame.image

        self._subtractor.look_ahead(stretch())
        if interval:
            note_skimming(self._subtractor, max(1, round((last - first.time) / count / interval)))
        self._starts.append({"frame": first.index + 1, "frames": count})
        self._spent += perf_counter() - began
