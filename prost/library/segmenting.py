"""A whole video in one call."""

import logging
import math
import os
import warnings
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any

from prost.ahead import LookAhead
from prost.errors import SettingsError
from prost.events.options import Recording
from prost.events.stage import HELD_BYTES, TrackingStage
from prost.individuals.study import ArenaSegmenter, Study, StudyObserver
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
from prost.library.sources import open_any
from prost.pipeline import Extras, Segmenter, process
from prost.subtractor import BackgroundSubtractor
from prost.video.frames import Result
from prost.video.source import Reading

if TYPE_CHECKING:
    from prost.settings import Settings

_NO_SOURCE: Any = object()


def segment(
    source: str | os.PathLike[str] | Iterable[Any] = _NO_SOURCE,
    preset: "str | Settings" = "default",
    backend: str = "auto",
    *,
    device: str | None = None,
    look_ahead: float | None = None,
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    stream: int | None = None,
    channel: int | str | None = None,
    slice: int | None = None,
    roi: RegionLike = None,
    exclude: RegionLike = None,
    tracks: bool = False,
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
    individuals: int | None = None,
    label: LabelLike = None,
    only: NamesLike = None,
    ignore: NamesLike = None,
    **settings: Any,
) -> Generator[Result, None, None]:
    """Segment a recording, a stream or an iterable of frames, from ``start`` to ``end`` seconds.

    Each result has ``index`` (from 0), ``time`` (seconds), ``frame`` and ``mask``; with ``tracks``
    also ``objects`` and ``events``, by the options of ``Tracker``, whose zones, lines, positions
    and labels imply ``tracks``. So do ``individuals``, the number of animals in an arena.

    On a recording or a list, the model is first fitted to ``look_ahead`` seconds, by default 30; 0
    gives the causal masks of ``apply``. The other arguments are those of ``BackgroundSubtractor``.
    An input that cannot be used raises ``ProstError`` at once; damage further on gives a
    ``UserWarning``, and the frames that are left.
    """
    keywords = dict(locals())
    if source is _NO_SOURCE and (source := settings.pop("path", _NO_SOURCE)) is _NO_SOURCE:
        raise TypeError("segment() needs a source: a path, a stream's address, or frames.")
    reading = Reading(number("start", start or 0), math.inf if end is None else number("end", end))
    channel = None if channel is None else str(channel)
    reading = reading._replace(retime=True, stream=stream, channel=channel, slice=slice)
    if reading.end <= reading.start:
        raise SettingsError("end must be later than start.")
    options, places = tracking_options(keywords)
    tracks = bool(tracks or places or options.positions or options.labelling)
    if not tracks and options != Recording():
        raise SettingsError("The options of tracks and events need tracks=True.")
    region = region_of(roi, exclude)
    subtractor = BackgroundSubtractor(preset, backend, device=device, **settings)
    ahead = LookAhead(subtractor, 0 if individuals else look_ahead)
    opened = open_any(source, None if fps is None else number("fps", fps, positive=True), reading)
    try:
        if opened.shape:
            for message in region.warnings(places.fit(opened.shape)):
                warnings.warn(message, stacklevel=2)
        if individuals and opened.reopen is None:
            raise SettingsError("individuals needs a file or a list, which is read three times.")
    except BaseException:
        opened.close()
        raise

    def results() -> Generator[Any, None, None]:
        try:
            yield
            ahead.start(opened.reopen)
            study = None
            if options.individuals and opened.reopen:
                sensitivity = subtractor.settings.sensitivity
                study = Study(opened.reopen, options.individuals, region.mask, sensitivity)
                for message in study.warnings():
                    warnings.warn(message[0].upper() + message[1:], stacklevel=2)
            masks = process(
                opened.frames,
                ArenaSegmenter(study)
                if study
                else Segmenter(subtractor, time_lapse=opened.is_time_lapse),
                read_ahead=opened.is_file,
                roi=region.mask,
                extras=Extras(details=tracks),
                ahead=ahead,
            )
            with closing(masks):
                held = HELD_BYTES if opened.reopen else 0
                if not tracks:
                    yield from masks
                    return
                stage = TrackingStage(
                    options,
                    places=places,
                    pixel_aspect=opened.pixel_aspect,
                    observer=StudyObserver(study) if study else None,
                    asker=None if opened.is_live else asking_at_once(options.labelling),
                )
                with closing(stage.with_hindsight(masks, held)) as tracked:
                    for result in tracked:
                        while stage.naming and stage.naming.notices:
                            warnings.warn(stage.naming.notices.popleft()[1], stacklevel=2)
                        yield result
                if ignored := stage.ignored()["message"]:
                    logging.getLogger("prost").info("%s", ignored)
        finally:
            opened.close()
            for message in opened.warnings:
                warnings.warn(message, stacklevel=2)

    next(started := results())  # or closing it before its first result would leave the source open
    return started
