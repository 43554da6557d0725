"""The planes of a TIFF file, of any size, by their number."""

import logging
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

# What tifffile says of a damaged file, prost says too, with its name.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

# Size, bits, compression, colours, samples, rows a strip, planes, predictor, tile size and type.
_LAYOUT_TAGS = (256, 257, 258, 259, 262, 277, 278, 284, 317, 322, 323, 338, 339, 530)
_JPEG_TABLES = 347
_STRIPS, _TILES = (273, 279), (324, 325)  # the tags of their offsets and sizes
_LONG, _BYTES = 4, 7


def open_tiff(path: Path) -> tifffile.TiffFile:
    """It opens none of the other files that a stack may name."""
    return tifffile.TiffFile(path, _multifile=False, is_mmstack=False, is_ndtiff=False)


def has_lost_its_end(tiff: Any) -> bool:
    """Whether a tag of the first page and all further pages lie beyond the end of the file."""
    file, form, first = tiff.filehandle, tiff.tiff, tiff.pages.first
    file.seek(first.offset)
    (tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    file.seek(first.offset + form.tagnosize + tags * form.tagsize)
    (following,) = struct.unpack(form.offsetformat, file.read(form.offsetsize))
    return bool(len(first.tags) < tags and following >= file.size)


def raw_plane(first: Any, number: int) -> np.ndarray:
    """Of planes that follow the page ``first`` uncompressed. Over 4 GB, ImageJ lists no others."""
    file = first.parent.filehandle
    file.seek(first.dataoffsets[0] + number * first.nbytes)
    dtype = first.dtype.newbyteorder(first.parent.byteorder)
    values = np.frombuffer(file.read(first.nbytes), dtype).reshape(first.shape)
    return _samples_last(values.astype(first.dtype), first)


def page_plane(page: Any) -> np.ndarray:
    """(height, width), or with the samples of a pixel last, in the file's order."""
    key = page.keyframe
    if key.compression in tifffile.TIFF.DECOMPRESSORS and key.predictor in tifffile.TIFF.PREDICTORS:
        try:
            return _samples_last(page.asarray(maxworkers=1), key)
        except (ImportError, NotImplementedError):
            pass
    # LZW, JPEG and others need imagecodecs there, which is large. OpenCV has them too.
    image = cv2.imdecode(np.frombuffer(_alone(page), np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise ValueError("the page cannot be decoded")
    return image[..., 2::-1] if image.ndim == 3 else image


def _samples_last(values: np.ndarray, page: Any) -> np.ndarray:
    return np.moveaxis(values, 0, -1) if page.axes.startswith("S") else values


def _alone(page: Any) -> bytes:
    """The page as a file of its own, as OpenCV takes none over 2 GB."""
    key, file, order = page.keyframe, page.parent.filehandle, page.parent.byteorder
    body, places, sizes = bytearray(8), [], []
    for offset, size in zip(page.dataoffsets, page.databytecounts, strict=True):
        file.seek(offset)
        if len(data := file.read(min(size, file.size))) < size:
            raise ValueError("the page is cut off")
        places.append(len(body))
        sizes.append(size)
        body += data
    numbers = {tag: np.ravel(key.tags[tag].value) for tag in _LAYOUT_TAGS if tag in key.tags}
    if key.samplesperpixel == 1:  # the values as they are, as tifffile gives them
        numbers[262] = np.array([tifffile.PHOTOMETRIC.MINISBLACK])
    numbers |= zip(_TILES if key.is_tiled else _STRIPS, map(np.array, (places, sizes)), strict=True)
    fields = {tag: (_LONG, len(n), n.astype(order + "u4").tobytes()) for tag, n in numbers.items()}
    if key.jpegtables:
        fields[_JPEG_TABLES] = _BYTES, len(key.jpegtables), key.jpegtables
    directory = struct.pack(order + "H", len(fields))
    for tag, (kind, count, value) in sorted(fields.items()):
        if len(value) > 4:
            place = len(body)
            body += value
            value = struct.pack(order + "I", place)
        directory += struct.pack(order + "HHI4s", tag, kind, count, value)
    body[:8] = struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", 42, len(body))
    return bytes(body) + directory + bytes(4)
