"""What to do with a recording: its checks, its folder, its run and its summary."""

import dataclasses
import functools
import hashlib
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from prost.ahead import LookAhead
from prost.errors import InputError, OutputError, ProstError
from prost.events.scene import SceneOptions
from prost.labels.pretrained import detector_for
from prost.output_folder import check_folder, claim_folder
from prost.recordings.origin import Origin
from prost.recordings.resuming import fingerprint_of, kept_summary
from prost.recordings.run import Reporter, Run
from prost.recordings.summary import RecordingSummary, write_events_page
from prost.run_files import FILES
from prost.subtractor import BackgroundSubtractor
from prost.tracking.observer import warm_up as warm_up_tracking
from prost.video import open_source
from prost.video.joined import Joined
from prost.video.source import FileSource, Reading
from prost.video.time_of_day import TimeOfDay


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
                run = Run(
                    source=source,
                    open=functools.partial(self._open, paths),
                    scene=self.scene,
                    kinds=self.kinds,
                    subtractor=subtractor,
                    ahead=ahead,
                    region=region,
                    places=places,
                    folder=folder,
                    summary=summary,
                    reporter=reporter,
                )
                try:
                    run.segment()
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
