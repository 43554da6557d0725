"""Still images, folders of them, and files with many pages, such as TIFF stacks."""

import io
import mmap
import os
import re
import struct
from collections.abc import Generator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, TiffImagePlugin

from prost.errors import InputError
from prost.video.frames import Frame
from prost.video.source import (
    MAX_PIXELS,
    PASSED_OVER,
    WHOLE,
    FileSource,
    Reading,
    cannot_read,
    too_large,
)

_TIFF_SUFFIXES = frozenset({".tif", ".tiff", ".btf", ".tf8"})
STACK_SUFFIXES = _TIFF_SUFFIXES | {".png", ".webp"}
IMAGE_SUFFIXES = STACK_SUFFIXES | {".bmp", ".jp2", ".jpeg", ".jpg", ".pgm", ".pnm", ".ppm"}

_FORMATS = ("JPEG", "PNG", "BMP", "PPM", "TIFF", "WEBP", "JPEG2000")
# Keeps grey and 16 bits, drops alpha, and obeys EXIF rotation, which IMREAD_UNCHANGED ignores.
_AS_SHOWN = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH


def read_image(path: str | Path, *, grey: bool = False) -> np.ndarray:
    """An upright grey or BGR image in the file's number type. With ``grey``, 8-bit grey."""
    path = Path(path)
    try:
        # cv2.imread cannot open non-ASCII paths on Windows, and gives no cause when it fails.
        with path.open("rb") as file:
            _check_size(path, file)
            file.seek(0)
            data = file.read()
    except OSError as error:
        raise cannot_read(path, error) from error
    try:
        image = cv2.imdecode(
            np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE if grey else _AS_SHOWN
        )
    except cv2.error:
        image = None
    if image is None or _is_cut_off_jpeg(data):
        raise InputError(f"{path}: not a readable image. Check that it opens in a viewer.")
    return image


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """A sort key that puts ``2.png`` before ``10.png``."""
    parts = re.split(r"(\d+)", path.name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name


def list_folder(folder: Path) -> list[Path]:
    """What is in ``folder`` and not hidden, in natural order."""
    try:
        return sorted((path for path in folder.iterdir() if path.name[0] != "."), key=natural_order)
    except OSError as error:
        raise cannot_read(folder, error) from error


def list_subfolders(folder: Path) -> list[Path]:
    """The folders of ``list_folder``, without sorting or looking up 100,000 frames beside them."""
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if entry.name[0] != "." and entry.is_dir()]
    except OSError as error:
        raise cannot_read(folder, error) from error
    return sorted((folder / name for name in names), key=natural_order)


def list_files(folder: Path, suffixes: frozenset[str] = IMAGE_SUFFIXES) -> list[Path]:
    """The files of ``list_folder`` that have one of ``suffixes``, in upper or lower case."""
    files = (path for path in list_folder(folder) if path.suffix.lower() in suffixes)
    return [path for path in files if not path.is_dir()]


def is_hyperstack(path: Path) -> bool:
    if path.suffix.lower() not in _TIFF_SUFFIXES:
        return False
    from prost.video.hyperstack import has_axes  # other input need not load tifffile

    return has_axes(path)


def is_stack(path: Path) -> bool:
    """Whether the file is an image with a second page that is not a thumbnail."""
    if path.suffix.lower() not in STACK_SUFFIXES:
        return False
    if is_hyperstack(path):
        return True
    several = False
    # Pillow raises many kinds of error on a damaged file. Reading the file reports the damage.
    with suppress(Exception), Image.open(path, formats=_FORMATS) as image:
        several, size = getattr(image, "is_animated", False), image.size
        if several and image.format == "TIFF":
            image.seek(1)
            return image.size == size
    return several


class ImageFiles(FileSource):
    """One frame a file. An unreadable file keeps its index, so that later frames keep theirs."""

    def __init__(
        self,
        path: Path,
        files: Sequence[Path],
        frame_rate: float | None = None,
        reading: Reading = WHOLE,
    ) -> None:
        self.files = files
        super().__init__(path, frame_rate, reading)

    def _read(self) -> Generator[Frame, None, None]:
        self.frame_count = len(self.files)
        errors, times = 0, self._times()
        for index, (file, (time, duration)) in enumerate(zip(self.files, times, strict=True)):
            try:
                image = PASSED_OVER if self.reading.is_early(time) else read_image(file)
            except InputError:
                if (errors := errors + 1) == len(self.files):
                    raise
                self.warn(f"frame {index + 1}, {file.name}, cannot be read.", damage=True)
                continue
            yield Frame(index, time, duration, image)

    def _times(self) -> list[tuple[float, float]]:
        """The time and the duration of each file. It may put ``files`` in another order."""
        return [(index / self.frame_rate, 1 / self.frame_rate) for index in range(len(self.files))]


class ImageStack(FileSource):
    """A TIFF stack, or an animated PNG or WebP. Pillow, unlike OpenCV, goes page by page."""

    def _read(self) -> Generator[Frame, None, None]:
        time = 0.0
        with Image.open(self.path, formats=_FORMATS) as stack:
            for index in count():
                try:
                    stack.seek(index)
                except EOFError:
                    return
                except Exception:
                    self.warn(f"cut off or damaged after frame {index}.", damage=True)
                    return
                if stack.width * stack.height > MAX_PIXELS:
                    raise too_large(self.path)
                try:
                    image = _page(self.path, stack)
                except Exception:
                    self.warn(f"frame {index + 1} cannot be read.", damage=True)
                    image = None
                own = 0 if self._given_rate and self.reading.retime else stack.info.get("duration")
                duration = (own or 0) / 1000 or 1 / self.frame_rate
                if image is not None:
                    yield Frame(index, time, duration, image)
                time += duration


def _page(path: Path, stack: Image.Image) -> np.ndarray:
    if isinstance(stack, TiffImagePlugin.TiffImageFile):
        image = _tiff_page(path, stack.tag_v2.offset or 0)
        if image is not None:
            return image
    if stack.mode[0] in "IF":  # grey with more than 8 bits, in either byte order
        values = np.asarray(stack)
        return values.astype(values.dtype.newbyteorder("="))
    if stack.mode in ("1", "L", "LA"):
        return np.array(stack.convert("L"))
    return cv2.cvtColor(np.asarray(stack.convert("RGBA")), cv2.COLOR_RGBA2BGR)


def _tiff_page(path: Path, offset: int) -> np.ndarray | None:
    """Decode the page at ``offset`` as the only page of a private view of the file.

    Otherwise libtiff walks through all pages for each one, which takes quadratic time.
    """
    with path.open("rb") as file:
        if path.stat().st_size >= 2**31:  # more than OpenCV takes
            return None
        view = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    order = "<" if view[:2] == b"II" else ">"
    link, tally, tag_bytes = ("Q", "Q", 20) if b"+" in view[2:4] else ("I", "H", 12)  # BigTIFF?
    (tags,) = struct.unpack_from(order + tally, view, offset)
    struct.pack_into(order + link, view, struct.calcsize(link), offset)  # to the first page
    struct.pack_into(order + link, view, offset + struct.calcsize(tally) + tags * tag_bytes, 0)
    return cv2.imdecode(np.frombuffer(view, np.uint8), _AS_SHOWN)


def _is_cut_off_jpeg(data: bytes) -> bool:
    """OpenCV 4 makes up the missing rows. Pillow is asked only if the end marker is missing."""
    if data.startswith(b"\xff\xd8") and not data.endswith(b"\xff\xd9"):
        try:
            Image.open(io.BytesIO(data), formats=("JPEG",)).load()
        except OSError:
            return True
    return False


def _check_size(path: Path, file: io.BufferedReader) -> None:
    """Refuse by the header: a PNG file of one megabyte can unpack to gigabytes."""
    try:
        width, height = Image.open(file, formats=_FORMATS).size
    except Image.DecompressionBombError:
        raise too_large(path) from None
    except Exception:
        return  # OpenCV reads some kinds that Pillow does not know, and has a limit of its own
    if width * height > MAX_PIXELS:
        raise too_large(path)
