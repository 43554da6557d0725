"""Fitting a source's frames to the model, and to the timeline of earlier runs."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import cv2

from prost.errors import InputError
from prost.events.shapes import same_proportions
from prost.live.model import SteeredModel
from prost.video.frames import Frame
from prost.video.packets import shifted
from prost.video.realtime import LiveSource
from prost.video.source import MAX_SIDE

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor


def result_shape(
    source: LiveSource, subtractor: "BackgroundSubtractor", size: tuple[int, int] | None
) -> tuple[int, ...]:
    """The shape of results: the source's, or ``size``, unless a loaded model has its own."""
    shape = source.frame_shape if size is None else (size[1], size[0], *source.frame_shape[2:])
    if max(shape) > MAX_SIDE:
        raise InputError(
            f"{source.name}: its frames are {_describe(shape)}, and a side may have at most "
            f"{MAX_SIDE} pixels. Set --size."
        )
    if (learned := subtractor.frame_shape) is None:
        return shape
    if not _fits(learned, shape):
        raise InputError(
            f"{source.name}: the saved model is for {_describe(learned)} frames, and these are "
            f"{_describe(shape)}. Leave out --load-model, or set --size."
        )
    return learned


def result_aspect(source: LiveSource, shape: tuple[int, ...]) -> float:
    """The pixel aspect at which results of that ``shape`` show what a player does."""
    if source.pixel_aspect == 1:  # a --size of other proportions is then meant to stretch
        return 1.0
    return source.pixel_aspect * source.frame_shape[1] / source.frame_shape[0] * shape[0] / shape[1]


def fitted_frames(
    source: LiveSource,
    model: SteeredModel,
    shape: tuple[int, ...],
    say: Callable[[str, str], None],
) -> Iterator[Frame]:
    """The source's frames, at ``shape`` for as long as they fit it."""
    last = source.frame_shape
    for frame in source:
        if (new := frame.image.shape) != last:
            change = f"{source.name}: the frames are now {_describe(new)}"
            if _fits(new, last):
                say("size_change", f"{change}. Results keep their size.")
            elif model.frozen:
                raise InputError(f"{change}, which the frozen model does not fit. Train anew.")
            else:
                say("size_change", f"{change}. Learning starts again.")
                model.reset()
                shape = new
            last = new
        if new != shape:
            image = cv2.resize(frame.image, shape[1::-1], interpolation=cv2.INTER_AREA)
            frame = dataclasses.replace(frame, image=image)
        yield frame


def later(frame: Frame, frames: int, seconds: float) -> Frame:
    index, time, packets = frame.index + frames, frame.time + seconds, frame.packets
    return dataclasses.replace(frame, index=index, time=time, packets=shifted(packets, seconds))


def _fits(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    return len(shape) == len(other) and same_proportions(shape, other)


def _describe(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}x{shape[0]}{' grey' if len(shape) == 2 else ''}"
