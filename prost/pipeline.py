"""Source, subtractor, sinks: the one way of a frame, for files, cameras and benchmark runs."""

import inspect
import queue
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol

import cv2
import numpy as np

from prost.ahead import LookAhead
from prost.threads import give_way
from prost.video import open_source
from prost.video.frames import Frame, Result, Sink

if TYPE_CHECKING:
    from prost.settings import Settings

QUEUE_FRAMES = 3  # enough to even out the stages; a 4K frame takes 25 MB

# A mask, or a function from the frame's (height, width) to one. Zero is outside.
Region = np.ndarray | Callable[[tuple[int, int]], np.ndarray]


class Subtractor(Protocol):
    """The part of OpenCV's interface that the pipeline needs."""

    def apply(self, image: Any, /, *, learningRate: float = ...) -> Any: ...

    def getBackgroundImage(self) -> Any: ...


@dataclass
class RunStats:
    frames: int = 0
    seconds: float = 0.0  # the whole run, reading and writing included
    model_seconds: float = 0.0  # inside `apply`
    stopped: bool = False  # by `stop`, before the source ended

    @property
    def frames_per_second(self) -> float:
        return self.frames / self.seconds if self.seconds else 0.0

    def timings(self) -> dict[str, float]:
        return {
            "seconds": round(self.seconds, 4),
            "model_seconds": round(self.model_seconds, 4),
            "frames_per_second": round(self.frames_per_second, 1),
        }


def segment(
    path: str | Path,
    preset: "str | Settings" = "default",
    backend: str = "auto",
    *,
    device: str | None = None,
    look_ahead: float | None = None,
    **settings: Any,
) -> Generator[Result, None, None]:
    """Segment a video file, a folder of frames or a TIFF stack, frame by frame.

    Each result has ``index`` (from 0), ``time`` (seconds), ``frame`` and ``mask``. The model is
    first fitted to ``look_ahead`` seconds, by default 30; 0 gives the causal masks of ``apply``.
    The other arguments are those of ``BackgroundSubtractor``. An input that cannot be used raises
    ``ProstError`` at once; damage further on gives a ``UserWarning``, and the frames that are left.
    """
    from prost.subtractor import BackgroundSubtractor

    subtractor = BackgroundSubtractor(preset, backend, device=device, **settings)
    ahead = LookAhead(subtractor, look_ahead)
    source = open_source(path)

    def results() -> Generator[Result, None, None]:
        with source:
            try:
                ahead.start(lambda: open_source(path))
                yield from process(source, subtractor, ahead=ahead)
            finally:
                for message in source.warnings:
                    warnings.warn(message, stacklevel=2)

    return results()


def process(
    source: Iterable[Frame],
    subtractor: Subtractor,
    *,
    read_ahead: bool = True,
    freeze: bool = False,
    roi: Region | None = None,
    background: bool = False,
    stats: RunStats | None = None,
    ahead: LookAhead | None = None,
) -> Generator[Result, None, None]:
    """The result of each frame. The model runs on the caller's thread.

    ``read_ahead`` decodes on another thread, which ends when the generator is closed; switch it off
    for a source that gives its newest frame. ``background`` fills ``Result.background``. The caller
    closes the source, after the generator.
    """
    stats = stats or RunStats()
    region = None
    takes_time = _takes_time(subtractor)
    with closing(_read_ahead(source) if read_ahead else (frame for frame in source)) as frames:
        for frame in ahead.after_cuts(frames) if ahead else frames:
            start = perf_counter()
            when: dict[str, Any] = {"time": frame.time} if takes_time else {}
            mask = subtractor.apply(frame.image, learningRate=0 if freeze else -1, **when)
            stats.model_seconds += perf_counter() - start
            stats.frames += 1
            if roi is not None:
                if region is None or region.shape != mask.shape:
                    region = _region_mask(roi, mask.shape)
                mask = mask & region
            yield Result(
                frame.index,
                frame.time,
                frame.duration,
                frame.image,
                mask,
                bool(getattr(subtractor, "scene_changed", False)),
                subtractor.getBackgroundImage() if background else None,
                packets=frame.packets,
            )


def run(
    source: Iterable[Frame],
    subtractor: Subtractor,
    sinks: Sequence[Sink],
    *,
    read_ahead: bool = True,
    freeze: bool = False,
    roi: Region | None = None,
    on_result: Callable[[Result], object] | None = None,
    stop: threading.Event | None = None,
    stats: RunStats | None = None,
    ahead: LookAhead | None = None,
    backlog: int = QUEUE_FRAMES,
) -> RunStats:
    """Give every result to every sink, each on a thread of its own, and close the sinks.

    An error in any stage ends the run and is raised, once the other sinks have finished their
    files. A sink with a true ``needs_background`` gets ``Result.background``. On the caller's
    thread, between two calls of the model, a sink's ``prepare`` may add to the result before any
    sink gets it, and then ``on_result`` is called.

    Setting ``stop`` ends the run cleanly. Pass ``stats`` to have the figures after an error too.
    The model waits once a sink is ``backlog`` frames behind. The caller closes the source.
    """
    stats = stats or RunStats()
    start = perf_counter()
    results = process(
        source,
        subtractor,
        read_ahead=read_ahead,
        freeze=freeze,
        roi=roi,
        background=any(getattr(sink, "needs_background", False) for sink in sinks),
        stats=stats,
        ahead=ahead,
    )
    preparations = [sink.prepare for sink in sinks if hasattr(sink, "prepare")]
    try:
        with ExitStack() as stack:
            writers = [stack.enter_context(_SinkThread(sink, backlog)) for sink in sinks]
            for result in stack.enter_context(closing(results)):
                for prepare in preparations:
                    result = prepare(result)
                for writer in writers:
                    writer.put(result)
                if on_result is not None:
                    on_result(result)
                if stop is not None and stop.is_set():
                    stats.stopped = True
                    break
                for writer in writers:
                    writer.check()
    finally:
        stats.seconds = perf_counter() - start
    return stats


def _takes_time(subtractor: Subtractor) -> bool:
    try:
        return "time" in inspect.signature(subtractor.apply).parameters
    except ValueError:  # OpenCV's own have no signature
        return False


def _region_mask(roi: Region, shape: tuple[int, int]) -> np.ndarray:
    inside = (roi(shape) if callable(roi) else roi) != 0
    return cv2.resize(inside * np.uint8(255), shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)


def _read_ahead(source: Iterable[Frame]) -> Generator[Frame, None, None]:
    ready: queue.Queue[Frame | BaseException | None] = queue.Queue(QUEUE_FRAMES)
    unwanted = threading.Event()

    def read() -> None:
        try:
            for frame in source:
                ready.put(frame)
                if unwanted.is_set():
                    return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    reader = threading.Thread(target=read, name="prost-read", daemon=True)
    reader.start()
    try:
        while (item := ready.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        unwanted.set()
        with suppress(queue.Empty):  # make room for the one item that the reader may still put
            while True:
                ready.get_nowait()
        reader.join()


class _SinkThread:
    """Feeds a sink through a bounded queue. Leaving the context drains it and closes the sink."""

    def __init__(self, sink: Sink, backlog: int) -> None:
        self._sink = sink
        self._waiting: queue.Queue[Result | None] = queue.Queue(backlog)
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._write, name="prost-write", daemon=True)

    def __enter__(self) -> "_SinkThread":
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        self._waiting.put(None)
        self._thread.join()
        if kind is None:
            self.check()

    def put(self, result: Result) -> None:
        self._waiting.put(result)

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def _write(self) -> None:
        if self._waiting.maxsize > QUEUE_FRAMES:  # it may fall behind, so the model comes first
            give_way()
        # After an error the queue is still emptied, so that `put` never blocks for good.
        while (result := self._waiting.get()) is not None:
            if self._error is None:
                self._attempt(self._sink.write, result)
        self._attempt(self._sink.close)

    def _attempt(self, step: Callable[..., None], *arguments: Result) -> None:
        try:
            step(*arguments)
        except BaseException as error:
            self._error = self._error or error
