"""The options that ``segment`` and ``live`` share: region, objects, events and saved models.

A command decorated with ``@scene_options(activity_interval=1)`` gets one argument, ``scene``::

    scene.check_save_model(overwrite=overwrite)
    subtractor = model.subtractor(scene.load_model)
    roi = scene.region(source.frame_shape)  # None without --roi and --exclude
    claim_folder(folder, (..., *SCENE_FILES), overwrite=overwrite, inputs=[..., *scene.inputs()])
    sinks = scene.sinks(folder, source.frame_rate)  # empty if nothing is asked for
    run(source, subtractor, sinks, roi=roi, freeze=scene.freeze)
    scene.save(subtractor)

``SCENE_FILES``, in ``prost.events.options``, names every file that the sinks can write.
``scene.recording.names()`` lists what this run writes, and ``scene.summary()`` is for
``summary.json``. ``--save-model`` names one file, so it suits one input only.
"""

import dataclasses
import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from prost.cli.options import Command, Number
from prost.errors import OutputError
from prost.events.options import Area, Recording
from prost.files import writing

if TYPE_CHECKING:
    import numpy as np

    from prost.events.recorder import SceneRecorder
    from prost.subtractor import BackgroundSubtractor

_KINDS = ("masks", "overlay", "foreground", "background")


@dataclass(frozen=True)
class SceneOptions:
    recording: Recording
    roi: tuple[str, ...]
    exclude: tuple[str, ...]
    load_model: Path | None
    save_model: Path | None
    freeze: bool

    def inputs(self) -> list[Path]:
        """The files that these options read, which results must not replace."""
        return [*map(Path, self.roi + self.exclude), *filter(None, [self.load_model])]

    def region(self, frame_shape: Sequence[int]) -> "np.ndarray | None":
        from prost.events.roi import Roi

        return Roi(self.roi, self.exclude).mask(frame_shape) if self.roi or self.exclude else None

    def sinks(self, folder: Path, frame_rate: float) -> "list[SceneRecorder]":
        from prost.events.recorder import SceneRecorder

        return [SceneRecorder(folder, frame_rate, self.recording)] if self.recording.names() else []

    def check_save_model(self, *, overwrite: bool) -> None:
        """Find out before the run, not after it, that the model cannot be saved."""
        if (path := self.save_model) is None:
            return
        with writing(path):
            if path.is_dir():
                raise OutputError(f"{path}: this is a folder. Give a file name, such as door.npz.")
            continued = self.load_model is not None and self.load_model.resolve() == path.resolve()
            if path.exists() and not (overwrite or continued):
                raise OutputError(
                    f"{path}: exists. Continue from it with --load-model, "
                    "or replace it with --overwrite."
                )
            nearest = next(folder for folder in path.absolute().parents if folder.exists())
            tempfile.TemporaryFile(dir=nearest).close()

    def save(self, subtractor: "BackgroundSubtractor") -> None:
        """Save the model if that was asked for and it has seen a frame."""
        if self.save_model is not None and subtractor.frame_shape is not None:
            with writing(self.save_model):
                self.save_model.parent.mkdir(parents=True, exist_ok=True)
            subtractor.save(self.save_model)

    def summary(self) -> dict[str, Any]:
        return {
            **dataclasses.asdict(self.recording),
            "min_size": str(self.recording.min_size),
            "roi": list(self.roi),
            "exclude": list(self.exclude),
            "load_model": self.load_model and str(self.load_model),
            "save_model": self.save_model and str(self.save_model),
            "freeze": self.freeze,
        }


def _kinds(
    known: Sequence[str], ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> list[str]:
    choice = click.Choice([*known, "none"], case_sensitive=False)
    chosen = {choice.convert(word.strip(), param, ctx) for word in ",".join(values).split(",")}
    return [kind for kind in known if kind in chosen]


def write_option(default: str, *, plate: bool = False) -> Callable[[Command], Command]:
    """``--write``, which the command gets as the list ``kinds``."""
    known = (*_KINDS, "plate") if plate else _KINDS
    return click.option(
        "--write",
        "kinds",
        multiple=True,
        default=[default],
        callback=functools.partial(_kinds, known),
        show_default=True,
        metavar="KIND,...",
        help=f"Any of {', '.join(known)}; or none. Repeatable.",
    )


def _area(ctx: click.Context, param: click.Parameter, text: str | None) -> Area | None:
    if text is None:
        return None
    percent = text.strip().endswith("%")
    amount = Number(0, 100 if percent else None).convert(text.strip().removesuffix("%"), param, ctx)
    return Area(amount, percent)


def _seconds(name: str, default: float, low: float, high: float, help: str) -> Any:
    return click.option(
        name,
        type=Number(low, high),
        default=default,
        show_default=True,
        metavar="SECONDS",
        help=help,
    )


def _model_file(name: str, help: str) -> Any:
    return click.option(name, type=click.Path(path_type=Path), metavar="FILE.npz", help=help)


def scene_options(*, activity_interval: float) -> Callable[[Command], Command]:
    """Add the scene options to a command, which gets them as one argument, ``scene``."""
    options = (
        click.option(
            "--roi",
            multiple=True,
            metavar="REGION",
            help="Look only here: a mask image (white inside), a JSON file of polygons, or points "
            'such as "10,10 200,10 100,150". Repeatable.',
        ),
        click.option(
            "--exclude",
            multiple=True,
            metavar="REGION",
            help="Do not look here. In the forms of --roi. Repeatable.",
        ),
        click.option("--boxes", is_flag=True, help="Write the objects of each frame."),
        click.option("--tracks", is_flag=True, help="Write each object's times, path and size."),
        click.option("--mot", is_flag=True, help="Write tracks in MOTChallenge's text format."),
        click.option("--events", is_flag=True, help="Write motion events with their times."),
        click.option("--clips", is_flag=True, help="Write events, and a video of each."),
        click.option(
            "--copy", is_flag=True, help="Cut clips at key frames, without encoding them again."
        ),
        click.option("--activity", is_flag=True, help="Write how busy the scene is over time."),
        click.option(
            "--any-motion",
            is_flag=True,
            help="Make an event of any motion, also of rain, light and what sways.",
        ),
        click.option(
            "--min-size",
            callback=_area,
            metavar="AREA",
            help="Smallest object, in pixels or in percent of the frame.  "
            "[default: 0.1%, or less if it moves like a thing]",
        ),
        _seconds("--min-length", Recording.min_length, 0, 600, "Least motion in an event."),
        _seconds("--max-gap", Recording.max_gap, 0, 600, "Longest pause within an event."),
        _seconds("--lead-in", Recording.lead_in, 0, 60, "Start of a clip before its event."),
        _seconds("--activity-interval", activity_interval, 0.01, 86400, "Time between rows."),
        _model_file("--load-model", "Start from a saved model."),
        _model_file("--save-model", "Save the model, for --load-model."),
        click.option("--freeze", is_flag=True, help="Use the loaded model without learning."),
    )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_scene(**arguments: Any) -> None:
            if arguments["copy"] and not arguments["clips"]:
                raise click.UsageError("--copy says how clips are cut. Add --clips.")
            arguments["events"] |= arguments["clips"]
            arguments["small_things"] = arguments["min_size"] is None
            arguments["min_size"] = arguments["min_size"] or Recording.min_size
            names = [field.name for field in dataclasses.fields(Recording)]
            arguments["recording"] = Recording(**{name: arguments.pop(name) for name in names})
            scene = SceneOptions(*map(arguments.pop, SceneOptions.__match_args__))
            if scene.freeze and scene.load_model is None:
                raise click.UsageError(
                    "--freeze needs a trained model. Make one with --save-model, "
                    "then give it with --load-model."
                )
            command(scene=scene, **arguments)

        for option in reversed(options):
            with_scene = option(with_scene)
        return with_scene

    return decorate
