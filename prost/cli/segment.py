"""``prost segment``."""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import click

from prost.cli.options import (
    ModelOptions,
    fps_option,
    look_ahead_option,
    model_options,
    output_option,
    overwrite_option,
)
from prost.cli.scene_options import SceneOptions, scene_options, write_option
from prost.cli.terminal import progress_bar, say, stop_on_signal
from prost.errors import InputError, OutputError, ProstError
from prost.files import write_json
from prost.outputs import check_folder, claim_folder

if TYPE_CHECKING:
    import numpy as np

    from prost.results import Summary
    from prost.subtractor import BackgroundSubtractor
    from prost.video.frames import Result
    from prost.video.source import FileSource


@click.command()
@click.argument(
    "inputs",
    metavar="INPUT...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path, readable=False),
)
@output_option("Folder for the results. With several inputs, each gets a folder inside it.")
@write_option("masks,overlay", plate=True)
@overwrite_option
@fps_option
@look_ahead_option("30")
@model_options
@scene_options(activity_interval=1)
def segment(
    inputs: tuple[Path, ...],
    output: Path,
    kinds: list[str],
    overwrite: bool,
    fps: float | None,
    look_ahead: float | None,
    model: ModelOptions,
    scene: SceneOptions,
) -> None:
    """Write foreground masks and videos for recorded footage.

    Each INPUT is a video file, a TIFF stack, a folder of frames or a folder of videos.
    """
    from prost.results import folder_names
    from prost.video.inputs import find_inputs, is_single_image

    found = [path for given in inputs for path in find_inputs(given)]
    paths = list({os.path.realpath(path): path for path in found}.values())
    if len(paths) > 1 and all(map(is_single_image, paths)):
        raise click.UsageError("Each INPUT is a whole video. For frames, give their folder.")
    if scene.save_model is not None:
        if len(paths) > 1:
            raise click.UsageError("--save-model names one file, so give one input.")
        if os.path.realpath(scene.save_model) == os.path.realpath(paths[0]):
            raise click.UsageError("--save-model names the input. Give another file name.")
    scene.check_save_model(overwrite=overwrite)

    job = _Job(kinds, overwrite, fps, look_ahead, model, scene, [*paths, *scene.inputs()])
    if len(inputs) == 1 and paths == list(inputs):
        complete = job.run(paths[0], output)
    else:
        complete = _run_batch(job, paths, [output / name for name in folder_names(paths)])
    if not complete:
        raise click.exceptions.Exit(1)


def _run_batch(job: "_Job", paths: list[Path], folders: list[Path]) -> bool:
    problems = []
    for path, folder in zip(paths, folders, strict=True):
        if job.stop.is_set():
            problems.append(f"{path}: not started")
            continue
        try:
            if not job.run(path, folder):
                problems.append(f"{path}: {'interrupted' if job.stop.is_set() else 'damaged'}")
        except (InputError, OutputError) as error:
            say(f"Error: {error}", err=True)
            problems.append(f"{path}: failed")
    if problems:
        heading = f"{len(problems)} of {len(paths)} inputs did not complete:"
        say("\n  ".join([heading, *problems]), err=True)
    return not problems


@dataclass
class _Job:
    kinds: list[str]
    overwrite: bool
    fps: float | None
    look_ahead: float | None
    model: ModelOptions
    scene: SceneOptions
    protected: list[Path]
    stop: threading.Event = field(default_factory=threading.Event)

    def run(self, path: Path, folder: Path) -> bool:
        """Segment one input, and tell whether all of it was done."""
        from prost.ahead import LookAhead
        from prost.results import FILES, SUMMARY, Summary
        from prost.video import open_source

        subtractor = self.model.subtractor(self.scene.load_model)
        with open_source(path, self.fps) as source:
            # All that can refuse the job comes before earlier results are removed.
            self._check_fit(subtractor, source)
            roi = self.scene.region(source.frame_shape)
            check_folder(folder, FILES, overwrite=self.overwrite, inputs=self.protected)
            subtractor.warm_up()
            with stop_on_signal(self.stop):
                claim_folder(folder, FILES, overwrite=self.overwrite, inputs=self.protected)
                summary = Summary(source, subtractor, LookAhead(subtractor, self.look_ahead))
                extra = {"written": self._written(), "scene": self.scene.summary()}
                try:
                    self._segment(source, subtractor, roi, folder, summary)
                    self.scene.save(subtractor)
                except ProstError as error:
                    summary.error = str(error)
                    with suppress(OutputError):  # the first error is the one to report
                        write_json(folder / SUMMARY, summary.record() | extra)
                    raise
                finally:
                    for warning in source.warnings:
                        say(f"Warning: {warning}", err=True)
                write_json(folder / SUMMARY, summary.record() | extra)
        self._report(folder, summary)
        return summary.status == "complete"

    def _segment(
        self,
        source: "FileSource",
        subtractor: "BackgroundSubtractor",
        roi: "np.ndarray | None",
        folder: Path,
        summary: "Summary",
    ) -> None:
        from prost.pipeline import run
        from prost.results import picture_sinks
        from prost.video import open_source

        ahead = summary.ahead
        with progress_bar(ahead.frames_in(source), f"{source.path.name}, looking ahead") as bar:
            ahead.start(lambda: open_source(source.path, self.fps), bar.update, self.stop)
        sinks = [
            *picture_sinks(self.kinds, folder, source.frame_rate, source.pixel_aspect),
            *self.scene.sinks(folder, source.frame_rate),
        ]
        with progress_bar(source.frame_count, source.path.name) as bar:

            def on_result(result: "Result") -> None:
                summary.add(result)
                bar.update()

            run(
                source,
                subtractor,
                sinks,
                freeze=self.scene.freeze,
                roi=roi,
                on_result=on_result,
                stop=self.stop,
                stats=summary.stats,
                ahead=ahead,
            )

    def _check_fit(self, subtractor: "BackgroundSubtractor", source: "FileSource") -> None:
        def describe(shape: tuple[int, ...]) -> str:
            return f"{shape[1]}x{shape[0]} {'grey' if len(shape) == 2 else 'colour'}"

        if subtractor.frame_shape is not None and subtractor.frame_shape != source.frame_shape:
            raise InputError(
                f"{source.path}: its frames are {describe(source.frame_shape)}, but the model "
                f"{self.scene.load_model} is for {describe(subtractor.frame_shape)}. "
                "Train one on this camera with --save-model."
            )

    def _written(self) -> list[str]:
        return [*self.kinds, *self.scene.recording.names()]

    def _report(self, folder: Path, summary: "Summary") -> None:
        stats = summary.stats
        opening = {"interrupted": "Interrupted. ", "damaged": "The input is damaged. "}
        model = f" Saved the model as {self.scene.save_model}." if self.scene.save_model else ""
        say(
            f"{opening.get(summary.status, '')}Wrote {', '.join(self._written()) or 'a summary'} "
            f"for {stats.frames} frame{'s' * (stats.frames != 1)} to {folder} "
            f"in {stats.seconds:.1f} s ({stats.frames_per_second:.0f} frames/s).{model}"
        )
