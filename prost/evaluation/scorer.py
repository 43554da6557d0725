"""From the masks of one video to its score, in memory that does not grow with its length."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from prost.errors import InputError
from prost.evaluation.layout import GroundTruth, Video
from prost.evaluation.pictures import WorstFrame, worst_frame
from prost.evaluation.scoring import LABELS, MOVING, Counts, count
from prost.video.frames import Result

WINDOWS = 120  # points on the line of F over time
SECTIONS = 12  # each offers its worst frame, so that the frames shown are of different moments
WORST_FRAMES = 3


@dataclass
class VideoScore:
    counts: Counts
    first_frame: int  # the range in temporalROI.txt
    last_frame: int
    frames_scored: int  # fewer than the range holds if the video is partly labelled
    timeline: list[tuple[int, float | None]]  # frame number and F; None where nothing moves
    worst: list[WorstFrame]
    warnings: list[str]
    frames: int | None = None  # this and the rest are of a model's run
    fps: float | None = None
    model_fps: float | None = None
    details: dict[str, object] = field(default_factory=dict)
    resumed: bool = False


class Scorer:
    """Scores the masks of one video. It is a sink for the pipeline."""

    def __init__(self, video: Video) -> None:
        self.video = video
        self.truth = GroundTruth(video)
        numbers = list(self.truth.files)
        self._first, self._span = numbers[0], numbers[-1] - numbers[0] + 1
        self._frames_scored = 0
        self._windows: dict[int, Counts] = defaultdict(Counts)
        self._window_ends: dict[int, int] = {}
        self._worst: dict[int, tuple[int, int, np.ndarray]] = {}  # wrong pixels, number, mask
        self._warnings: dict[str, str] = {}  # the first of each kind

    def write(self, result: Result) -> None:
        number = result.index + 1
        if number in self.truth.files:
            self.add(number, result.mask, self.truth.labels(number))

    def close(self) -> None:
        """There is no file to finish."""

    def add(
        self, number: int, mask: np.ndarray, labels: np.ndarray, mask_file: Path | None = None
    ) -> None:
        label_file = self.truth.files[number]
        if mask.shape != labels.shape:
            raise InputError(
                f"{mask_file or label_file}: the mask is {_size(mask)}, but the labels of frame "
                f"{number} are {_size(labels)}. Save both at the size of the input."
            )
        counts = count(mask, labels)
        if not counts.total:
            return
        self._frames_scored += 1
        self._check_values("labels", labels, LABELS, label_file)
        if mask_file is not None:
            self._check_values("masks", mask, (0, MOVING), mask_file)

        window = (number - self._first) * WINDOWS // self._span
        self._windows[window] += counts
        self._window_ends[window] = number
        section, wrong = window * SECTIONS // WINDOWS, counts.fp + counts.fn
        if wrong > self._worst.get(section, (0,))[0]:
            self._worst[section] = wrong, number, mask

    def score(self, *, pictures: bool) -> VideoScore:
        if not self._frames_scored:
            raise InputError(
                f"{self.video.folder}: every pixel is labelled unknown or outside the region, so "
                "there is nothing to score. Check groundtruth and ROI.bmp."
            )
        warnings = list(self._warnings.values())
        if self.truth.region_ignored:
            warnings.append("ROI.bmp is not the size of the labels, so label 85 alone decides.")
        return VideoScore(
            counts=sum(self._windows.values(), Counts()),
            first_frame=self.truth.range[0],
            last_frame=self.truth.range[-1],
            frames_scored=self._frames_scored,
            timeline=[
                (self._window_ends[window], counts.f_measure if counts.tp + counts.fn else None)
                for window, counts in self._windows.items()
            ],
            worst=self._worst_frames() if pictures else [],
            warnings=warnings,
        )

    def _worst_frames(self) -> list[WorstFrame]:
        chosen: list[WorstFrame] = []
        for _, number, mask in sorted(self._worst.values(), key=lambda worst: -worst[0]):
            apart = all(abs(number - other.number) >= self._span / SECTIONS for other in chosen)
            if apart and len(chosen) < WORST_FRAMES:
                chosen.append(worst_frame(self.video, number, mask, self.truth.labels(number)))
        return chosen

    def _check_values(
        self, kind: str, image: np.ndarray, valid: tuple[int, ...], file: Path
    ) -> None:
        if (
            kind not in self._warnings
            and sum(np.count_nonzero(image == v) for v in valid) < image.size
        ):
            value = np.setdiff1d(image, valid)[-1]
            self._warnings[kind] = (
                f"{kind} hold other values than {', '.join(map(str, valid))}, such as {value} in "
                f"{file.name}. They count as background."
            )


def _size(image: np.ndarray) -> str:
    return f"{image.shape[1]}x{image.shape[0]}"
