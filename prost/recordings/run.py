"""The frames of an open recording, through the pipeline into their sinks."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from prost import pipeline
from prost.ahead import LookAhead, Reopen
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
from prost.labels.pretrained import asking_at_once
from prost.recordings.scan import choose_scan
from prost.recordings.summary import RecordingSummary
from prost.run_files import extras_for, picture_sinks
from prost.safe_files import write_csv
from prost.subtractor import BackgroundSubtractor
from prost.video.frames import Result, Sink
from prost.video.source import MAX_PEEKED_BYTES, STANDARD_INPUT, FileSource, Reading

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


@dataclass(frozen=True, kw_only=True)
class Run:
    source: FileSource
    open: Callable[[Reading], FileSource]  # the same recording, for another pass
    scene: SceneOptions
    kinds: Sequence[str]  # of `--write`
    subtractor: BackgroundSubtractor
    ahead: LookAhead
    region: Region
    places: Places
    folder: Path
    summary: RecordingSummary
    reporter: Reporter

    def segment(self) -> None:
        source, ahead, summary, reporter = self.source, self.ahead, self.summary, self.reporter
        if not (self.kinds or self.places):
            source.scan(choose_scan(source, self.subtractor.settings, self.scene))
        study = self._study()
        if study is not None:
            segmenter: pipeline.Segmenter = ArenaSegmenter(study)
        else:
            label = f"{source.path.name}, looking ahead"
            with reporter.progress(ahead.frames_in(source), label) as advance:
                reopen = self._reopener()
                ahead.start(reopen, lambda: advance(1), reporter.stop)
            segmenter = pipeline.Segmenter(
                self.subtractor, frozen=self.scene.freeze, time_lapse=source.is_time_lapse
            )
        timing = source.frame_rate, source.pixel_aspect, source.longest_pause
        sinks = list(picture_sinks(self.kinds, self.folder, *timing).values())
        stage = None
        if self.scene.recording.names():
            stage = self._tracking_stage(study)
            sinks += self._scene_sinks()
        with reporter.progress(source.frames_in_span(), source.path.name) as advance:

            def on_result(result: Result) -> None:
                before = summary.frames_covered
                summary.add(result)
                advance(summary.frames_covered - before)

            pipeline.run(
                *(source, segmenter, sinks),
                roi=self.region.mask,
                extras=extras_for(self.kinds),
                stage=stage,
                on_result=on_result,
                stop=reporter.stop,
                stats=summary.stats,
                ahead=ahead,
            )

    def _study(self) -> Study | None:
        """Follow the individuals through the whole recording, if there are any."""
        source, reporter = self.source, self.reporter
        if not (count := self.scene.recording.individuals):
            return None
        study = Study(
            self._open_again,
            *(count, self.region.mask, self.subtractor.settings.sensitivity),
            lambda task: reporter.progress(source.frames_in_span(), f"{source.path.name}, {task}"),
            reporter.stop,
        )
        self.summary.individuals = study.record()
        for warning in () if reporter.stop.is_set() else study.warnings():
            source.warn(warning)
        dates = Dates(time_of_day=self.summary.time_of_day)
        rows = ((*row, *dates.span(row[2], row[3]).values()) for row in study.swaps())
        write_csv(self.folder / "swaps.csv", SWAP_COLUMNS + dates.span_columns, rows)
        return study

    def _tracking_stage(self, study: Study | None) -> pipeline.Stage:
        self.summary.tracking = tracking = TrackingStage(
            self.scene.recording,
            self.source.frame_shape,
            places=self.places,
            pixel_aspect=self.source.pixel_aspect,
            observer=StudyObserver(study) if study else None,
            asker=asking_at_once(self.scene.recording.labelling),
        )
        # Only the overlay needs its frames to wait until their tracks are confirmed.
        held = HELD_BYTES if "overlay" in self.kinds else 0
        return functools.partial(tracking.with_hindsight, held_bytes=held)

    def _scene_sinks(self) -> list[Sink]:
        recording, source = self.scene.recording, self.source
        recorder = SceneRecorder(
            *(Store(self.folder), source.frame_rate, recording),
            pixel_aspect=source.pixel_aspect,
            dates=Dates(time_of_day=self.summary.time_of_day),
            locate=source.locate,
            zoned=bool(self.places),
        )
        sinks: list[Sink] = [recorder]
        if recording.coco:
            sinks.append(CocoSink(self.folder / "coco", recording.coco_interval))
        if recording.events:
            sinks.append(MapSink(self.folder, recording.anchor, source.pixel_aspect))
        return sinks

    def _open_again(self) -> FileSource:
        return self.open(self.source.reading._replace(packets=False))

    def _reopener(self) -> Reopen | None:
        """For looking ahead."""
        source = self.source
        if source.path == STANDARD_INPUT:
            return None
        if source.bytes_in(self.ahead.seconds) < MAX_PEEKED_BYTES:  # nothing is decoded twice
            return lambda: nullcontext(source.peek())

        def reopen() -> FileSource:
            second = self._open_again()
            second.scan(source.scanning)
            return second

        return reopen
