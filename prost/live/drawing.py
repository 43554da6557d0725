"""All that can be drawn on the page: regions, zones and lines. It is saved in the run's folder."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from prost.errors import InputError, SettingsError
from prost.events.layout import Layout
from prost.events.places import Places
from prost.events.roi import Roi
from prost.live.plan import Plan
from prost.live.regions import KINDS, MAX_POINTS, Regions
from prost.safe_files import atomic_write

FILES = (*KINDS, "zones")  # each is an option, and with .json the file that it can read
_PLACES = ("zones", "lines")
_MOST_DRAWN = 200  # zones and lines; each zone is drawn into a mask of the frame's size


class Drawing:
    """A saved drawing is used again unless the options that it replaced have changed.

    ``on_layout`` gets the zones and lines after each change.
    """

    def __init__(self, plan: Plan, on_layout: Callable[[Layout], None]) -> None:
        self.regions = plan.regions or Regions(Roi(()), plan.shape)
        self.layout = plan.places.fit(plan.shape)
        self.warnings: list[str] = []
        self.checkpoint: dict[str, Any] = {"drawn_over": None, "zones_drawn_over": None}
        self._plan, self._on_layout = plan, on_layout
        self._changes = 0
        self._options = {
            "drawn_over": [list(plan.options.get(name, ())) for name in KINDS],
            "zones_drawn_over": [list(plan.options.get(n, ())) for n in (*_PLACES, "zone_files")],
        }
        if plan.folder is not None:
            self._load(plan.folder)

    @property
    def version(self) -> int:
        return self.regions.version + self._changes

    def describe(self) -> dict[str, Any]:
        # The version first: an old one with new shapes only makes the page ask again.
        return {"version": self.version, **self.regions.polygons, **self.layout.describe()}

    def unreachable(self) -> list[str]:
        """Warnings of zones and lines outside the region."""
        return self.regions.region.warnings(self.layout)

    def as_file(self, name: str) -> str:
        if name in KINDS:
            return self.regions.as_file(name)
        return json.dumps(self._places(), ensure_ascii=False) + "\n"

    def change(self, drawn: Mapping[str, Any]) -> None:
        """Replace the kinds that are in ``drawn``. After an error nothing has changed."""
        places = {kind: drawn[kind] for kind in _PLACES if kind in drawn}
        layout = self._fitted(self._places() | places) if places else None
        if regions := {kind: shapes for kind, shapes in drawn.items() if kind not in _PLACES}:
            self.regions.change(regions)
        if layout is not None:
            self.layout, self._changes = layout, self._changes + 1
            self._on_layout(layout)

    def save(self, folder: Path) -> None:
        """Only what has been changed, so that the options still apply to the rest."""
        if self.regions.version:
            self.regions.save(folder)
            self._note("drawn_over")
        if self._changes:
            with atomic_write(folder / "zones.json", durable=True) as file:
                file.write(self.as_file("zones").encode())
            self._note("zones_drawn_over")

    def _note(self, key: str) -> None:
        self.checkpoint = self.checkpoint | {key: self._options[key]}

    def _places(self) -> dict[str, Any]:
        described = self.layout.describe()
        return {kind: described[kind] for kind in _PLACES}

    def _fitted(self, places: Mapping[str, Any]) -> Layout:
        most = _MOST_DRAWN + len(self.layout.zones) + len(self.layout.lines)
        count = sum(len(shapes) for shapes in places.values() if isinstance(shapes, dict))
        if count > most or json.dumps(places).count("[") > 2 * MAX_POINTS:
            raise SettingsError("These are too many zones, lines or points for one drawing.")
        try:
            return self._plan.places.with_drawn(places).fit(self._plan.shape)
        except InputError as error:
            raise SettingsError(str(error)) from None

    def _load(self, folder: Path) -> None:
        earlier, file = self._plan.earlier, folder / "zones.json"
        if earlier.drawn_over == self._options["drawn_over"]:
            self.regions.load(folder)
            self._note("drawn_over")
        elif earlier.drawn_over is not None:
            self.warnings.append(
                "--roi or --exclude has changed, so the drawn regions are not used."
            )
        if earlier.zones_drawn_over is None or not file.exists():
            return
        try:
            if earlier.zones_drawn_over != self._options["zones_drawn_over"]:
                raise InputError("--zone, --line or --zones has changed.")
            saved = Places.read(files=[str(file)]).fit(self._plan.shape).describe()
            self.layout = self._plan.places.with_drawn(saved).fit(self._plan.shape)
            self._note("zones_drawn_over")
        except (InputError, SettingsError) as error:
            self.warnings.append(f"The drawn zones and lines are not used: {error}")
