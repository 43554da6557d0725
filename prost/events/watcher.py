"""From a frame's mask to what is in it: blobs, their tracks, and changes of the whole scene."""

import math
from dataclasses import dataclass, field

from prost.events.boxes import Box, survey
from prost.events.options import Recording
from prost.events.tracker import Tracker
from prost.events.tracks import Track
from prost.video.frames import Result

SETTLE_SECONDS = 1.0  # after a scene change, for the model and the camera's exposure to follow
LONGEST_HOLD = 5.0  # seconds for which a scene change keeps tracks and events open
_SUDDEN_SHARE = 0.5  # of the picture, turning into foreground from one frame to the next
_SETTLED_SHARE = 0.25
_SPECK_SHARE = 1e-5  # of the frame; with `_SPECK_PIXELS`, the least that is followed by default
_SPECK_PIXELS = 4
_LONGEST_STIR = 30.0  # seconds for which a thing that never leaves its place holds an event
_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class Sight:
    """One frame, in the frame's pixels. Tracks go by their keys, since numbers come late."""

    index: int
    time: float
    duration: float
    share: float  # of the frame that is foreground
    change_begins: bool  # of the whole scene
    unsettled: bool  # that change is not over
    holding: bool  # things may be there that the mask does not show
    least_area: float  # of an object that is not known to be a thing
    blobs: list[tuple[Box, int]]  # largest first, each with its track's key or 0
    places: dict[int, Box] = field(default_factory=dict)  # of the tracks that are seen
    numbers: dict[int, int] = field(default_factory=dict)  # of all things not yet given up
    onsets: dict[int, float] = field(default_factory=dict)  # of those first believed in this frame
    lingering: frozenset[int] = frozenset()  # things that hold no event any more
    undecided: float = math.inf  # the start of the oldest track that may yet prove a thing
    newcomers: tuple[float, ...] = ()  # the starts of those among them that are promising

    def objects(self, numbers: dict[int, int]) -> list[tuple[Box, int | None]]:
        """The blobs worth listing, each with its track's number."""
        return [
            (box, numbers.get(key))
            for box, key in self.blobs
            if box.area >= self.least_area or key in numbers
        ]


class SceneWatch:
    """Tells when masks show a change of the whole scene, such as a light switch, not objects."""

    def __init__(self) -> None:
        self.share = 0.0  # of the last frame that is foreground
        self.unsettled = False
        self.changed_at = -math.inf

    def update(self, result: Result, share: float) -> None:
        # Not every preset reports scene changes, so the mask is consulted too.
        if result.scene_change or share - self.share > _SUDDEN_SHARE:
            self.changed_at = result.time
        self.unsettled = result.time - self.changed_at < SETTLE_SECONDS - _ROUNDING or (
            self.unsettled and share > _SETTLED_SHARE
        )
        self.share = share

    @property
    def flooded(self) -> bool:
        return self.unsettled and self.share > _SETTLED_SHARE


class Watcher:
    """``frame_size`` is the footage's (height, width), if results come at a smaller one."""

    def __init__(
        self, recording: Recording, frame_size: tuple[int, ...] | None = None, first_track: int = 1
    ) -> None:
        self._recording, self._frame_size = recording, frame_size
        self._scene = SceneWatch()
        self._tracker = Tracker(first_track)
        self._numbers: dict[int, int] = {}

    def look(self, result: Result) -> Sight:
        rows, columns = result.mask.shape
        height, width = (self._frame_size or (rows, columns))[:2]
        across, down = width / columns, height / rows

        def enlarged(box: Box) -> Box:
            return box if across == down == 1 else box.scaled(across, down)

        least = followed = self._recording.min_size.pixels(height * width)
        if self._recording.small_things:
            followed = min(least, max(_SPECK_SHARE * height * width, _SPECK_PIXELS))
        blobs, foreground = survey(result.mask, followed / (across * down))
        scene, was_unsettled = self._scene, self._scene.unsettled
        scene.update(result, foreground / result.mask.size)
        holding = scene.unsettled and result.time - scene.changed_at < LONGEST_HOLD
        owners = self._tracker.update(result, [] if scene.flooded else blobs, patient=holding)
        keys = [owner.key if owner else 0 for owner in owners] or [0] * len(blobs)

        things = [track for track in self._tracker.tracks if track.number]
        others = [track for track in self._tracker.tracks if not track.number]
        known, self._numbers = self._numbers, {track.key: track.number for track in things}
        return Sight(
            result.index,
            result.time,
            result.duration,
            scene.share,
            change_begins=scene.unsettled and not was_unsettled,
            unsettled=scene.unsettled,
            holding=holding or any(t.covered == result.time or t.doubts for t in things),
            least_area=least,
            blobs=list(zip(map(enlarged, blobs), keys, strict=True)),
            places={t.key: enlarged(t.box) for t in self._tracker.tracks if t.seen == result.time},
            numbers=self._numbers,
            onsets={track.key: track.onset() for track in things if track.key not in known},
            lingering=frozenset(track.key for track in things if _lingers(track)),
            undecided=min((track.past[0].time for track in others), default=math.inf),
            newcomers=tuple(track.born for track in others if track.score > 0),
        )


def _lingers(track: Track) -> bool:
    if track.doubts or (track.score <= 0 and not track.shares_blob):
        return True
    return not track.travelled and track.seen - track.born > _LONGEST_STIR
