"""The tracking stage's part that labels tracks, and lets only those through that count."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from prost.labels.crops import Crop
from prost.labels.gate import Gate, Sighting
from prost.labels.labeller import Labeller
from prost.labels.options import Labelling
from prost.labels.queues import Asker, Queued
from prost.labels.track import Label
from prost.objects import Crossing, Event, TrackedObject, Visit
from prost.runners import describe
from prost.tracking.identities import FrameObjects

Tagged = TypeVar("Tagged", TrackedObject, Visit, Crossing)

_REMINDER_SECONDS = 600.0  # between two warnings that the detector is too slow
_MEANWHILE = "Events go out without labels."


class Naming:
    """Without ``labelling`` it only keeps crops. Without ``asker`` it queues, as for a camera.

    The recorder reads it from another thread, and empties ``notices`` and ``late_events``.
    """

    def __init__(
        self, labelling: Labelling | None, asker: Asker | None, pixel_aspect: float
    ) -> None:
        self.notices: deque[tuple[str, str]] = deque(maxlen=100)  # each a kind and a message
        # Events that were still waiting when the frames stopped, each with the last frame's index.
        self.late_events: deque[tuple[int, Event]] = deque(maxlen=100)
        self.spare: Crop | None = None  # for an event whose object has gone before it was named
        if labelling is not None and asker is None:
            asker = Queued(_camera_detector(labelling), self._report)
        self.labelling = labelling
        self.labeller = Labeller(labelling, asker, pixel_aspect)
        self._moving, self._counted = Gate(self.labeller), Gate(self.labeller)
        self._frame: FrameObjects | None = None
        self._overdue, self._reminded_at = 0, -math.inf
        self._event_key: tuple[int, ...] = ()
        self._event_fields: dict[str, Any] = {}

    @property
    def held_since(self) -> float:
        return min(self._counted.since(), default=math.inf)

    def newcomers(self) -> list[float]:
        """The starts of the tracks that may be about to count."""
        return self._moving.since(likely=True)

    def update(
        self,
        image: np.ndarray,
        frame: FrameObjects,
        outside: list[TrackedObject],
        ended: Iterable[int],
    ) -> None:
        """``outside`` are tracks that have left the region, where they can still be recognised."""
        self._frame = frame
        confirmed = [each for each in frame.found if each.track] + outside
        self.labeller.update(image, frame.time, confirmed, ended)
        if self.labeller.overdue > self._overdue and self.labelling is not None:
            self._overdue = self.labeller.overdue
            if frame.time - self._reminded_at >= _REMINDER_SECONDS:
                self._reminded_at = frame.time
                cause = f"The detector has fallen behind by {self.labelling.wait:g} s"
                self.notices.append(("detector_failed", f"{cause}. {_MEANWHILE}"))

    def flush(self, *, ending: bool) -> FrameObjects | None:
        """Decide all that waits, as no frame follows. Returns the last one."""
        if self._frame is not None:
            self.labeller.flush(self._frame.time, ending=ending)
        return self._frame

    def admit(
        self, moving: list[Sighting], seen: list[Sighting]
    ) -> tuple[list[Sighting], list[Sighting]]:
        """What makes an event, and what is counted at zones and lines."""
        assert self._frame is not None
        moving = self._moving.admit(moving, self._frame)
        if moving and (track := self.labeller.tracks.get(moving[-1][1].track or 0)):
            self.spare = track.best
        return moving, self._counted.admit(seen, self._frame)

    def tagged(self, items: Iterable[Tagged]) -> tuple[Tagged, ...]:
        """With the labels that their tracks have now."""
        labels = ((item, self.labeller.label(item.track)) for item in items)
        return tuple(
            item._replace(label=label.name, label_score=label.score) if label else item
            for item, label in labels
        )

    def tagged_event(self, event: Event) -> Event:
        key = event.number, len(event.tracks), self.labeller.changes
        if key != self._event_key:  # an event can have thousands of tracks
            labels = list(filter(None, map(self.labeller.label, event.tracks)))
            name, score = self.leading(event)[1] or (None, None)
            names = tuple(sorted({label.name for label in labels}))
            self._event_key = key
            self._event_fields = {"label": name, "label_score": score, "labels": names}
        return event._replace(**self._event_fields)

    def leading(self, event: Event) -> tuple[int, Label | None]:
        """The track that stands for an event: the one with the surest label, or else the first."""
        labels = ((track, self.labeller.label(track)) for track in event.tracks)
        return max(labels, key=lambda each: each[1].score if each[1] else 0)

    def _report(self, error: Exception | None) -> None:
        if error is None:
            self.notices.append(("detector_back", "The detector works again."))
        else:
            cause = describe(error).rstrip(".")
            self.notices.append(("detector_failed", f"The detector failed: {cause}. {_MEANWHILE}"))


def _camera_detector(labelling: Labelling) -> Any:
    from prost.labels.pretrained import detector_for
    from prost.labels.server import served_detector

    served = served_detector(labelling.model) if labelling.detector is None else None
    return served or detector_for(labelling)
