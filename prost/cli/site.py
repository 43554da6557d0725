"""From the file of ``prost watch`` to each camera's options, through the parser of ``live``."""

import os
import re
import shlex
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote, urlsplit

import click

from prost.cli.camera_options import camera_options
from prost.cli.help import without_secrets
from prost.cli.page_options import PAGE_FLAGS
from prost.errors import ProstError, SettingsError
from prost.events.places import Places
from prost.events.roi import Roi
from prost.labels.server import serve_detectors
from prost.live.options import LiveOptions
from prost.messages.topics import identifier
from prost.settings_files import parse_assignment, read_config
from prost.video.live_inputs import check_source, is_camera
from prost.watch.site_file import Camera, Setting, SiteFile, read_site_file

_FOR_THE_COMMAND = ("output", "duration", *PAGE_FLAGS.replace("--", "").split())
_MAY_NAME_FILES = ("source", "record-from", "roi", "exclude", "zones", "label-model")


@click.command()
@camera_options
def _parser(options: LiveOptions) -> None:
    click.get_current_context().obj = options


_PARAMETERS = {max(param.opts, key=len).removeprefix("--"): param for param in _parser.params}


@dataclass(frozen=True)
class Site:
    cameras: dict[str, LiveOptions]
    keep_size: int | None  # for all of them together
    secret_variables: set[str]
    file: SiteFile = field(compare=False)

    @contextmanager
    def detectors(self, stop: threading.Event) -> Iterator[None]:
        """One process for each model of ``--label``, which the cameras started meanwhile share."""
        with ExitStack() as stack:
            for camera in self.file.cameras:
                recording = self.cameras[camera.name].scene.recording
                try:
                    stack.enter_context(serve_detectors([recording], stop))
                except SettingsError:  # only a loaded model knows its labels
                    with _naming_the_line(self.file, camera, "only", "ignore"):
                        raise
            yield


def read_site(path: Path, folder: Path) -> Site:
    """Raises ``SettingsError``, with the line, for all that can be known without a camera."""
    file = read_site_file(path, [*_PARAMETERS, *_FOR_THE_COMMAND])
    cameras, keep_size = {}, None
    for camera in file.cameras:
        options = _options(file, camera, folder / camera.name)
        _check(file, camera, options)
        if "keep-size" in camera.settings and camera.settings["keep-size"].shared:
            options = replace(options, unattended=replace(options.unattended, keep_size=None))
        cameras[camera.name] = options
    if "keep-size" in file.defaults:
        size = file.defaults["keep-size"]
        only = Camera("", size.line, {"source": Setting([], 0, True), "keep-size": size})
        keep_size = _options(file, only, folder).unattended.keep_size
    _refuse_sharing(file, cameras)
    return Site(_with_own_topics(cameras), keep_size, set(file.secrets), file)


def _options(file: SiteFile, camera: Camera, folder: Path) -> LiveOptions:
    words, source = [f"--output={folder}", "--resume"], "0"
    for name, setting in camera.settings.items():
        if name in _FOR_THE_COMMAND:
            raise file.mistake(setting.line, f"give --{name} on the command line of prost watch.")
        param = _PARAMETERS[name]
        texts = [_located(name, value.text, file.path.parent) for value in setting.values]
        if len(texts) > 1 and not param.multiple:
            raise file.mistake(setting.line, f"{name} takes one value, not a list.")
        if name == "source":
            source = texts[0] if texts else source
        elif isinstance(param, click.Option) and param.is_flag:
            word = texts[0].lower() if texts else ""
            if word not in ("true", "yes", "on", "y", "1", "false", "no", "off", "n", "0"):
                raise file.mistake(setting.line, f"{name} is true or false.")
            is_set = word in ("true", "yes", "on", "y", "1")
            if (name, is_set) in (("overwrite", True), ("resume", False)):
                raise file.mistake(setting.line, f"prost watch always resumes. Remove {name}.")
            words += [f"--{name}"] * is_set
        else:
            words += [f"--{name}={text}" for text in texts]
    if "record-from" not in camera.settings:  # PROST_RECORD_FROM is for one camera, not for all
        words.append("--record-from=")
    with (
        _naming_the_line(file, camera),
        _parser.make_context("live", [*words, "--", source]) as context,
    ):
        _parser.invoke(context)
    options: LiveOptions = context.obj
    return options


def _check(file: SiteFile, camera: Camera, options: LiveOptions) -> None:
    """Try what the camera's process will, value by value, so that the line is known."""
    unattended, model, scene = options.unattended, options.model, options.scene
    silent = replace(unattended, webhooks=(), mqtt=None, commands=())
    checks = {
        "source": _check_source,
        "record-from": lambda text: check_source(text, for_copying=True),
        "webhook": lambda text: replace(silent, webhooks=(text,)).receivers(camera.name, None),
        "on-event": lambda text: replace(silent, commands=(text,)).receivers(camera.name, None),
        "roi": lambda text: Roi([text]),
        "exclude": lambda text: Roi([], [text]),
        "zone": lambda text: Places.read(zones=[text]),
        "line": lambda text: Places.read(lines=[text]),
        "zones": lambda text: Places.read(files=[text]),
        "set": parse_assignment,
        "config": lambda text: read_config(Path(text)),
        "load-model": lambda text: model.subtractor(Path(text)),
        "save-model": lambda text: scene.check_save_model(overwrite=True),
    }
    for name, check in checks.items():
        for value in camera.settings[name].values if name in camera.settings else ():
            with _naming_the_line(file, camera, line=value.line):
                check(_located(name, value.text, file.path.parent))
    with _naming_the_line(file, camera, "mqtt"):
        unattended.receivers(options.camera, None)
    with _naming_the_line(file, camera, "preset", "set", "config"):
        model.settings()
    with _naming_the_line(file, camera, "zone", "line", "zones"):
        scene.places()


def _check_source(text: str) -> None:
    if text == "-":
        raise ProstError("standard input is for prost live. Give an address or a device.")
    check_source(text)


@contextmanager
def _naming_the_line(file: SiteFile, camera: Camera, *likely: str, line: int = 0) -> Iterator[None]:
    """Give an error its line: that of the option which it names, or else of one of ``likely``."""
    try:
        yield
    except (ProstError, click.UsageError) as error:
        message = error.format_message() if isinstance(error, click.UsageError) else str(error)
        names = (*re.findall(r"--([a-z-]+)", message), *likely)
        if not line and (setting := next(filter(None, map(camera.settings.get, names)), None)):
            quoted = [value for value in setting.values[1:] if value.text in message]
            line = next((value.line for value in quoted + setting.values), setting.line)
        given = [value.text for each in camera.settings.values() for value in each.values]
        message = without_secrets(message, given, file.secrets.values())
        raise file.mistake(line or camera.line, message) from None


def _located(name: str, text: str, base: Path) -> str:
    """A file is looked for beside the file of cameras, and then in the working directory."""

    def locate(word: str, *, is_path: bool = False) -> str:
        expanded = os.path.expanduser(word)  # noqa: PTH111 (Path would spoil an address)
        beside = os.path.join(base.absolute(), expanded)  # noqa: PTH118
        exists = os.path.exists  # Path's can raise
        return beside if word and (exists(beside) or (is_path and not exists(word))) else word

    if isinstance(_PARAMETERS[name].type, click.Path):
        return locate(text, is_path=True)
    if name in _MAY_NAME_FILES and not is_camera(text):
        return locate(text)
    if name == "zone" and "=" in text:
        zone, _, region = text.partition("=")
        return f"{zone}={locate(region)}"
    if name == "on-event" and (program := re.match(r"\.\.?/[^\s'\"\\]+", text)):
        return shlex.quote(locate(program[0])) + text[program.end() :]
    return text


def _refuse_sharing(file: SiteFile, cameras: dict[str, LiveOptions]) -> None:
    taken: dict[object, str] = {}
    for camera in file.cameras:
        options = cameras[camera.name]
        saved = options.scene.save_model
        own = {
            "save-model": saved and saved.resolve(),
            "name": options.unattended.mqtt and identifier(options.camera),
        }
        for name, value in own.items():
            if value and (other := taken.setdefault(value, camera.name)) != camera.name:
                line = camera.settings[name].line if name in camera.settings else camera.line
                what = "MQTT topics. Rename one" if name == "name" else "save-model. Give each one"
                raise file.mistake(line, f"{other} and {camera.name} would share their {what}.")


def _with_own_topics(cameras: dict[str, LiveOptions]) -> dict[str, LiveOptions]:
    """A path in a broker's address is one camera's topic. Cameras that share it add a name."""
    users = Counter(options.unattended.mqtt for options in cameras.values())

    def own(options: LiveOptions) -> LiveOptions:
        address = options.unattended.mqtt
        if address is None or users[address] == 1 or not urlsplit(address).path.strip("/"):
            return options
        address = f"{address.rstrip('/')}/{quote(identifier(options.camera))}"
        return replace(options, unattended=replace(options.unattended, mqtt=address))

    return {name: own(options) for name, options in cameras.items()}
