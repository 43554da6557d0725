"""One recording, from its first frame to its summary."""

import dataclasses
import functools
import hashlib
import json
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from prost import __version__, pipeline
from prost.ahead import LookAhead, Reopen
from prost.errors import InputError, OutputError, ProstError
from prost.events.label_files import CocoSink
from prost.events.maps import MapSink
from prost.events.options import Recording
from prost.events.page import PAGE, Footage, read_events, write_page
from prost.events.places import Places
from prost.events.recorder import SceneRecorder
from prost.events.scene import SceneOptions
from prost.events.stage import HELD_BYTES, TrackingStage
from prost.events.store import Store
from prost.individuals.study import SWAP_COLUMNS, ArenaSegmenter, Study, StudyObserver
from prost.labels.pretrained import asking_at_once, detector_for
from prost.output_folder import check_folder, claim_folder
from prost.recordings.origin import Origin, stamp_of
from prost.recordings.scan import choose_scan
from prost.run_files import FILES, SUMMARY, Summary, extras_for, picture_sinks
from prost.safe_files import write_csv, write_json
from prost.settings_files import load_settings
from prost.subtractor import BackgroundSubtractor
from prost.tracking.observer import warm_up as warm_up_tracking
from prost.video import open_source
from prost.video.frames import Result
from prost.video.joined import Joined
from prost.video.source import MAX_PEEKED_BYTES, STANDARD_INPUT, FileSource, Reading
from prost.video.time_of_day import TimeOfDay

Advance = Callable[[int], object]

# Options that are newer than the first release. At these values, its results are kept too.
_LATER_OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("recorded_at", "timezone", "stream", "channel", "slice")),
    **{name: [] for name in ("zones", "lines", "zone_files")},
    **{
        name: getattr(Recording, name)
        for name in ("max_still", "positions", "anchor", "count_interval", "scale", "individuals")
    },
    **{name: getattr(Recording, name) for name in ("labelling", "crops", "coco", "coco_interval")},
}
_FIRST_DEFAULTS = {"noise_floor": 0.008}  # those of the first release's settings that have changed


@contextmanager
def _no_progress(frames: int | None, label: str) -> Iterator[Advance]:
    yield lambda frames: None


@dataclass(frozen=True)
class Observer:
    """Whoever follows a run. ``running`` is entered once results are at stake."""

    progress: Callable[[int | None, str], AbstractContextManager[Advance]] = _no_progress
    warn: Callable[[str], object] = lambda warning: None
    running: Callable[[], AbstractContextManager[object]] = nullcontext
    stop: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to do with each recording. It can be sent to another process."""

    make_subtractor: Callable[[], BackgroundSubtractor]
    scene: SceneOptions
    kinds: Sequence[str]
    frame_rate: float | None = None
    look_ahead: float | None = None
    start: float = 0.0
    end: float = math.inf
    recorded_at: datetime | None = None
    zone: tzinfo | None = None
    parts: Mapping[str, Any] = field(default_factory=dict)  # the stream, channel and slice
    join: bool = False
    overwrite: bool = False
    resume: bool = False
    protected: Sequence[Path] = ()  # inputs, which results must not replace

    def run(self, paths: Sequence[Path], folder: Path, observer: Observer) -> dict[str, Any]:
        """Segment the files of one recording, and return the summary. A kept one has ``kept``.

        The caller holds the folder's lock.
        """
        subtractor = self.make_subtractor()
        origin = Origin.of(paths, self._choices(subtractor))
        fingerprint = self._fingerprint(origin)
        if self.resume and (earlier := Origin.read(folder)):
            now = _with_defaults_of(earlier, origin)
            _check_resumable(earlier, now, paths, folder)
            if kept := _finished(folder, self._fingerprint(now), observer):
                if earlier.paths != now.paths:
                    moved = dataclasses.replace(now, options=earlier.options)
                    _follow_move(kept, earlier, moved, folder)
                return kept | {"kept": True}
        overwrite = self.may_overwrite(folder)
        reading = Reading(
            self.start,
            self.end,
            self.scene.recording.clips,
            observer.stop,
            retime=True,
            zone=self.zone,
            **self.parts,
        )
        with self._open(paths, reading) as source:
            # All that can refuse the job comes before earlier results are removed.
            self._check_fit(subtractor, source)
            roi = self.scene.region(source.frame_shape)
            places = self.scene.places()
            places.fit(source.frame_shape)
            check_folder(folder, FILES, overwrite=overwrite, inputs=self.protected)
            if labelling := self.scene.recording.labelling:
                detector_for(labelling)
            if not self.scene.recording.individuals:
                subtractor.warm_up()
            if self.scene.recording.names():
                warm_up_tracking()
            with observer.running():
                claim_folder(folder, FILES, overwrite=overwrite, inputs=self.protected)
                origin.write(folder)
                seconds = 0 if self.scene.recording.individuals else self.look_ahead
                summary = Summary(source, subtractor, LookAhead(subtractor, seconds))
                summary.time_of_day = TimeOfDay.of(source, self.zone, self.recorded_at)
                if summary.time_of_day is None and (self.zone or any(source.dates.values())):
                    source.warn("its start has no time of day. Give one with --recorded-at.")
                extra = self._options() | {"fingerprint": fingerprint}
                try:
                    self._segment(paths, source, subtractor, roi, places, folder, summary, observer)
                    self.scene.save(subtractor)
                    if self.scene.recording.events:
                        _write_page(summary.record() | extra, folder)
                except ProstError as error:
                    summary.error = str(error)
                    with suppress(OutputError):  # the first error is the one to report
                        write_json(folder / SUMMARY, summary.record() | extra)
                    raise
                finally:
                    for warning in source.warnings:
                        observer.warn(warning)
                write_json(folder / SUMMARY, record := summary.record() | extra)
        return record

    def may_overwrite(self, folder: Path) -> bool:
        """Going on with a run replaces no results of another command. ``run`` checks the rest."""
        return self.overwrite or (self.resume and Origin.read(folder) is not None)

    def _open(self, paths: Sequence[Path], reading: Reading) -> FileSource:
        if self.join:
            return Joined(paths, self.frame_rate, reading)
        return open_source(paths[0], self.frame_rate, reading)

    def _segment(
        self,
        paths: Sequence[Path],
        source: FileSource,
        subtractor: BackgroundSubtractor,
        roi: np.ndarray | None,
        places: Places,
        folder: Path,
        summary: Summary,
        observer: Observer,
    ) -> None:
        if not (self.kinds or places):
            source.scan(choose_scan(source, subtractor.settings, self.scene))
        ahead, name = summary.ahead, source.path.name
        study = None
        if count := self.scene.recording.individuals:
            study = Study(
                lambda: self._open(paths, source.reading._replace(packets=False)),
                *(count, lambda shape: roi, subtractor.settings.sensitivity),
                lambda label: observer.progress(source.frames_in_span(), f"{name}, {label}"),
                observer.stop,
            )
            summary.individuals = study.record()
            for warning in () if observer.stop.is_set() else study.warnings():
                source.warn(warning)
            write_csv(folder / "swaps.csv", SWAP_COLUMNS, study.swaps())
        else:
            with observer.progress(ahead.frames_in(source), f"{name}, looking ahead") as advance:
                ahead.start(self._reopener(paths, source, ahead), lambda: advance(1), observer.stop)
        sinks = picture_sinks(
            self.kinds, folder, source.frame_rate, source.pixel_aspect, source.longest_pause
        )
        stage = None
        if (recording := self.scene.recording).names():
            summary.tracking = TrackingStage(
                recording,
                source.frame_shape,
                places=places,
                pixel_aspect=source.pixel_aspect,
                observer=StudyObserver(study) if study else None,
                asker=asking_at_once(recording.labelling),
            )
            # Only the overlay needs its frames to wait for verdicts.
            held = HELD_BYTES if "overlay" in self.kinds else 0
            stage = functools.partial(summary.tracking.with_hindsight, held_bytes=held)
            store = Store(folder)
            sinks.append(
                SceneRecorder(
                    store,
                    source.frame_rate,
                    recording,
                    pixel_aspect=source.pixel_aspect,
                    locate=source.locate,
                    time_of_day=summary.time_of_day,
                    zoned=bool(places),
                )
            )
            if recording.coco:
                sinks.append(CocoSink(folder / "coco", recording.coco_interval))
            if recording.events:
                sinks.append(MapSink(folder, recording.anchor, source.pixel_aspect))
        with observer.progress(source.frames_in_span(), name) as advance:

            def on_result(result: Result) -> None:
                advance(summary.add(result))

            pipeline.run(
                source,
                ArenaSegmenter(study)
                if study
                else pipeline.Segmenter(
                    subtractor, frozen=self.scene.freeze, time_lapse=source.is_time_lapse
                ),
                sinks,
                roi=roi,
                extras=extras_for(self.kinds),
                stage=stage,
                on_result=on_result,
                stop=observer.stop,
                stats=summary.stats,
                ahead=ahead,
            )

    def _reopener(
        self, paths: Sequence[Path], source: FileSource, ahead: LookAhead
    ) -> Reopen | None:
        if STANDARD_INPUT in paths:
            return None
        if source.bytes_in(ahead.seconds) < MAX_PEEKED_BYTES:  # then nothing is decoded twice
            return lambda: nullcontext(source.peek())

        def reopen() -> FileSource:
            second = self._open(paths, source.reading._replace(packets=False))
            second.scan(source.scanning)
            return second

        return reopen

    def _check_fit(self, subtractor: BackgroundSubtractor, source: FileSource) -> None:
        def describe(shape: tuple[int, ...]) -> str:
            return f"{shape[1]}x{shape[0]} {'grey' if len(shape) == 2 else 'colour'}"

        if subtractor.frame_shape is not None and subtractor.frame_shape != source.frame_shape:
            raise InputError(
                f"{source.name}: its frames are {describe(source.frame_shape)}, but the model "
                f"{self.scene.load_model} is for {describe(subtractor.frame_shape)}. "
                "Train one on this camera with --save-model."
            )

    def _options(self) -> dict[str, Any]:
        return {
            "written": [
                *self.kinds,
                *self.scene.recording.names(),
                *["counts"] * self.scene.has_places,
            ],
            "scene": self.scene.summary(),
        }

    def _choices(self, subtractor: BackgroundSubtractor) -> dict[str, Any]:
        """All options that shape the results, the same from any working directory."""
        scene = self.scene
        zones = [zone.partition("=") for zone in scene.zones]
        choices = scene.summary() | {
            "roi": list(map(_region, scene.roi)),
            "exclude": list(map(_region, scene.exclude)),
            "zones": [name + _region(region) for name, _, region in zones],
            "zone_files": [_region(str(file)) for file in scene.places().files],
            "load_model": scene.load_model and os.path.realpath(scene.load_model),
            "save_model": scene.save_model and os.path.realpath(scene.save_model),
            "write": sorted(self.kinds),
            "fps": self.frame_rate,
            "look_ahead": self.look_ahead,
            "join": self.join,
            "start": self.start,
            "end": self.end,
            "recorded_at": self.recorded_at and self.recorded_at.isoformat(),
            "timezone": self.zone and str(self.zone),
            **self.parts,
            **dataclasses.asdict(subtractor.settings),
        }
        return dict(json.loads(json.dumps(choices)))  # as they are read back

    def _fingerprint(self, origin: Origin) -> str:
        """Changes with the options, and with any input, by its size and time."""
        model = self.scene.load_model and stamp_of([self.scene.load_model])
        usual = _LATER_OPTIONS | {"brief_events": origin.options["brief_events"]}
        options = {k: v for k, v in origin.options.items() if k not in usual or v != usual[k]}
        facts = [options, origin.stamp, model, __version__]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def read_summary(folder: Path) -> dict[str, Any] | None:
    """That of an earlier job in ``folder``."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and "fingerprint" in summary:
            return summary
    return None


def _region(given: str) -> str:
    """A file by its content, and a polygon as it is."""
    with suppress(OSError, ValueError):
        if Path(given).is_file():
            with Path(given).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return given


def _with_defaults_of(earlier: Origin, now: Origin) -> Origin:
    """A default that has changed since the earlier run is not another option of the user's."""
    defaults = dataclasses.asdict(load_settings())
    unchanged = {
        name: value
        for name, value in _FIRST_DEFAULTS.items()
        if (earlier.options.get(name), now.options[name]) == (value, defaults[name])
    }
    is_first_release = "brief_events" not in earlier.options
    return dataclasses.replace(now, options=now.options | unchanged) if is_first_release else now


def _check_resumable(earlier: Origin, now: Origin, paths: Sequence[Path], folder: Path) -> None:
    """Raise unless doing it again would bring back all that the folder holds."""
    remedy = "another folder, or replace them with --overwrite instead of --resume."
    if not earlier.is_within(paths):
        if not os.path.exists(paths[0]):  # noqa: PTH110, which never raises
            open_source(paths[0]).close()  # for its error
        cause = f"another recording, {earlier.paths[0]}"
        if earlier.paths[0] == now.paths[0]:
            cause = f"{paths[0]} from before the recording was changed"
        raise OutputError(f"{folder}: holds the results of {cause}. Choose {remedy}")
    # Another version may know other options.
    before = now.options | _LATER_OPTIONS | earlier.options
    if other := [key for key, value in now.options.items() if before[key] != value]:
        raise OutputError(
            f"{folder}: its results were made with other options: {', '.join(other)}. "
            f"Give the same ones, choose {remedy}"
        )


def _finished(folder: Path, fingerprint: str, observer: Observer) -> dict[str, Any] | None:
    """The summary of results that can be kept."""
    summary = read_summary(folder)
    if summary is None or summary["status"] not in ("complete", "damaged"):
        return None
    if summary["fingerprint"] != fingerprint:
        observer.warn(
            f"{folder}: the recording's size or time, the loaded model or the version of prost "
            "has changed, so its results are made again."
        )
        return None
    for warning in summary["warnings"]:
        observer.warn(warning)
    return summary


def _follow_move(summary: dict[str, Any], earlier: Origin, now: Origin, folder: Path) -> None:
    moved = dict(zip(earlier.paths, now.paths, strict=False))
    for file in summary["files"]:
        file["path"] = moved.get(file["path"], file["path"])
    write_json(folder / SUMMARY, summary)
    if "events" in summary["written"]:
        _write_page(summary, folder)
    now.write(folder)


def _write_page(summary: dict[str, Any], folder: Path) -> None:
    footage = Footage.of(summary, folder)
    write_page(folder / PAGE, footage.name, [(footage, read_events(folder))])
