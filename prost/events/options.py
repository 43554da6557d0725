"""What to record of a scene, and the files that it goes into. Light enough for ``--help``."""

from dataclasses import dataclass

from prost.events.scale import Scale
from prost.labels.options import Labelling

# Patterns for `prost.output_folder.claim_folder`.
SCENE_FILES = (
    "boxes.jsonl",
    "boxes.csv",
    "tracks.csv",
    "mot.txt",
    "events.html",
    "pictures/event######.jpg",
    "events.jsonl",
    "events.csv",
    *(f"clips/event######{part}.{kind}" for part in ("", "-#") for kind in ("mp4", "mkv")),
    "activity.csv",
)
MEASURE_FILES = (
    *("visits.csv", "crossings.csv", "counts.csv", "positions.csv", "swaps.csv"),
    *("heatmap.jpg", "paths.jpg"),
)
LABEL_FILES = ("crops/track######.jpg", "coco/annotations.json", "coco/images/frame######.jpg")
ANCHORS = ("centre", "foot")
MOST_INDIVIDUALS = 1000


@dataclass(frozen=True)
class Area:
    """A number of pixels, or a percentage of the frame."""

    amount: float
    percent: bool = False

    def pixels(self, frame_pixels: int) -> float:
        return self.amount * frame_pixels / 100 if self.percent else self.amount

    def __str__(self) -> str:
        return f"{self.amount:g}{'%' * self.percent}"


@dataclass(frozen=True, kw_only=True)
class Recording:
    """Times are in seconds."""

    boxes: bool = False
    tracks: bool = False
    mot: bool = False
    events: bool = False
    clips: bool = False
    copy: bool = False  # clips are not encoded again
    activity: bool = False
    any_motion: bool = False  # an event needs no verdict: every track is confirmed
    min_size: Area = Area(0.1, percent=True)
    # A confirmed track counts even below `min_size`. The name is a released key of the summary.
    small_things: bool = True
    min_length: float = 0.3
    brief_events: bool = True  # a confirmed track makes an event even below `min_length`
    max_gap: float = 1.0
    max_still: float | None = 10.0  # for which an object that does not move holds its event
    lead_in: float = 2.0
    activity_interval: float = 1.0
    positions: bool = False
    anchor: str = "centre"  # the point of an object that counts at zones and lines
    count_interval: float = 60.0
    scale: Scale | None = None
    individuals: int | None = None
    labelling: Labelling | None = None
    crops: bool = False
    coco: bool = False
    coco_interval: float = 1.0

    def __post_init__(self) -> None:
        if self.individuals:  # each has a track in every frame, whatever its size
            object.__setattr__(self, "small_things", True)

    def names(self) -> list[str]:
        """What is written, for a message to the user."""
        kinds = "boxes", "tracks", "mot", "events", "clips", "activity", "positions"
        return [name for name in (*kinds, "crops", "coco") if getattr(self, name)]
