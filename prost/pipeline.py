"""Source, subtractor, tracking, sinks: one pipeline for files and cameras."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from prost.ahead import LookAhead
from prost.subtractor import BackgroundSubtractor, frame_details
from prost.threads import give_way
from prost.video.frames import Evidence, Frame, Result, Sink

QUEUE_FRAMES = 3  # enough to even out the stages; a 4K frame takes 25 MB

# From a frame's (height, width) to a mask of that size that is 255 inside; None is everywhere.
RegionMask = Callable[[tuple[int, int]], np.ndarray | None]
# A stage yields every result that it takes, in order, and may delay some.
Stage = Callable[[Iterator[Result]], Generator[Result, None, None]]


class Subtractor(Protocol):
    """The part of OpenCV's interface that the pipeline needs."""

    def apply(self, image: Any, /, *, learningRate: float = ...) -> Any: ...

    def getBackgroundImage(self) -> Any: ...


@dataclass
class RunStats:
    frames: int = 0
    seconds: float = 0.0  # the whole run, reading and writing included
    model_seconds: float = 0.0  # in the model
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


@dataclass(frozen=True)
class Extras:
    """What results are to hold beside the mask. Each has its cost."""

    background: bool = False
    probability: bool = False
    details: bool = False  # the evidence for tracking, and what the model did with the frame


_PLAIN = Extras()


class Segmenter:
    """A subtractor, prost's or OpenCV's, as the stage that turns frames into results.

    In a ``time_lapse``, each frame counts as a second, or the model would take in objects at once.
    """

    def __init__(
        self, subtractor: Subtractor, *, frozen: bool = False, time_lapse: bool = False
    ) -> None:
        self._time_lapse = time_lapse
        self._subtractor, self.frozen = subtractor, frozen

    def segment(self, frame: Frame, extras: Extras) -> Result:
        model, rate = self._subtractor, self._learning_rate()
        more: dict[str, Any] = {}
        if isinstance(model, BackgroundSubtractor):
            time = frame.index if self._time_lapse else frame.time
            mask = model.apply(frame.image, learningRate=rate, time=time)
            more["scene_change"] = model.scene_changed
            if extras.probability:
                more["probability"] = model.probability()
            if extras.details:
                seen = frame_details(model)
                more["evidence"] = Evidence(
                    mask, None, seen.probability, seen.cell, seen.camera_step
                )
                more["camera_followed"], more["emptied"] = seen.followed, seen.emptied
        else:
            mask = model.apply(frame.image, learningRate=rate)
        if extras.background:
            more["background"] = model.getBackgroundImage()
        timing = frame.index, frame.time, frame.duration
        return Result(*timing, frame.image, mask, packets=frame.packets, **more)

    def _learning_rate(self) -> float:
        return 0 if self.frozen else -1


def process(
    source: Iterable[Frame],
    subtractor: Subtractor | Segmenter,
    *,
    read_ahead: bool = True,
    roi: RegionMask | None = None,
    extras: Extras = _PLAIN,
    stats: RunStats | None = None,
    ahead: LookAhead | None = None,
    stop: threading.Event | None = None,
) -> Generator[Result, None, None]:
    """The result of each frame, until ``stop`` is set. The model runs on the caller's thread.

    ``read_ahead`` decodes on another thread, which ends when the generator is closed; switch it off
    for a source that gives its newest frame. The caller closes the source, after the generator.
    """
    stats = stats or RunStats()
    model = subtractor if isinstance(subtractor, Segmenter) else Segmenter(subtractor)
    with closing(read_ahead_of(source) if read_ahead else (frame for frame in source)) as frames:
        for frame in ahead.after_cuts(frames) if ahead else frames:
            start = perf_counter()
            result = model.segment(frame, extras)
            stats.model_seconds += perf_counter() - start
            stats.frames += 1
            region = roi(result.mask.shape) if roi else None
            yield result if region is None else _clipped(result, region)
            if stop is not None and stop.is_set():
                stats.stopped = True
                return


def run(
    source: Iterable[Frame],
    subtractor: Subtractor | Segmenter,
    sinks: Sequence[Sink],
    *,
    read_ahead: bool = True,
    roi: RegionMask | None = None,
    extras: Extras = _PLAIN,
    stage: Stage | None = None,
    on_result: Callable[[Result], object] | None = None,
    stop: threading.Event | None = None,
    stats: RunStats | None = None,
    ahead: LookAhead | None = None,
    backlog: int = QUEUE_FRAMES,
) -> RunStats:
    """Give every result to every sink, each on a thread of its own, and close the sinks.

    An error in any stage ends the run and is raised, once the other sinks have finished their
    files. ``stage`` and then ``on_result`` run on the caller's thread, between calls of the model.

    Setting ``stop`` ends the run cleanly. Pass ``stats`` to have the figures after an error too.
    The model waits once a sink is ``backlog`` frames behind. The caller closes the source.
    """
    stats = stats or RunStats()
    start = perf_counter()
    results = process(
        source,
        subtractor,
        read_ahead=read_ahead,
        roi=roi,
        extras=extras,
        stats=stats,
        ahead=ahead,
        stop=stop,
    )
    try:
        with ExitStack() as stack:
            writers = [stack.enter_context(_SinkThread(sink, backlog)) for sink in sinks]
            stack.enter_context(closing(results))
            for result in stack.enter_context(closing(stage(results))) if stage else results:
                for writer in writers:
                    writer.put(result)
                if on_result is not None:
                    on_result(result)
                for writer in writers:
                    writer.check()
    finally:
        stats.seconds += perf_counter() - start
    return stats


def _clipped(result: Result, region: np.ndarray) -> Result:
    evidence = (result.evidence or Evidence(result.mask))._replace(region=region)
    probability = None if result.probability is None else result.probability * (region != 0)
    return replace(result, mask=result.mask & region, probability=probability, evidence=evidence)


def read_ahead_of(source: Iterable[Frame]) -> Generator[Frame, None, None]:
    """Its frames, read on a thread that ends when the generator is closed."""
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
