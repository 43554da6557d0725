"""Tracks and events from a program's own frames and masks."""

import math
import numbers
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from prost.errors import InputError
from prost.events.options import Recording
from prost.events.stage import TrackingStage
from prost.labels.pretrained import asking_at_once
from prost.library.arguments import (
    LabelLike,
    NamesLike,
    PlacesLike,
    RegionLike,
    number,
    region_of,
    tracking_options,
)
from prost.model.images import checked_image, is_tensor, on_host
from prost.objects import Crossing, Event, Position, TrackedObject, Visit
from prost.video.frames import Evidence, Result
from prost.video.source import DEFAULT_FRAME_RATE

_SHADOW = 127  # in the masks of MOG2, KNN and prost


class Tracked(NamedTuple):
    """What one frame brings."""

    objects: tuple[TrackedObject, ...]  # largest first
    events: tuple[Event, ...]  # that start or end with it
    visits: tuple[Visit, ...]  # the same
    crossings: tuple[Crossing, ...]
    positions: tuple[Position, ...]  # that are now final, which may be of earlier frames


class Tracker:
    """Follows the objects in the masks of any background subtractor. Use one for each camera.

    Args:
        fps: The rate of frames that come without a ``time``.
        roi, exclude: Objects are followed everywhere, and reported only within the region.
        any_motion: Confirm every track at once, however small or brief.
        min_size: The smallest object, in pixels, or as text such as ``"0.5%"`` of the frame.
        min_length: Least seconds of motion in an event.
        max_gap: Longest pause within an event.
        max_still: Seconds for which an object that does not move holds its event; None for ever.
        zones, lines: By name, each zone's region and each line's two points; or a file of both.
        anchor: The point of an object that counts there: ``"centre"`` or ``"foot"``.
        positions: List each track's place in each frame.
        scale: For positions' speeds in real units, such as ``"420px=50cm"``.
        label: Name each track: True, a model's name or folder, or a callable from a crop to labels.
        only, ignore: The labels that make events and counts, or that make none.
    """

    def __init__(
        self,
        *,
        fps: float = DEFAULT_FRAME_RATE,
        roi: RegionLike = None,
        exclude: RegionLike = None,
        any_motion: bool = False,
        min_size: float | str | None = None,
        min_length: float | None = None,
        max_gap: float = Recording.max_gap,
        max_still: float | None = Recording.max_still,
        zones: PlacesLike = None,
        lines: PlacesLike = None,
        anchor: str = Recording.anchor,
        positions: bool = False,
        scale: str | None = None,
        label: LabelLike = None,
        only: NamesLike = None,
        ignore: NamesLike = None,
    ) -> None:
        keywords = dict(locals())
        self._duration = 1 / number("fps", fps, positive=True)
        self._region = region_of(roi, exclude)
        options, places = tracking_options(keywords)
        asker = asking_at_once(options.labelling)
        self._stage = TrackingStage(options, places=places, asker=asker)
        self._places = places
        self._time: float | None = None
        self._has_warned = False

    @property
    def ignored(self) -> Mapping[str, int]:
        """How many tracks have been set aside, by the reason."""
        return MappingProxyType(self._stage.ignored()["reasons"])

    def update(
        self, frame: Any, mask: Any, time: float | None = None, *, probability: Any = None
    ) -> Tracked:
        """Take the next frame and its mask. Neither is changed or kept.

        Args:
            frame: As for ``BackgroundSubtractor.apply``.
            mask: (height, width). Foreground is 255 or True, or 1 in a mask of 0 and 1.
            time: The frame's, in seconds from any start.
            probability: Of foreground, like the mask, from 0 to 1. Without it confidences are 1.
        """
        image = on_host(checked_image(frame))[..., :3]
        image = image[..., 0] if image.shape[2] == 1 else image
        foreground = self._foreground(_plane("mask", mask, image.shape))
        if probability is not None:
            probability = _plane("probability", probability, image.shape).astype(
                np.float32, copy=False
            )
        evidence = Evidence(foreground, self._region.mask(image.shape), probability)
        if self._places and self._time is None:
            for message in self._region.warnings(self._places.fit(image.shape)):
                warnings.warn(message, stacklevel=2)
        now = self._advance(time)
        index = self._stage.last_index + 1
        result = self._stage.update(
            Result(index, now, self._duration, image, foreground, evidence=evidence)
        )
        return Tracked(
            result.objects, result.events, result.visits, result.crossings, result.positions
        )

    def finish(self) -> Tracked:
        """End all tracks, as after the last frame, and with them the event and the visits."""
        return Tracked((), self._stage.finish(), *self._stage.take_rest())

    def _foreground(self, mask: np.ndarray) -> np.ndarray:
        """In uint8, where only 255 is an object."""
        highest = mask.max()
        if 1 < highest < 255 and highest != _SHADOW and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"The mask's highest value is {highest:g}, so none of it is foreground. "
                "Foreground is 255, True, or 1 in a mask of 0 and 1.",
                stacklevel=3,
            )
        if mask.dtype == np.uint8 and highest != 1:
            return mask
        return np.asarray((mask >= 255 if highest > 1 else mask > 0.5) * np.uint8(255))

    def _advance(self, time: float | None) -> float:
        last = self._time
        if time is None:
            time = 0.0 if last is None else last + self._duration
        elif not (isinstance(time, numbers.Real) and math.isfinite(time)):
            raise InputError(f"A frame's time must be a number of seconds, not {time!r}.")
        elif last is not None and time < last:
            raise InputError(
                f"The frame's time, {time:g}, is before the last one's, {last:g}. "
                "Use a new Tracker for another video."
            )
        elif last is not None and time > last:  # a gap does not lengthen the frame after it
            first = self._stage.last_index == 0
            self._duration = float(time - last if first else min(time - last, 2 * self._duration))
        self._time = float(time)
        return self._time


def _plane(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    if not (isinstance(given, np.ndarray) or is_tensor(given)):
        raise InputError(
            f"The {name} must be a NumPy array or a tensor, not {type(given).__name__}."
        )
    plane = on_host(given)
    if plane.shape not in (shape[:2], (*shape[:2], 1)) or plane.dtype.kind not in "buif":
        raise InputError(
            f"The {name} is {plane.dtype} of shape {plane.shape}. "
            f"It must be numbers, of the frame's height and width: {shape[:2]}."
        )
    if plane.dtype.kind == "f" and not np.isfinite(plane).all():
        raise InputError(f"The {name} holds NaN or infinity.")
    return plane.reshape(shape[:2])
