"""What a live run is to do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prost.events.options import Recording
from prost.events.places import Places
from prost.live.folder import LiveFolder
from prost.live.progress import Progress
from prost.live.regions import Regions
from prost.live.retention import Retention
from prost.live.schedule import Schedule
from prost.live.second_stream import SecondStream
from prost.messages.receiver import Receiver

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Times are in seconds."""

    shape: tuple[int, ...]  # that frames are scaled to; see `result_shape`
    camera: str = "camera"  # its name, in records and for Home Assistant
    folder: Path | None = None
    lock: LiveFolder | None = None  # with it, the run outlasts the folder's deletion
    recording: Recording = field(default_factory=Recording)
    regions: Regions | None = None
    places: Places = field(default_factory=Places)
    frozen: bool = False
    duration: float | None = None
    save: Callable[["BackgroundSubtractor"], None] | None = None
    spare_model: Path | None = None  # in the folder, for --resume; a failure is only a warning
    save_interval: float = 300.0
    receivers: Sequence[Receiver] = ()
    retention: Retention = field(default_factory=Retention)
    earlier: Progress = field(default_factory=Progress)
    options: Mapping[str, Any] = field(default_factory=dict)  # for the summary
    schedule: Schedule = field(default_factory=Schedule)
    check_view: bool = True
    second_stream: SecondStream | None = None  # for the clips
