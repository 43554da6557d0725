"""All that is asked of one live camera. Light enough for ``--help``, and fit for pickling."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from prost.events.scene import SceneOptions
from prost.live.schedule import Schedule

if TYPE_CHECKING:
    from prost.messages.receiver import Receiver
    from prost.settings import Settings
    from prost.subtractor import BackgroundSubtractor


class ModelChoice(Protocol):
    """What the model options of the command line offer."""

    @property
    def preset(self) -> str | None: ...

    @property
    def backend(self) -> str: ...

    @property
    def device(self) -> str | None: ...

    @property
    def threads(self) -> int | None: ...

    def overrides(self) -> dict[str, Any]: ...

    def settings(self) -> "Settings": ...

    def subtractor(self, saved: Path | None = None) -> "BackgroundSubtractor": ...


@dataclass(frozen=True)
class SourceOptions:
    size: tuple[int, int] | None
    fps: float | None
    timeout: float
    ca_file: Path | None
    insecure: bool
    record_from: str | None


@dataclass(frozen=True)
class UnattendedOptions:
    name: str | None
    webhooks: tuple[str, ...]
    mqtt: str | None
    commands: tuple[str, ...]
    keep_days: float | None
    keep_size: int | None
    resume: bool
    schedule: Schedule
    no_view_check: bool

    def needing_a_folder(self) -> list[str]:
        flags = {"--resume": self.resume, "--keep-days": self.keep_days}
        return [flag for flag, value in {**flags, "--keep-size": self.keep_size}.items() if value]

    def camera(self, source: str, folder: Path | None) -> str:
        """The given name, or else that of the folder, or else the address without its password."""
        from prost.video.address import redact

        if name := self.name or (folder and folder.resolve().name):
            return name
        place = re.sub(r"^\w+://(\*+@)?|\?.*", "", redact(source))
        return f"camera {place}" if place.isdecimal() or place == "-" else place

    def receivers(self, camera: str, folder: Path | None) -> "list[Receiver]":
        from prost.messages.command import Command
        from prost.messages.mqtt import Mqtt

        receivers: list[Receiver] = []
        if self.webhooks:
            from prost.messages.webhook import Webhook  # aiohttp costs each camera memory

            receivers += map(Webhook, self.webhooks)
        if self.mqtt is not None:
            receivers.append(Mqtt(self.mqtt, camera))
        return [*receivers, *(Command(text, folder) for text in self.commands)]


@dataclass(frozen=True, kw_only=True)
class LiveOptions:
    source: str
    reading: SourceOptions
    parts: Mapping[str, Any]  # the stream, channel and slice of a file
    folder: Path | None
    kinds: list[str]  # of `--write`
    overwrite: bool
    duration: float | None
    save_interval: float
    scene: SceneOptions
    model: ModelChoice
    unattended: UnattendedOptions

    @property
    def camera(self) -> str:
        return self.unattended.camera(self.source, self.folder)
