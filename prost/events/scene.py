"""What is asked of a scene: region, records and saved models. Light enough for ``--help``."""

import dataclasses
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prost.errors import OutputError
from prost.events.options import Recording
from prost.safe_files import writing

if TYPE_CHECKING:
    from prost.events.places import Places
    from prost.events.roi import Region
    from prost.subtractor import BackgroundSubtractor


@dataclass(frozen=True)
class SceneOptions:
    recording: Recording
    roi: tuple[str, ...]
    exclude: tuple[str, ...]
    load_model: Path | None
    save_model: Path | None
    freeze: bool
    zones: tuple[str, ...] = ()  # NAME=REGION
    lines: tuple[str, ...] = ()
    zone_files: tuple[str, ...] = ()

    @property
    def has_places(self) -> bool:
        return bool(self.zones or self.lines or self.zone_files)

    def places(self) -> "Places":
        from prost.events.places import Places

        return Places.read(self.zones, self.lines, self.zone_files)

    def inputs(self) -> list[Path]:
        """The files that these options read, which results must not replace."""
        of_zones = self.places().files if self.has_places else []
        return [*map(Path, self.roi + self.exclude), *of_zones, *filter(None, [self.load_model])]

    def absolute(self) -> "SceneOptions":
        """The same for a process with another working directory."""

        def regions(parts: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(str(Path(p).absolute()) if os.path.exists(p) else p for p in parts)  # noqa: PTH110

        recording = self.recording
        if labelling := recording.labelling:
            labelling = dataclasses.replace(labelling, model=regions((labelling.model,))[0])
            recording = dataclasses.replace(recording, labelling=labelling)
        named = [zone.partition("=") for zone in self.zones]
        return dataclasses.replace(
            self,
            recording=recording,
            zones=tuple(name + sign + regions((region,))[0] for name, sign, region in named),
            zone_files=regions(self.zone_files),
            roi=regions(self.roi),
            exclude=regions(self.exclude),
            load_model=self.load_model and self.load_model.absolute(),
            save_model=self.save_model and self.save_model.absolute(),
        )

    def region(self, frame_shape: Sequence[int]) -> "Region":
        from prost.events.roi import Region, Roi

        return Region(Roi(self.roi, self.exclude), frame_shape)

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
            "scale": self.recording.scale and str(self.recording.scale),
            "zones": list(self.zones),
            "lines": list(self.lines),
            "zone_files": list(self.zone_files),
        }
