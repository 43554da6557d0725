"""``prost live``."""

import dataclasses
import os
import re
import sys
import threading
import webbrowser
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from prost.cli.help import GroupedCommand
from prost.cli.options import (
    ModelOptions,
    Number,
    PartOptions,
    model_options,
    overwrite_option,
    part_options,
)
from prost.cli.scene_options import SceneOptions, scene_options, write_option
from prost.cli.terminal import say, stop_on_signal
from prost.cli.unattended_options import UnattendedOptions, resumed_model, unattended_options
from prost.errors import InputError

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor
    from prost.video.realtime import LiveSource

_GROUPS = {
    "Source": "--size --fps --timeout --ca-file --insecure --duration --stream --channel --slice",
    "What counts as motion": "--roi --exclude --min-size --min-length --max-gap --max-still "
    "--any-motion",
    "Files": "--output --clips --copy --lead-in --events --boxes --tracks --mot --activity "
    "--activity-interval --write --overwrite",
    "Notifications": "--webhook --mqtt --on-event --name",
    "Running for months": "--resume --keep-days --keep-size",
    "The page": "--no-preview --no-browser --host --port --token",
    "Model": "--preset --config --set --load-model --save-model --save-interval --freeze "
    "--backend --device --threads",
}


class _HidesPasswords(GroupedCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = list(args)
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:  # it quotes the arguments
            from prost.video.address import redact

            message = error.format_message()
            for argument in sorted(given, key=len, reverse=True):
                value = re.sub(r"^--[\w-]+=", "", argument)
                # A webhook's token can be anywhere behind the host.
                shown = re.sub(r"(://[^/?]*[/?]).+", r"\1***", redact(value))
                message = message.replace(value, shown)
            if "--on-event" in given and message.startswith("Got unexpected extra"):
                message = "Got extra arguments. Put the command of --on-event in quotation marks."
            raise click.UsageError(message, ctx) from None


def _size(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,4})[xX](\d{1,4})", text)
    if not match or not all(1 <= int(side) <= 8192 for side in match.groups()):
        raise click.BadParameter("expected WIDTHxHEIGHT, such as 1280x720, each from 1 to 8192.")
    return int(match[1]), int(match[2])


@click.command(cls=_HidesPasswords, groups=_GROUPS)
@click.argument("source", envvar="PROST_SOURCE")
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for events, a log and the summary.",
)
@write_option("none")
@overwrite_option
@click.option(
    "--duration",
    type=Number(0, 10**9, min_open=True),
    metavar="SECONDS",
    help="Stop after this long.",
)
@click.option(
    "--size",
    callback=_size,
    metavar="WxH",
    help="Ask a camera for this size, or scale a stream to it.",
)
@click.option(
    "--fps",
    type=Number(0.01, 1000),
    metavar="N",
    help="Most frames a second; a camera is asked for this rate.",
)
@click.option(
    "--timeout",
    type=Number(0.1, 600),
    default=5.0,
    show_default=True,
    metavar="SECONDS",
    help="Silence after which a stream counts as lost.",
)
@click.option(
    "--ca-file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Trust these certificates (PEM), such as the camera's own.",
)
@click.option("--insecure", is_flag=True, help="Accept any certificate from the camera.")
@click.option("--no-preview", is_flag=True, help="Serve no page.")
@click.option("--no-browser", is_flag=True, help="Serve the page, but do not open it.")
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Where the page listens. Beyond this machine it needs a token.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="The page's port.  [default: 8765, or a free one]",
)
@click.option(
    "--token",
    envvar="PROST_TOKEN",
    show_envvar=True,
    help="The page's token.  [default: made up when one is needed]",
)
@scene_options(activity_interval=60)
@click.option(
    "--save-interval",
    type=Number(min=0.1),
    default=300,
    show_default=True,
    metavar="SECONDS",
    help="Time between saves of the model.",
)
@part_options
@model_options
@unattended_options
def live(
    source: str,
    folder: Path | None,
    kinds: list[str],
    overwrite: bool,
    duration: float | None,
    size: tuple[int, int] | None,
    fps: float | None,
    timeout: float,
    ca_file: Path | None,
    insecure: bool,
    no_preview: bool,
    no_browser: bool,
    host: str,
    port: int | None,
    token: str | None,
    save_interval: float,
    parts: PartOptions,
    scene: SceneOptions,
    model: ModelOptions,
    unattended: UnattendedOptions,
) -> None:
    """Segment a camera as it runs, with a preview in the browser.

    SOURCE is a camera's index (0 is the first) or device, an address (rtsp, http, rtmp, srt, udp,
    tcp), - for standard input, or a video file, which is played in real time. The variable
    PROST_SOURCE can hold it instead, which keeps a password out of the list of processes. Stop
    with Ctrl-C.
    """
    _check_usage(folder, kinds, overwrite, scene, unattended)
    scene = dataclasses.replace(scene, recording=dataclasses.replace(scene.recording, events=True))

    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())

        from prost.events.roi import Roi
        from prost.live.fitting import result_aspect, result_shape
        from prost.live.folder import MODEL, LiveFolder
        from prost.live.plan import Plan
        from prost.live.regions import Regions
        from prost.live.retention import Retention
        from prost.live.session import Session
        from prost.run_files import extras_for, picture_sinks
        from prost.tracking.observer import warm_up as warm_up_tracking
        from prost.video.live_inputs import is_camera, open_live
        from prost.video.realtime import Playback
        from prost.video.source import Reading

        camera, resume = unattended.camera(source, folder), unattended.resume
        receivers = unattended.receivers(camera, folder)
        lock = stack.enter_context(LiveFolder(folder)) if folder else None
        scene.check_save_model(overwrite=overwrite or resume)
        resumed = resumed_model(model, scene, folder / MODEL) if folder and resume else None
        subtractor = resumed or model.subtractor(scene.load_model)
        warm_up_tracking()  # before the source opens, as it may have to be compiled
        preview = None
        if not no_preview:
            from prost.preview.server import Preview

            preview = stack.enter_context(closing(Preview(host, port, token)))
        frames = open_live(
            source,
            stop,
            size=size,
            rate=fps,
            timeout=timeout,
            ca_file=ca_file,
            insecure=insecure,
            packets=scene.recording.clips,
            copy=scene.recording.copy,
            parts=Reading(**parts._asdict()),
        )
        stack.callback(frames.close)
        files = [frames.file.path] if isinstance(frames, Playback) else []
        if scene.save_model and any(scene.save_model.resolve() == file.resolve() for file in files):
            raise click.UsageError("--save-model names the input. Give another file name.")
        size = None if is_camera(source) else size
        if resumed is not None:
            _forget_unless_it_fits(resumed, frames, size)
        shape = result_shape(frames, subtractor, size)
        plan = Plan(
            shape=shape,
            folder=folder,
            lock=lock,
            recording=scene.recording,
            camera=camera,
            regions=Regions(Roi(scene.roi, scene.exclude), shape),
            frozen=scene.freeze,
            duration=duration,
            save=scene.save,
            spare_model=folder / MODEL if folder and not scene.save_model else None,
            save_interval=save_interval,
            receivers=receivers,
            retention=Retention(unattended.keep_days, unattended.keep_size),
            options=scene.summary(),
        )
        subtractor.warm_up()
        sinks = []
        if lock is not None:
            inputs = [*files, *scene.inputs()]
            earlier = lock.take(resume=resume, overwrite=overwrite, inputs=inputs)
            plan = dataclasses.replace(plan, earlier=earlier)
            sinks = picture_sinks(kinds, lock.path, frames.frame_rate, result_aspect(frames, shape))
        session = Session(frames, subtractor, plan)
        say(f"Watching {frames.name} at {shape[1]}x{shape[0]}. Stop with Ctrl-C.")
        if plan.earlier.origin is not None:
            learning = "the saved model" if subtractor.frame_shape else "a new model"
            say(f"Resuming in {folder} with event {plan.earlier.events + 1} and {learning}.")
        if preview is not None:
            preview.start(session)
            say(f"Preview: {preview.url}")
            if not no_browser:
                _open_browser(preview.url)
        summary = session.run(sinks, extras_for(kinds))
    _report(summary, folder)


def _check_usage(
    folder: Path | None,
    kinds: list[str],
    overwrite: bool,
    scene: SceneOptions,
    unattended: UnattendedOptions,
) -> None:
    if folder is None and (asked := [*kinds, *scene.recording.names()]):
        raise click.UsageError(f"Give a folder with -o DIR to write {' and '.join(asked)}.")
    if folder is None and (flags := unattended.needing_a_folder()):
        raise click.UsageError(f"Give a folder with -o DIR to use {' and '.join(flags)}.")
    if unattended.resume and overwrite:
        raise click.UsageError("--resume keeps what --overwrite would delete. Give one of them.")
    if unattended.resume and (
        videos := [kind for kind in kinds if kind not in ("masks", "probability")]
    ):
        raise click.UsageError(f"--resume cannot continue {videos[0]}.mp4. Use --clips instead.")


def _forget_unless_it_fits(
    subtractor: "BackgroundSubtractor", source: "LiveSource", size: tuple[int, int] | None
) -> None:
    """A camera that has been set to another format must not keep a service from starting."""
    from prost.live.fitting import result_shape

    try:
        fits = size in (None, result_shape(source, subtractor, size)[1::-1])
    except InputError:
        fits = False
    if not fits:
        say("Warning: The saved model is for frames of another size.", err=True)
        subtractor.reset()


def _open_browser(url: str) -> None:
    """Only for a person at a screen: without one, a text browser would take over the terminal."""
    screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if screen and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _report(summary: dict[str, Any], folder: Path | None) -> None:
    say(
        f"{summary['frames']} frames in {summary['timings']['seconds']:.1f} s; "
        f"dropped: {summary['dropped']}, reconnections: {summary['reconnects']}, "
        f"events: {summary['events']}." + (f" Results are in {folder}." if folder else "")
    )
    if ignored := summary["ignored"]["message"]:
        say(ignored)
    if summary["status"] == "damaged":
        raise click.ClickException("The input is damaged; the warnings above say where.")
