"""Labels and crops in the records of tracks and events, and the sink of ``--coco``."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from prost.events.naming import Naming
from prost.events.options import Recording
from prost.events.store import Store
from prost.events.tables import TrackSummary
from prost.labels.coco import CocoWriter
from prost.labels.crops import crop_name
from prost.objects import Event
from prost.video.frames import Result

Record = dict[str, Any]

LABEL_COLUMNS = ("label", "label_score")
EVENT_LABEL_COLUMNS = (*LABEL_COLUMNS, "labels")


class LabelFields:
    """The last columns of tracks and events. Without labels or crops there are none."""

    def __init__(self, recording: Recording, store: Store | None) -> None:
        self._store = store if recording.crops else None
        labelling, crop = recording.labelling, ("crop",) * bool(self._store)
        counted = ("counted",) * bool(labelling and labelling.filters)
        self.track_columns = LABEL_COLUMNS * bool(labelling) + counted + crop
        self.event_columns = EVENT_LABEL_COLUMNS * bool(labelling) + crop

    def of_track(self, track: TrackSummary, *, save: bool) -> Record:
        if (named := track.named) is None:
            return dict.fromkeys(self.track_columns)
        values: Record = dict(zip(LABEL_COLUMNS, named.label or (None, None), strict=True))
        values |= {"counted": int(named.kept), "crop": self._save(track) if save else None}
        return {column: values[column] for column in self.track_columns}

    def of_event(self, event: Event) -> Record:
        if "label" not in self.event_columns:
            return {}
        names = ",".join(name.replace(",", "") for name in event.labels)
        return {"label": event.label, "label_score": event.label_score, "labels": names}

    def crop_of(
        self, event: Event, naming: Naming | None, open_tracks: Sequence[TrackSummary]
    ) -> Record:
        """Saves the best so far, if its track goes on."""
        if self._store is None or naming is None:
            return {}
        number = naming.leading(event)[0]
        for track in open_tracks:
            if track.number == number:
                return {"crop": self._save(track)}
        is_there = os.path.isfile(self._store.folder / crop_name(number))  # noqa: PTH113, which never raises
        return {"crop": crop_name(number) if is_there else None}

    def _save(self, track: TrackSummary) -> str | None:
        name, crop = crop_name(track.number), track.named.best if track.named else None
        return name if self._store and crop and self._store.keep(name, crop.jpeg()) else None


class CocoSink:
    def __init__(self, folder: Path, interval: float) -> None:
        self._writer = CocoWriter(folder, interval)
        self._open_tracks: Sequence[TrackSummary] = ()

    def write(self, result: Result) -> None:
        self._writer.add(result.frame, result.mask, result.scene.frame)
        self._writer.release(result.scene.undecided)
        self._open_tracks = result.scene.open_tracks
        self._name(result.scene.ended_tracks)

    def close(self) -> None:
        self._name(self._open_tracks)
        self._writer.close()

    def _name(self, tracks: Sequence[TrackSummary]) -> None:
        for track in tracks:
            if named := track.named:
                self._writer.name(
                    track.number, named.label.name if named.label else None, kept=named.kept
                )
