"""The options that several commands share: above all those of the model."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from prost.settings import Settings
    from prost.subtractor import BackgroundSubtractor


Command = Callable[..., None]


class Number(click.FloatRange):
    """A range that, unlike click's, refuses ``nan``."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


def output_option(help: str = "Folder for the results.") -> Callable[[Command], Command]:
    folder = click.Path(path_type=Path, readable=False)
    return click.option("-o", "--output", required=True, type=folder, metavar="DIR", help=help)


overwrite_option = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
fps_option = click.option(
    "--fps",
    type=Number(0.001, 1000),
    metavar="RATE",
    help="Frame rate, in place of the input's own times.  [default: 25 for input without times]",
)


class PartOptions(NamedTuple):
    stream: int | None
    channel: str | None
    slice: int | None


_PART_OPTIONS = (
    click.option(
        "--stream",
        type=click.IntRange(min=1),
        metavar="N",
        help="Which of a file's video streams, or of a stack's positions, counted from 1.",
    ),
    click.option(
        "--channel", metavar="N", help="Which channel of a TIFF stack: from 1, or its name."
    ),
    click.option(
        "--slice",
        type=click.IntRange(min=1),
        metavar="N",
        help="Which slice of a TIFF stack, from 1.  [default: the maximum of all]",
    ),
)


def part_options(command: Command) -> Command:
    """Add the options that pick a part of the input. The command gets them as ``parts``."""

    @functools.wraps(command)
    def with_parts(**arguments: Any) -> None:
        parts = PartOptions(*map(arguments.pop, PartOptions._fields))
        command(parts=parts, **arguments)

    for option in reversed(_PART_OPTIONS):
        with_parts = option(with_parts)
    return with_parts


def _date(ctx: click.Context, param: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    from prost.video.dates import parse_date

    if (date := parse_date(text)) is None:
        raise click.BadParameter('expected a date and a time, such as "2024-05-01 14:30:00".')
    return date


def _zone(ctx: click.Context, param: click.Parameter, text: str | None) -> tzinfo | None:
    if text is None:
        return None
    from prost.video.dates import parse_zone

    if (zone := parse_zone(text)) is None:
        raise click.BadParameter("expected a zone such as Europe/Berlin, UTC or +02:00.")
    return zone


recorded_at_option = click.option(
    "--recorded-at",
    callback=_date,
    metavar="DATE",
    help='When the first frame was taken, such as "2024-05-01 14:30:00".  '
    "[default: from the container, EXIF data or the name]",
)
timezone_option = click.option(
    "--timezone",
    "zone",
    callback=_zone,
    metavar="ZONE",
    help="Zone of times that name none, and for showing them, such as Europe/Berlin or +02:00.  "
    "[default: this machine's]",
)


def look_ahead_option(default: str) -> Callable[[Command], Command]:
    return click.option(
        "--look-ahead",
        type=Number(0),
        metavar="SECONDS",
        help="Fit the model to this much of the input before the first mask. With 0, each mask "
        f"uses only the frames up to its own.  [default: {default}]",
    )


@dataclass(frozen=True)
class ModelOptions:
    preset: str | None
    config: Path | None
    assignments: tuple[str, ...]
    backend: str
    device: str | None
    threads: int | None

    def overrides(self) -> dict[str, Any]:
        """What the user set on top of the preset; later wins."""
        from prost.settings_files import parse_assignment, read_config

        from_file = read_config(self.config) if self.config else {}
        return from_file | dict(map(parse_assignment, self.assignments))

    def settings(self) -> "Settings":
        from prost.settings_files import load_settings

        return load_settings(self.preset or "default", self.overrides())

    def subtractor(self, saved: Path | None = None) -> "BackgroundSubtractor":
        """A new model, or the one in the file ``saved``."""
        from prost.subtractor import BackgroundSubtractor

        if saved is None:
            return BackgroundSubtractor(self.settings(), self.backend, device=self.device)
        if self.preset is not None:
            raise click.UsageError("A saved model has its own settings: leave out --preset.")
        subtractor = BackgroundSubtractor.load(saved, self.backend, device=self.device)
        subtractor.configure(**self.overrides())
        return subtractor


threads_option = click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Most threads that each library may use.  [default: all cores]",
)

_OPTIONS = (
    click.option("--preset", metavar="NAME", help="default, fast, accurate or thesis."),
    click.option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="FILE.yaml",
        help="Settings on top of the preset.",
    ),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="One setting on top of both. Repeatable; later wins.",
    ),
    click.option(
        "--backend",
        type=click.Choice(["auto", "cpu", "cuda", "torch"]),
        default="auto",
        show_default=True,
        help="Where the model runs.",
    ),
    click.option("--device", metavar="NAME", help="PyTorch device, such as cuda:1 or mps."),
    threads_option,
)


def model_options(command: Command) -> Command:
    """Add the model options to a command, which gets them as one argument, ``model``."""

    @functools.wraps(command)
    def with_model(**arguments: Any) -> None:
        from prost.threads import limit_threads

        model = ModelOptions(**{name: arguments.pop(name) for name in ModelOptions.__match_args__})
        if model.threads is not None:
            limit_threads(model.threads)
        command(model=model, **arguments)

    for option in reversed(_OPTIONS):
        with_model = option(with_model)
    return with_model


@dataclass(frozen=True)
class WorkerOptions:
    jobs: int | None
    scheduler: str | None
    resume: bool

    def processes(self, threads: int) -> int:
        """How many to start here, if each has ``threads``."""
        from prost import runners

        return max(1, min(self.jobs or 1, runners.usable_cores() // threads))


_WORKER_OPTIONS = (
    click.option(
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="Videos at a time, as far as there are cores.  [default: 1]",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that shares the file system."
    ),
    click.option(
        "--resume",
        is_flag=True,
        help="Keep the videos in DIR that are finished with the same settings.",
    ),
)


def worker_options(command: Command) -> Command:
    """Add the options for many videos to a command, which gets them as ``workers``."""

    @functools.wraps(command)
    def with_workers(**arguments: Any) -> None:
        workers = WorkerOptions(*map(arguments.pop, WorkerOptions.__match_args__))
        if workers.jobs is not None and workers.scheduler is not None:
            raise click.UsageError(
                "The cluster decides how many videos run at once: leave out --jobs."
            )
        if workers.scheduler is not None and not workers.scheduler.strip():
            raise click.UsageError(
                "--scheduler is empty. Give an address, such as tcp://HOST:8786."
            )
        if workers.resume and arguments["overwrite"]:
            raise click.UsageError(
                "--resume keeps earlier results, --overwrite removes them: give one."
            )
        command(workers=workers, **arguments)

    for option in reversed(_WORKER_OPTIONS):
        with_workers = option(with_workers)
    return with_workers
