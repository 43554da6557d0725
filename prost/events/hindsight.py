"""Holding a file's results back, so that each has its tracks' numbers from their first frames."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Protocol

from prost.events.measuring import Findings, FindingsQueue
from prost.objects import Event, TrackedObject
from prost.tracking.identities import FrameObjects
from prost.video.frames import Result


class Stage(Protocol):
    def update(self, result: Result) -> Result: ...
    def listed(self, frame: FrameObjects) -> tuple[TrackedObject, ...]: ...
    def finish(self) -> tuple[Event, ...]: ...
    def take_rest(self) -> Findings: ...


def hold_for_verdicts(
    stage: Stage, results: Iterator[Result], held_bytes: float
) -> Generator[Result, None, None]:
    held: deque[Result] = deque()
    findings, error = FindingsQueue(), None

    def release(*, is_last: bool = False) -> Result:
        result = held.popleft()
        due = findings.until(math.inf if is_last else result.time)._asdict()
        return replace(result, objects=stage.listed(result.scene.frame), **due)

    try:
        for result in map(stage.update, results):
            held.append(result)
            findings.add(Findings(result.visits, result.crossings, result.positions))
            pictures = result.frame, result.mask, result.background, result.probability
            room = held_bytes / sum(each.nbytes for each in pictures if each is not None)
            scene = result.scene
            unnamed = scene.naming and scene.naming.held_since < math.inf
            may_be_last = bool(scene.event or scene.measuring or unnamed)
            while len(held) > may_be_last and (
                held[0].time < result.scene.undecided or len(held) > room
            ):
                yield release()
    except Exception as caught:  # it must not cost the frames before it
        error = caught
    finally:
        last = stage.finish()
    if last and held:
        held[-1] = replace(held[-1], events=held[-1].events + last)
        held[-1] = replace(held[-1], scene=held[-1].scene._replace(event=None))
    findings.add(stage.take_rest())
    while held:
        yield release(is_last=len(held) == 1)
    if error is not None:
        raise error
