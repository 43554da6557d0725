"""Named zones and lines as users give them: in options, or in a JSON, YAML or LabelMe file."""

import json
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from prost.errors import InputError, SettingsError
from prost.events.layout import Layout, Line, Zone
from prost.events.roi import union_of
from prost.events.shapes import (
    Polygons,
    Shape,
    as_polygon,
    in_pixels,
    is_points,
    labelme_polygon,
    labelme_size,
    polygons_in,
    read_shape,
    read_shape_file,
    split_points,
)

SEPARATOR = ";"  # between names in one cell
LONGEST_NAME = 64
MOST_PLACES = 2000  # a plate of 1536 wells fits
_FORM = "Expected `zones:` and `lines:`, each with `name: points`, or a LabelMe file."
_LINE_FORM = 'a line is two different points, such as "0,150 320,150"'


class Places:
    """Zones and lines before the frame's size is known. No two have the same name."""

    def __init__(self) -> None:
        self._zones: dict[str, Shape] = {}
        self._lines: dict[str, Polygons] = {}
        self._taken: set[str] = set()
        self.files: list[Path] = []  # that were read

    def __bool__(self) -> bool:
        return bool(self._taken)

    @classmethod
    def read(
        cls, zones: Iterable[str] = (), lines: Iterable[str] = (), files: Iterable[str] = ()
    ) -> "Places":
        """From the texts of ``--zone``, ``--line`` and ``--zones``."""
        places = cls()
        for file in files:
            places.add_file(Path(file))
        for text in zones:
            name, region = _named("--zone", text, 'door="10,10 200,10 100,150" or door=door.png')
            places.add_zone(name, region, Path())
        for text in lines:
            places.add_line(*_named("--line", text, 'gate="0,150 320,150"'))
        return places

    def add_zone(self, name: Any, region: Any, folder: Path | None = None) -> None:
        """``region`` is points, polygons or a mask; or, given a ``folder``, a file within it."""
        name = self._take(name)
        with _about(f"Zone {name!r}"):
            if isinstance(region, str) and is_points(region):
                region = _polygons(region)
            if isinstance(region, str) and region.strip() and folder is not None:
                self.files.append(folder / region)
                region = read_shape(str(folder / region), "--zone")
            elif not isinstance(region, np.ndarray | Polygons):
                region = _polygons(region)
            if isinstance(region, Polygons) and not region.points:
                raise ValueError("it has no polygon")
        self._zones[name] = region

    def add_line(self, name: Any, points: Any, drawn_on: tuple[float, float] | None = None) -> None:
        name = self._take(name)
        with suppress(TypeError, ValueError):
            ends = split_points(points) if isinstance(points, str) else list(points)
            if len(ends) == 2 and np.ptp(pair := as_polygon(ends * 2)[:2], axis=0).any():
                self._lines[name] = Polygons([pair], drawn_on)
                return
        raise SettingsError(f"Line {name!r}: {_LINE_FORM}, not {repr(points)[:60]}.")

    def add_file(self, path: Path) -> None:
        self.files.append(path)
        content, before = _load(path), len(self._taken)
        with _about(str(path)):
            if isinstance(content, dict) and "shapes" in content:
                self._add_labelme(content)
            else:
                self._add_all(content, path.parent)
            if len(self._taken) == before and not {"zones", "lines"} <= set(content):
                raise ValueError(f"it names no zone and no line. {_FORM}")

    def with_drawn(self, drawn: Mapping[str, Any]) -> "Places":
        """The same mask images, with other polygons and lines. No file is opened."""
        places = Places()
        for name, shape in self._zones.items():
            if isinstance(shape, np.ndarray):
                places.add_zone(name, shape)
        with _about("The drawing"):
            places._add_all(drawn, None)
        return places

    def fit(self, frame_shape: Sequence[int]) -> Layout:
        """Raises ``InputError`` for what lies outside a frame of that shape."""
        height, width = frame_shape[:2]
        zones, lines = [], []
        for name, shape in self._zones.items():
            title = f"Zone {name!r}"
            mask = union_of([(title, shape)], width, height, check_size=True)
            drawn = in_pixels(title, shape, width, height) if isinstance(shape, Polygons) else None
            zones.append(Zone(name, mask, drawn))
        for name, ends in self._lines.items():
            lines.append(line := Line(name, *in_pixels(f"Line {name!r}", ends, width, height)))
            if not line.divides(width, height):
                raise InputError(
                    f"Line {name!r}: it lies outside the {width}x{height} frame or along its "
                    "border, or is too short to be crossed. Points are x,y from the top left."
                )
        return Layout((height, width), zones, lines)

    def _take(self, given: Any) -> str:
        name = unicodedata.normalize("NFC", given).strip() if isinstance(given, str) else given
        if name is None or name == "":
            raise SettingsError("A zone or line has an empty name. Give it one, such as door.")
        if not (isinstance(name, str) and name.isprintable() and SEPARATOR not in name):
            raise SettingsError(
                f"{repr(name)[:80]} cannot be a name: use printable text without {SEPARATOR!r}."
            )
        if len(name) > LONGEST_NAME:
            raise SettingsError(f"The name {name[:20]!r}... has over {LONGEST_NAME} characters.")
        if name.casefold() in self._taken:
            raise SettingsError(
                f"The name {name!r} is given twice. Each zone and line needs its own; "
                "a zone of several polygons lists them under one name, or is a group in LabelMe."
            )
        if len(self._taken) == MOST_PLACES:
            raise SettingsError(f"There may be at most {MOST_PLACES} zones and lines.")
        self._taken.add(name.casefold())
        return name

    def _add_all(self, content: Any, folder: Path | None) -> None:
        if not isinstance(content, Mapping):
            raise ValueError(f"it names no zone and no line. {_FORM}")
        # The live page also lists the outlines of `masks`, which are for showing only.
        if unknown := [key for key in content if key not in ("zones", "lines", "masks")]:
            raise ValueError(f"unknown key {repr(unknown[0])[:40]}. {_FORM}")
        for name, region in _entries(content, "zones"):
            self.add_zone(name, region, folder)
        for name, points in _entries(content, "lines"):
            self.add_line(name, points)

    def _add_labelme(self, content: dict[str, Any]) -> None:
        size, shapes = labelme_size(content), content["shapes"]
        if not (isinstance(shapes, list) and all(isinstance(shape, dict) for shape in shapes)):
            raise ValueError("`shapes` is not a list of LabelMe's shapes")
        groups: dict[str, list[np.ndarray]] = {}
        for shape in shapes:
            name, group = shape.get("label"), shape.get("group_id")
            if shape.get("shape_type") in ("line", "linestrip"):
                self.add_line(name, shape.get("points"), size)
                continue
            with _about(f"Zone {repr(name)[:80]}"):
                polygon = labelme_polygon(shape)
            if group is not None and (key := repr((name, group))) in groups:
                groups[key].append(polygon)
            else:
                groups[repr((name, group))] = polygons = [polygon]
                self.add_zone(name, Polygons(polygons, size))


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Begin the message of an error with its ``subject``."""
    try:
        yield
    except ValueError as error:
        kind = InputError if isinstance(error, InputError) else SettingsError
        raise kind(f"{subject}: {str(error).rstrip('.')}.") from None


def _named(option: str, text: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        cause = "the name is empty" if equals and not name.strip() else "expected NAME=POINTS"
        raise SettingsError(
            f"{option} {text[:80]!r}: {cause}. Write it as {example}, "
            "or give a file of zones and lines with --zones."
        )
    return name, value.strip()


def _entries(content: Mapping[str, Any], key: str) -> Iterable[tuple[Any, Any]]:
    if not isinstance(entries := content.get(key) or {}, Mapping):
        raise ValueError(f"`{key}` must hold `name: points` for each")
    return entries.items()


def _polygons(given: Any) -> Polygons:
    region: Any = split_points(given) if isinstance(given, str) else given
    if isinstance(region, list) and region and all(isinstance(part, str) for part in region):
        parts = [split_points(part) for part in region]
        region = [part[0] for part in parts] if all(len(part) == 1 for part in parts) else parts
    try:
        return Polygons(polygons_in(region))
    except ValueError:
        raise ValueError(
            f'expected three or more x,y points, such as "10,10 200,10 100,150", '
            f"not {repr(given)[:60]}"
        ) from None


class _Loader(yaml.BaseLoader):
    """Every value is text, so that ``no`` and ``010`` are names. No key may be repeated."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):  # nested ones can fill the memory
            mark = self.get_mark()
            raise yaml.MarkedYAMLError(problem="aliases are not read", problem_mark=mark)
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (text := str(key.value)) in seen:
                problem = f"the name {text[:80]!r} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(text)
        return super().construct_mapping(node, deep)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the name {key[:80]!r} is given twice")
        content[key] = value
    return content


def _load(path: Path) -> Any:
    text = read_shape_file(path)
    try:
        with _about(str(path)), suppress(json.JSONDecodeError):
            return json.loads(text, object_pairs_hook=_without_repeats)
        return yaml.load(text, _Loader)  # it makes only text, lists and dictionaries
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SettingsError(f"{path}{line}: {error.problem}. {_FORM}") from None
    except (yaml.YAMLError, RecursionError):
        raise SettingsError(f"{path}: this is neither JSON nor YAML. {_FORM}") from None
