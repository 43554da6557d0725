"""Checking what a program hands in, and turning it into the commands' options."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from prost.errors import SettingsError
from prost.events.options import ANCHORS, MOST_INDIVIDUALS, Area, Recording
from prost.events.places import Places
from prost.events.roi import Region, Roi
from prost.events.scale import Scale
from prost.labels.options import Labelling, split_names
from prost.labels.pretrained import detector_for

# As for `--roi`; or a polygon's points; or a mask, which is not 0 inside; or a list of those.
RegionLike: TypeAlias = str | os.PathLike[str] | np.ndarray | Sequence[Any] | None
# A file as for `--zones`; or by name, each zone's region or each line's two points.
PlacesLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None
# True for the default model, a model's name or folder, or a callable from a crop to labels.
LabelLike: TypeAlias = bool | str | os.PathLike[str] | Callable[[np.ndarray], Any] | None
NamesLike: TypeAlias = str | Iterable[str] | None


def number(name: str, value: Any, *, positive: bool = False) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= float(value) < math.inf and (value or not positive)):
        raise SettingsError(
            f"{name} must be {'above 0' if positive else '0 or more'}, not {value!r}."
        )
    return float(value)


def tracking_options(given: Mapping[str, Any]) -> tuple[Recording, Places]:
    """From the keywords that ``segment`` and ``Tracker`` share. A detector is loaded last."""
    options = _event_options(
        *(given[name] for name in ("any_motion", "min_size", "min_length", "max_gap", "max_still"))
    )
    options = _with_measures(
        options, given["anchor"], given["positions"], given["scale"], given.get("individuals")
    )
    places = _places(given["zones"], given["lines"])
    return _with_labels(options, given["label"], given["only"], given["ignore"]), places


def _event_options(
    any_motion: bool,
    min_size: float | str | None,
    min_length: float | None,
    max_gap: float,
    max_still: float | None,
) -> Recording:
    size = Recording.min_size
    if isinstance(min_size, str):
        try:
            amount = float(min_size.strip().removesuffix("%"))
        except ValueError:
            raise SettingsError(
                f'min_size must be pixels, or such as "0.5%", not {min_size!r}.'
            ) from None
        size = Area(number("min_size", amount), percent="%" in min_size)
    elif min_size is not None:
        size = Area(number("min_size", min_size))
    return Recording(
        any_motion=bool(any_motion),
        min_size=size,
        small_things=min_size is None,
        min_length=Recording.min_length if min_length is None else number("min_length", min_length),
        brief_events=min_length is None,
        max_gap=number("max_gap", max_gap),
        max_still=None if max_still is None else number("max_still", max_still, positive=True),
    )


def _with_measures(
    options: Recording, anchor: str, positions: bool, scale: str | None, individuals: Any
) -> Recording:
    if anchor not in (*ANCHORS, "center"):
        raise SettingsError(f'anchor must be "centre" or "foot", not {anchor!r}.')
    is_count = isinstance(individuals, numbers.Integral) and not isinstance(individuals, bool)
    if individuals is not None and not (is_count and 1 <= individuals <= MOST_INDIVIDUALS):
        raise SettingsError(
            f"individuals must be a whole number from 1 to {MOST_INDIVIDUALS}, not {individuals!r}."
        )
    return dataclasses.replace(
        options,
        anchor=anchor.replace("center", "centre"),
        positions=bool(positions or individuals or scale is not None),
        scale=None if scale is None else Scale.parse(scale),
        individuals=individuals and int(individuals),
    )


def _with_labels(
    options: Recording, label: LabelLike, only: NamesLike, ignore: NamesLike
) -> Recording:
    """Loads the model, if ``label`` names one."""
    labelling = Labelling(only=_names("only", only), ignore=_names("ignore", ignore))
    if label is None or label is False:
        if labelling.filters:
            raise SettingsError("only and ignore need labels. Add label=True.")
        return options
    if isinstance(label, str | os.PathLike):
        labelling = dataclasses.replace(labelling, model=os.fspath(label))
    elif callable(label):
        labelling = dataclasses.replace(labelling, detector=label)
    elif label is not True:
        raise SettingsError(f"label must be True, a model's name, or a callable, not {label!r}.")
    labelling = dataclasses.replace(labelling, detector=detector_for(labelling))
    return dataclasses.replace(options, labelling=labelling)


def _names(option: str, given: NamesLike) -> tuple[str, ...]:
    if given is None:
        return ()
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise SettingsError(f'{option} must be labels, such as ["person", "car"], not {given!r}.')
    return split_names(texts)


def _places(zones: PlacesLike, lines: PlacesLike) -> Places:
    places = Places()
    for kind, given in ("zones", zones), ("lines", lines):
        if isinstance(given, str | os.PathLike):
            places.add_file(Path(given))
        elif not isinstance(given, Mapping | None):
            raise SettingsError(f"{kind} must be a file, or a dictionary by name.")
    for name, region in zones.items() if isinstance(zones, Mapping) else ():
        parts = _parts(f"Zone {name!r}", region)
        places.add_zone(name, parts[0] if len(parts) == 1 else parts, Path())
    for name, points in lines.items() if isinstance(lines, Mapping) else ():
        places.add_line(name, points)
    return places


def region_of(roi: RegionLike, exclude: RegionLike) -> Region:
    """Files are read at once. The mask is made for the first frame."""
    return Region(Roi(_parts("roi", roi), _parts("exclude", exclude)))


def _parts(name: str, region: RegionLike) -> list[str | np.ndarray]:
    """Masks, and texts as the commands take them."""
    if region is None:
        return []
    if isinstance(region, str | os.PathLike):
        return [os.fspath(region)]
    if isinstance(region, np.ndarray) and region.shape[1:] == (1, 2):  # one of OpenCV's contours
        region = region[:, 0]
    if isinstance(region, np.ndarray) and region.ndim == 3 and region.shape[2] in (1, 3, 4):
        region = region[..., :3].max(axis=2)  # a mask as `cv2.imread` gives it
    if isinstance(region, np.ndarray) and region.ndim == 2 and region.shape[1] != 2:
        return [(region != 0) * np.uint8(255)]
    if isinstance(region, list | tuple) or (isinstance(region, np.ndarray) and region.ndim):
        first = region[0] if len(region) else None
        if not (isinstance(first, np.ndarray | list | tuple) and len(first) == 2):
            return [part for each in region for part in _parts(name, each)]
        with suppress(TypeError, ValueError):
            if len(region) >= 3 and np.isfinite(region).all():
                return [" ".join(f"{x:f},{y:f}" for x, y in region)]
    raise SettingsError(
        f"{name} must be a file, three or more (x, y) points, a mask of (height, width), or a list "
        f"of those; it holds {repr(region)[:40]}."
    )
