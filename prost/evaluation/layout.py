"""The folders of changedetection.net: ``<category>/<video>/{input,groundtruth}``."""

import os
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prost.errors import InputError, SettingsError
from prost.evaluation.scoring import OUTSIDE
from prost.settings import nearest
from prost.video.frames import Frame
from prost.video.images import ImageFiles, list_files, read_image
from prost.video.source import cannot_read

_PARTS = ("input", "groundtruth", "temporalROI.txt")
_DEPTH = 3  # the official archives unpack to dataset/<category>/<video>
_SYSTEM_FOLDERS = ("__MACOSX", "lost+found", "$RECYCLE.BIN", "System Volume Information")


@dataclass(frozen=True, order=True)
class Video:
    """One video's folder. Nothing is read until it is asked for. Frame numbers count from 1."""

    category: str
    name: str
    folder: Path

    def __str__(self) -> str:
        return f"{self.category}/{self.name}"

    def scored_range(self) -> range:
        """The frame numbers that ``temporalROI.txt`` asks to score."""
        path = self.folder / "temporalROI.txt"
        remedy = "It must hold the first and last scored frame, such as: 470 1700"
        try:
            with path.open("rb") as file:
                content = file.read(4096)
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror}. {remedy}") from error
        # Digits are ASCII in every encoding, once its zero bytes and byte-order mark are gone.
        content = re.sub(rb"\A(\xef\xbb\xbf|\xff\xfe|\xfe\xff)", b"", content.replace(b"\0", b""))
        words = re.sub(rb"\xc2?\xa0|\x1a", b" ", content).split()
        if len(words) != 2 or not all(word.isdigit() and len(word) < 10 for word in words):
            raise InputError(f"{path}: not two whole numbers. {remedy}")
        first, last = map(int, words)
        if not 1 <= first <= last:
            raise InputError(f"{path}: {first} to {last} is no range of frames from 1. {remedy}")
        return range(first, last + 1)

    def inputs(self) -> dict[int, Path]:
        return numbered_files(self.folder / "input", "in")

    def frames(self) -> Generator[Frame, None, None]:
        """Every frame, with its number less one as ``index``. An unreadable one is an error."""
        files = self.inputs()
        if not files:
            raise InputError(f"{self.folder / 'input'}: no frames. Name them like in000001.jpg.")
        numbers = list(files)
        with ImageFiles(self.folder / "input", list(files.values())) as source:
            for frame in source:
                if source.warnings:
                    break
                yield replace(frame, index=numbers[frame.index] - 1)
            if source.warnings:
                raise InputError(
                    f"{source.warnings[0]} A score needs every frame, at one size: replace it."
                )


class GroundTruth:
    """The labels of a video's scored frames. ``files`` maps their numbers to their images."""

    def __init__(self, video: Video) -> None:
        self.range = video.scored_range()
        folder = video.folder / "groundtruth"
        self.files = {
            n: path for n, path in numbered_files(folder, "gt").items() if n in self.range
        }
        if not self.files:
            raise InputError(
                f"{folder}: no labels for frames {self.range[0]} to {self.range[-1]}. "
                f"Name them like gt{self.range[0]:06d}.png, or correct temporalROI.txt."
            )
        region = video.folder / "ROI.bmp"
        self._outside = read_image(region, grey=True) == 0 if os.path.lexists(region) else None
        self.region_ignored = False  # ROI.bmp has turned out to be of another size than the labels

    def labels(self, number: int) -> np.ndarray:
        """The grey labels of a frame, with all that ``ROI.bmp`` leaves out marked as outside."""
        labels = read_image(self.files[number], grey=True)
        if self._outside is not None:
            if self._outside.shape == labels.shape:
                labels[self._outside] = OUTSIDE
            else:
                self.region_ignored = True
        return labels


def numbered_files(folder: Path, prefix: str) -> dict[int, Path]:
    """The images named ``<prefix><number>``, in the order of their numbers."""
    files: dict[int, Path] = {}
    for path in list_files(folder):
        if match := re.fullmatch(f"{prefix}([0-9]+)", path.stem, re.IGNORECASE):
            other = files.setdefault(int(match[1]), path)
            if other != path:
                raise InputError(f"{path}: has the same frame number as {other.name}. Keep one.")
    return files


def absolute(path: Path) -> Path:
    """An absolute path that ends in real names. Links keep their own."""
    return path.resolve() if ".." in path.parts else path.absolute()


def find_videos(root: Path) -> list[Video]:
    """The videos of a data set, a category or one video's folder."""
    root = absolute(root)
    try:
        next(root.iterdir(), None)
    except OSError as error:
        raise cannot_read(root, error) from error
    videos = sorted(
        Video(folder.parent.name or "videos", folder.name, folder)
        for folder in _video_folders(root, _DEPTH)
    )
    if not videos:
        raise InputError(
            f"{root}: no videos here. Give a folder with <category>/<video>/input, groundtruth and "
            "temporalROI.txt, or one category or video of it."
        )
    [(name, times)] = Counter(map(str, videos)).most_common(1)
    if times > 1:
        raise InputError(f"{root}: holds {name} {times} times. Give one data set at a time.")
    return videos


def select(videos: Sequence[Video], categories: Sequence[str], names: Sequence[str]) -> list[Video]:
    """The videos that pass both filters. An empty filter passes all."""
    categories = _known("category", categories, [video.category for video in videos])
    videos = [video for video in videos if video.category in categories]
    names = _known("video", names, [video.name for video in videos])
    return [video for video in videos if video.name in names]


def _known(kind: str, wanted: Sequence[str], known: list[str]) -> list[str]:
    names = [name for text in wanted for name in ([text] if text in known else text.split(","))]
    for name in names:
        if name not in known:
            raise SettingsError(f"No {kind} is named {name!r}. {nearest(name, sorted(set(known)))}")
    return names or known


def _video_folders(folder: Path, depth: int) -> Iterator[Path]:
    try:
        entries = [] if folder.is_file() else list(folder.iterdir())
    except OSError:
        yield folder  # a dead link or a closed folder fails by name, and is not lost in silence
        return
    if any(entry.name in _PARTS for entry in entries):
        yield folder
    elif depth:
        for entry in entries:
            if entry.name[0] != "." and entry.name not in _SYSTEM_FOLDERS:
                yield from _video_folders(entry, depth - 1)
