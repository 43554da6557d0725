"""From the paths that users give to sources."""

from collections.abc import Sequence
from pathlib import Path

from prost.errors import InputError
from prost.output_folder import results_in
from prost.video.images import (
    IMAGE_SUFFIXES,
    ImageStack,
    is_hyperstack,
    is_stack,
    list_files,
    list_subfolders,
)
from prost.video.photographs import Photographs
from prost.video.source import STANDARD_INPUT, WHOLE, FileSource, Reading, cannot_read

# For picking videos out of a folder. A file that is given by name is judged by its content.
VIDEO_SUFFIXES = frozenset(
    {".264", ".265", ".3gp", ".asf", ".avi", ".dav", ".dv", ".flv", ".gif", ".h264", ".h265"}
    | {".hevc", ".m2ts", ".m2v", ".m4v", ".mjpeg", ".mjpg", ".mkv", ".mod", ".mov", ".mp4"}
    | {".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".ts", ".vob", ".webm", ".wmv", ".y4m"}
)
CDNET_FRAMES = "input"  # the folder of frames inside a changedetection.net video
MAX_DEPTH = 4


def open_source(
    path: str | Path, frame_rate: float | None = None, reading: Reading = WHOLE
) -> FileSource:
    """Open a video file, a folder of frames, a TIFF stack, one image, or ``-`` for standard input.

    ``frame_rate`` is for input that has no times of its own, unless ``reading`` says otherwise.
    The source is a context manager. Raises ``InputError`` unless a first frame can be decoded.
    """
    path = Path(path)
    if path == STANDARD_INPUT:
        from prost.video.piped import PipedVideo

        return PipedVideo(path, frame_rate, reading)
    try:
        size = path.stat().st_size
    except FileNotFoundError:
        remedy = "For a stream, use `prost live`." if ":/" in str(path)[2:] else "Check the path."
        raise InputError(f"{_without_password(path)}: no such file or folder. {remedy}") from None
    except OSError as error:
        raise cannot_read(path, error) from error
    if path.is_dir():
        return _open_frames(path, frame_rate, reading)
    if not path.is_file():
        raise InputError(f"{path}: not a regular file. For a camera, use `prost live`.")
    if size == 0:
        raise InputError(f"{path}: the file is empty. Copy or record it again.")
    if is_hyperstack(path):
        from prost.video.hyperstack import Hyperstack

        return Hyperstack(path, frame_rate, reading)
    if is_stack(path):
        return ImageStack(path, frame_rate, reading)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return Photographs(path, [path], frame_rate, reading)

    from prost.video.container import VideoFile  # folders of frames need not load FFmpeg

    return VideoFile(path, frame_rate, reading)


def find_inputs(path: Path, left_out: list[Path] | None = None) -> list[Path]:
    """The inputs that ``path`` stands for: the videos in a folder of videos, else itself.

    Only a folder with neither videos nor frames is searched further down. Folders that this passes
    over, and that may hold footage, are added to ``left_out``.
    """
    left_out = [] if left_out is None else left_out
    try:
        return (_search(path, set(), MAX_DEPTH, left_out) if path.is_dir() else []) or [path]
    except (OSError, InputError):
        return [path]  # opening it gives the message


def files_of(path: Path) -> list[Path]:
    """The files that reading ``path`` may open."""
    if not path.is_dir():
        return [path]
    folder = path / CDNET_FRAMES if _holds_cdnet_video(path) else path
    return _contents(folder, set(results_in(folder)))[0]


def is_single_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES and not is_stack(path)


def _search(folder: Path, results: set[Path], depth: int, left_out: list[Path]) -> list[Path]:
    if _holds_cdnet_video(folder):
        return [folder]
    results = results | set(results_in(folder))
    images, videos = _contents(folder, results)
    # Cameras and players leave a thumbnail beside each video.
    stems = {video.stem for video in videos}
    frames = [image for image in images if image.stem not in stems and _is_numbered(image)]
    own = [folder] if len(frames) > len(videos) else videos
    subfolders = list_subfolders(folder)
    if depth and not own:
        return [path for each in subfolders for path in _below(each, results, depth, left_out)]
    left_out += [each for each in subfolders if _may_hold_inputs(each, results, depth)]
    return own


def _below(subfolder: Path, results: set[Path], depth: int, left_out: list[Path]) -> list[Path]:
    try:
        return _search(subfolder, results, depth - 1, left_out)
    except (OSError, InputError):
        return [subfolder]  # opening it gives the message


def _may_hold_inputs(subfolder: Path, results: set[Path], depth: int) -> bool:
    too_deep: list[Path] = []
    return depth == 0 or bool(_below(subfolder, results, depth, too_deep) or too_deep)


def _open_frames(path: Path, frame_rate: float | None, reading: Reading) -> FileSource:
    folder = path / CDNET_FRAMES if _holds_cdnet_video(path) else path
    images, videos = _contents(folder, set(results_in(folder)))
    if not images:
        found = "holds videos, not frames" if videos else "holds no video and no frames"
        raise InputError(f"{path}: this folder {found}. Give a video file or a folder of images.")
    numbered = list(filter(_is_numbered, images))
    frames = numbered if 2 * len(numbered) > len(images) else images
    source = Photographs(path, frames, frame_rate, reading)
    if strays := sorted({*images, *videos} - {*frames}):
        source.warn(f"left out, as not part of the sequence: {_some_names(strays)}.")
    return source


def _contents(folder: Path, results: set[Path]) -> tuple[list[Path], list[Path]]:
    """The single images and the videos in ``folder``, without prost's own ``results``."""
    files = list_files(folder, IMAGE_SUFFIXES | VIDEO_SUFFIXES)
    images = [path for path in files if path.suffix.lower() in IMAGE_SUFFIXES]
    # Looking into each of 100,000 frames would delay the start, so only the first is checked.
    if images and is_stack(images[0]):
        images = [path for path in images if not is_stack(path)]
    not_videos = {*images, *results}
    return (
        [path for path in images if path not in results],
        [path for path in files if path not in not_videos],
    )


def _holds_cdnet_video(folder: Path) -> bool:
    labels = (folder / "groundtruth", folder / "temporalROI.txt")
    return (folder / CDNET_FRAMES).is_dir() and any(path.exists() for path in labels)


def _is_numbered(path: Path) -> bool:
    return any(map(str.isdigit, path.stem))


def _some_names(paths: Sequence[Path], most: int = 3) -> str:
    more = f" and {len(paths) - most} more" if len(paths) > most else ""
    return ", ".join(path.name for path in paths[:most]) + more


def _without_password(path: Path) -> str:
    scheme, separator, rest = str(path).partition(":/")
    return f"{scheme}://{rest.rpartition('@')[2]}" if separator and len(scheme) > 1 else str(path)
