"""What the planes of a scientific TIFF stack are: times, channels and slices."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from prost.video.dates import parse_date
from prost.video.tiff_planes import page_plane, raw_plane

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_UNITS = {"sec": "s", "second": "s", "msec": "ms", "millisecond": "ms", "usec": "us", "m": "min"}
_UNITS |= {"microsecond": "us", "minute": "min", "hr": "h", "hour": "h", "day": "d"}


@dataclass
class Stack:
    sizes: dict[str, int]  # of the axes T, C and Z, the slowest first
    plane: Callable[[int], np.ndarray]
    page: Any  # like all of its pages
    interval: float | None = None  # seconds
    times: dict[tuple[int, int], float] = field(default_factory=dict)  # by time and channel
    channel_names: list[str] = field(default_factory=list)
    began: datetime | None = None

    def number(self, **place: int) -> int:
        number = 0
        for axis, size in self.sizes.items():
            number = number * size + place[axis]
        return number


def stacks_in(tiff: Any) -> list[Callable[[], Stack]]:
    """One for each position of the microscope. None for a file that names no axes."""
    first = tiff.pages.first
    if tiff.is_ome:
        images = ElementTree.fromstring(tiff.ome_metadata.encode()).findall("{*}Image")
        if images and tiff.series[0].kind == "ome":
            return [partial(_ome, *pair) for pair in zip(tiff.series, images, strict=False)]
    if tiff.is_imagej and first.imagej_description:
        return [partial(_imagej, tiff)] if _imagej_sizes(tiff.imagej_metadata) else []
    if tiff.is_shaped and len(tiff.series) == 1:
        series = tiff.series[0]
        if series.is_truncated or series.ndim > first.ndim + 1:
            return [partial(_of_series, series)]
    return []


def _imagej_sizes(facts: dict[str, Any]) -> dict[str, int]:
    """Empty for a single image, after which other programs append further ones."""
    names = {"T": "frames", "Z": "slices", "C": "channels"}
    order = str(facts.get("order", "czt")).upper()[::-1]
    sizes = {axis: int(facts.get(names[axis], 1)) for axis in order}
    planes = int(facts.get("images", math.prod(sizes.values())))
    if math.prod(sizes.values()) == 1:
        sizes["T"] = planes
    return sizes if planes > 1 else {}


def _imagej(tiff: Any) -> Stack:
    facts, first = tiff.imagej_metadata, tiff.pages.first
    sizes = _imagej_sizes(facts)
    if first.samplesperpixel > 1 and math.prod(sizes.values()) > facts.get("images", math.inf):
        sizes["C"] = 1  # the channels are the samples of each pixel
    # ImageJ lists the further pages at the end, which a file that is cut off has lost.
    in_a_row = first.is_final
    with suppress(Exception):
        in_a_row &= tiff.pages[1].dataoffsets[0] == first.dataoffsets[0] + first.nbytes
    plane = partial(raw_plane, first) if in_a_row else lambda n: page_plane(tiff.pages[n])
    interval = _seconds(facts.get("finterval"), facts.get("tunit"))
    if not interval and (rate := _seconds(facts.get("fps"), "s")):
        interval = 1 / rate
    return Stack(sizes, plane, first, interval)


def _of_series(series: Any) -> Stack:
    """Of the axes without a name, the first is time and the rest are channels."""
    page = series.keyframe
    lengths = series.shape[: series.ndim - page.ndim]
    sizes: dict[str, int] = {}
    for axis, length in zip(series.axes, lengths, strict=False):
        if length == 1:
            continue
        if axis not in "TCZ":
            axis = next((free for free in "TCZ" if free not in (*series.axes, *sizes)), "")
        if not axis:
            raise ValueError(f"it has the axes {series.axes}, of which prost knows T, C and Z")
        sizes[axis] = length
    sizes |= {axis: 1 for axis in "TCZ" if axis not in sizes}
    if series.is_truncated:
        return Stack(sizes, partial(raw_plane, page), page)
    return Stack(sizes, lambda number: page_plane(series[number]), page)


def _ome(series: Any, image: ElementTree.Element) -> Stack:
    stack, pixels = _of_series(series), image.find("{*}Pixels")
    assert pixels is not None
    stack.interval = _seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit"))
    stack.channel_names = [each.get("Name", "") for each in pixels.findall("{*}Channel")]
    stack.began = parse_date(image.findtext("{*}AcquisitionDate", ""))
    axis = "TheT" if stack.sizes["T"] > 1 else "TheZ"
    for plane in pixels.findall("{*}Plane"):
        if (time := _seconds(plane.get("DeltaT"), plane.get("DeltaTUnit"))) is not None:
            stack.times.setdefault((int(plane.get(axis, 0)), int(plane.get("TheC", 0))), time)
    return stack


def _seconds(value: Any, unit: Any) -> float | None:
    name = str(unit or "s").lower().replace("\\u00b5", "u").replace("\xb5", "u")
    name = name.replace("\u03bc", "u")
    if name not in _SECONDS:
        name = _UNITS.get(name.removesuffix("s"), name)
    with suppress(TypeError, ValueError, KeyError):
        if 0 <= (seconds := float(value) * _SECONDS[name]) < 1e9:
            return seconds
    return None


def listed(names: Sequence[str], count: int) -> str:
    """Such as ``1 (DAPI), 2 (GFP)``."""
    if len(names) != count or not all(names):
        return f"1 to {count}"
    return ", ".join(f"{number} ({name})" for number, name in enumerate(names, 1))
