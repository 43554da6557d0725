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
from typing import Any, NamedTuple

from prost import pipeline
from prost.ahead import LookAhead, Reopen
from prost.errors import InputError, OutputError, ProstError
from prost.events.dates import Dates
from prost.events.label_files import CocoSink
from prost.events.maps import MapSink
from prost.events.places import Places
from prost.events.recorder import SceneRecorder
from prost.events.roi import Region
from prost.events.scene import SceneOptions
from prost.events.stage import HELD_BYTES, TrackingStage
from prost.events.store import Store
from prost.individuals.study import SWAP_COLUMNS, ArenaSegmenter, Study, StudyObserver
from prost.labels.pretrained import asking_at_once, detector_for
from prost.output_folder import check_folder, claim_folder
from prost.recordings.origin import Origin
from prost.recordings.resuming import fingerprint_of, kept_summary
from prost.recordings.scan import choose_scan
from prost.recordings.summary import RecordingSummary, write_events_page
from prost.run_files import FILES, extras_for, picture_sinks
from prost.safe_files import write_csv
from prost.subtractor import BackgroundSubtractor
from prost.tracking.observer import warm_up as warm_up_tracking
from prost.video import open_source
from prost.video.frames import Result, Sink
from prost.video.joined import Joined
from prost.video.source import MAX_PEEKED_BYTES, STANDARD_INPUT, FileSource, Reading
from prost.video.time_of_day import TimeOfDay

Advance = Callable[[int], object]


@contextmanager
def _no_progress(frames: int | None, label: str) -> Iterator[Advance]:
    yield lambda frames: None


@dataclass(frozen=True)
class Reporter:
    """Where progress and warnings go. ``running`` is entered before the folder is changed."""

    progress: Callable[[int | None, str], AbstractContextManager[Advance]] = _no_progress
    warn: Callable[[str], object] = lambda warning: None
    running: Callable[[], AbstractContextManager[object]] = nullcontext
    stop: threading.Event = field(default_factory=threading.Event)


class _Run(NamedTuple):
    """What a job has opened for one recording."""

    paths: Sequence[Path]
    source: FileSource
    subtractor: BackgroundSubtractor
    ahead: LookAhead
    region: Region
    places: Places
    folder: Path
    summary: RecordingSummary
    reporter: Reporter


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

    def run(self, paths: Sequence[Path], folder: Path, reporter: Reporter) -> dict[str, Any]:
        """Segment the files of one recording, and return the summary. A kept one has ``kept``.

        The caller holds the folder's lock.
        """
        subtractor = self.make_subtractor()
        origin = Origin.of(paths, self._choices(subtractor))
        if self.resume and (kept := kept_summary(origin, paths, folder, reporter.warn)):
            return kept | {"kept": True}
        overwrite = self.may_overwrite(folder)
        reading = Reading(
            self.start,
            self.end,
            self.scene.recording.clips,
            reporter.stop,
            retime=True,
            zone=self.zone,
            **self.parts,
        )
        with self._open(paths, reading) as source:
            # All that can refuse the job comes before earlier results are removed.
            self._check_fit(subtractor, source)
            region, places = self.scene.region(source.frame_shape), self.scene.places()
            for warning in region.warnings(places.fit(source.frame_shape)):
                source.note(warning)
            check_folder(folder, FILES, overwrite=overwrite, inputs=self.protected)
            self._warm_up(subtractor)
            with reporter.running():
                claim_folder(folder, FILES, overwrite=overwrite, inputs=self.protected)
                origin.write(folder)
                ahead = LookAhead(
                    subtractor, 0 if self.scene.recording.individuals else self.look_ahead
                )
                options = self._options() | {"fingerprint": fingerprint_of(origin)}
                summary = RecordingSummary(source, subtractor, ahead, options)
                summary.time_of_day = TimeOfDay.of(source, self.zone, self.recorded_at)
                if summary.time_of_day is None and (self.zone or any(source.dates.values())):
                    source.warn("its start has no time of day. Give one with --recorded-at.")
                try:
                    self._segment(
                        _Run(
                            paths,
                            source,
                            subtractor,
                            ahead,
                            region,
                            places,
                            folder,
                            summary,
                            reporter,
                        )
                    )
                    self.scene.save(subtractor)
                    if self.scene.recording.events:
                        write_events_page(summary.record(), folder)
                except ProstError as error:
                    summary.error = str(error)
                    with suppress(OutputError):  # the first error is the one to report
                        summary.write(folder)
                    raise
                finally:
                    for warning in source.warnings:
                        reporter.warn(warning)
                return summary.write(folder)

    def may_overwrite(self, folder: Path) -> bool:
        """``--resume`` may replace only the results of an earlier job. ``run`` checks which."""
        return self.overwrite or (self.resume and Origin.read(folder) is not None)

    def _open(self, paths: Sequence[Path], reading: Reading) -> FileSource:
        if self.join:
            return Joined(paths, self.frame_rate, reading)
        return open_source(paths[0], self.frame_rate, reading)

    def _warm_up(self, subtractor: BackgroundSubtractor) -> None:
        recording = self.scene.recording
        if recording.labelling:
            detector_for(recording.labelling)
        if not recording.individuals:
            subtractor.warm_up()
        if recording.names():
            warm_up_tracking()

    def _segment(self, run: _Run) -> None:
        source, ahead, summary, reporter = run.source, run.ahead, run.summary, run.reporter
        if not (self.kinds or run.places):
            source.scan(choose_scan(source, run.subtractor.settings, self.scene))
        study = self._study(run)
        if study is not None:
            segmenter: pipeline.Segmenter = ArenaSegmenter(study)
        else:
            label = f"{source.path.name}, looking ahead"
            with reporter.progress(ahead.frames_in(source), label) as advance:
                reopen = self._reopener(run.paths, source, ahead)
                ahead.start(reopen, lambda: advance(1), reporter.stop)
            segmenter = pipeline.Segmenter(
                run.subtractor, frozen=self.scene.freeze, time_lapse=source.is_time_lapse
            )
        timing = source.frame_rate, source.pixel_aspect, source.longest_pause
        sinks = list(picture_sinks(self.kinds, run.folder, *timing).values())
        stage = None
        if self.scene.recording.names():
            stage = self._tracking_stage(run, study)
            sinks += self._scene_sinks(run)
        with reporter.progress(source.frames_in_span(), source.path.name) as advance:

            def on_result(result: Result) -> None:
                before = summary.frames_covered
                summary.add(result)
                advance(summary.frames_covered - before)

            pipeline.run(
                *(source, segmenter, sinks),
                roi=run.region.mask,
                extras=extras_for(self.kinds),
                stage=stage,
                on_result=on_result,
                stop=reporter.stop,
                stats=summary.stats,
                ahead=ahead,
            )

    def _study(self, run: _Run) -> Study | None:
        """Follow the individuals through the whole recording, if there are any."""
        source, reporter = run.source, run.reporter
        if not (count := self.scene.recording.individuals):
            return None
        study = Study(
            lambda: self._open(run.paths, source.reading._replace(packets=False)),
            *(count, run.region.mask, run.subtractor.settings.sensitivity),
            lambda task: reporter.progress(source.frames_in_span(), f"{source.path.name}, {task}"),
            reporter.stop,
        )
        run.summary.individuals = study.record()
        for warning in () if reporter.stop.is_set() else study.warnings():
            source.warn(warning)
        dates = Dates(time_of_day=run.summary.time_of_day)
        rows = ((*row, *dates.span(row[2], row[3]).values()) for row in study.swaps())
        write_csv(run.folder / "swaps.csv", SWAP_COLUMNS + dates.span_columns, rows)
        return study

    def _tracking_stage(self, run: _Run, study: Study | None) -> pipeline.Stage:
        run.summary.tracking = tracking = TrackingStage(
            self.scene.recording,
            run.source.frame_shape,
            places=run.places,
            pixel_aspect=run.source.pixel_aspect,
            observer=StudyObserver(study) if study else None,
            asker=asking_at_once(self.scene.recording.labelling),
        )
        # Only the overlay needs its frames to wait until their tracks are confirmed.
        held = HELD_BYTES if "overlay" in self.kinds else 0
        return functools.partial(tracking.with_hindsight, held_bytes=held)

    def _scene_sinks(self, run: _Run) -> list[Sink]:
        recording, source = self.scene.recording, run.source
        recorder = SceneRecorder(
            *(Store(run.folder), source.frame_rate, recording),
            pixel_aspect=source.pixel_aspect,
            dates=Dates(time_of_day=run.summary.time_of_day),
            locate=source.locate,
            zoned=bool(run.places),
        )
        sinks: list[Sink] = [recorder]
        if recording.coco:
            sinks.append(CocoSink(run.folder / "coco", recording.coco_interval))
        if recording.events:
            sinks.append(MapSink(run.folder, recording.anchor, source.pixel_aspect))
        return sinks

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


def _region(given: str) -> str:
    """A file by its content, and a polygon as it is."""
    with suppress(OSError, ValueError):
        if Path(given).is_file():
            with Path(given).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return given
