"""What can be scored: prost, one of OpenCV's subtractors, or a folder of masks."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2

from prost import pipeline
from prost.ahead import LookAhead
from prost.errors import InputError
from prost.evaluation.layout import Video, numbered_files
from prost.evaluation.peers import Peer
from prost.evaluation.scorer import Scorer, VideoScore
from prost.evaluation.scoring import is_scored
from prost.settings import Settings
from prost.video.frames import Sink
from prost.video.images import read_image
from prost.video.sinks import MaskSink, mask_name

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor

Tick = Callable[..., None]  # called once a frame, with 0 if it is only read; raises to end the run


@dataclass(frozen=True)
class ProstMethod:
    """Runs the model, and writes its masks to ``results/<category>/<video>``, if it has one."""

    preset: str
    settings: Settings
    backend: str
    device: str | None
    results: Path | None
    train_until_scored: bool  # the thesis's protocol: init_frames is the first scored frame
    look_ahead: float = 0.0  # seconds
    name: str = "prost"

    def describe(self) -> dict[str, Any]:
        return {
            "causal": not self.look_ahead,
            "look_ahead": self.look_ahead,
            "preset": self.preset,
            "settings": asdict(self.settings),
            "backend": self.backend,
            "device": self.device,
            "train_until_scored": self.train_until_scored,
        }

    def check(self) -> None:
        self._subtractor(self.settings)

    def mask_folder(self, video: Video) -> Path | None:
        return self.results and self.results / video.category / video.name

    def score(self, video: Video, tick: Tick) -> VideoScore:
        scorer = Scorer(video)
        settings = self.settings
        if self.train_until_scored:
            settings = settings.replace(init_frames=scorer.truth.range[0])
        subtractor = self._subtractor(settings)
        subtractor.warm_up()  # loading the kernels is no part of the speed
        ahead = LookAhead(subtractor, self.look_ahead)
        ahead.start(lambda: closing(video.frames()), partial(tick, 0))
        folder = self.mask_folder(video)
        sinks: list[Sink] = [MaskSink(folder)] if folder else []
        score = _run(subtractor, scorer, sinks, tick, pictures=bool(folder), ahead=ahead)
        score.details = {"backend": subtractor.backend, "init_frames": settings.init_frames}
        return score

    def _subtractor(self, settings: Settings) -> "BackgroundSubtractor":
        from prost.subtractor import BackgroundSubtractor  # the other methods need no Numba

        return BackgroundSubtractor(settings, self.backend, device=self.device)


@dataclass(frozen=True)
class PeerMethod:
    name: str

    def describe(self) -> dict[str, Any]:
        return {"causal": True, "opencv": cv2.__version__}

    def check(self) -> None:
        Peer(self.name)

    def mask_folder(self, video: Video) -> None:
        """The masks of peers are not kept."""

    def score(self, video: Video, tick: Tick) -> VideoScore:
        return _run(Peer(self.name), Scorer(video), [], tick, pictures=False)


@dataclass(frozen=True)
class MasksMethod:
    """Reads masks from ``folder/<category>/<video>``, or from the same below ``folder/results``."""

    folder: Path
    name = "masks"

    def describe(self) -> dict[str, Any]:
        return {"causal": None, "masks": str(self.folder)}

    def check(self) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder}: not a folder. Give one with <category>/<video>/bin000001.png."
            )

    def mask_folder(self, video: Video) -> Path:
        direct = self.folder / video.category / video.name
        nested = self.folder / "results" / video.category / video.name
        return nested if nested.is_dir() and not direct.is_dir() else direct

    def score(self, video: Video, tick: Tick) -> VideoScore:
        scorer, folder = Scorer(video), self.mask_folder(video)
        if not folder.is_dir():
            raise InputError(
                f"{folder}: no such folder of masks. Add it, or choose with --category or --video."
            )
        masks = numbered_files(folder, "bin")
        for number in scorer.truth.files:
            labels = scorer.truth.labels(number)
            if number in masks:
                scorer.add(number, read_image(masks[number], grey=True), labels, masks[number])
            elif is_scored(labels).any():
                raise InputError(
                    f"{folder / mask_name(number - 1)}: missing. Every scored frame needs a mask."
                )
            tick()
        return scorer.score(pictures=True)


Method = ProstMethod | PeerMethod | MasksMethod


def _run(
    subtractor: pipeline.Subtractor,
    scorer: Scorer,
    sinks: list[Sink],
    tick: Tick,
    *,
    pictures: bool,
    ahead: LookAhead | None = None,
) -> VideoScore:
    video = scorer.video
    numbers = video.inputs().keys()
    if missing := scorer.truth.files.keys() - numbers:
        raise InputError(
            f"{video.folder / 'input'}: in{min(missing):06d}.jpg is missing, and its frame is "
            "scored. Add it, or correct temporalROI.txt."
        )
    with closing(video.frames()) as frames:
        stats = pipeline.run(
            frames, subtractor, [scorer, *sinks], on_result=lambda _: tick(), ahead=ahead
        )
    score = scorer.score(pictures=pictures)
    if (gaps := max(numbers) - len(numbers)) > 0:
        score.warnings.append(
            f"input lacks {gaps} of frames 1 to {max(numbers)}; they get no mask."
        )
    return replace(
        score,
        frames=stats.frames,
        fps=stats.frames / stats.seconds,
        model_fps=stats.frames / stats.model_seconds,
    )
