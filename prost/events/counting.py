"""Visits to zones and crossings of lines, from the sightings of confirmed tracks.

Both have hysteresis, so that whoever lingers on an edge counts once: an object has left a zone, or
crossed a line, only when its point is clear of the edge by half of its box's shorter side.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prost.events.layout import Layout, Line, Point, Zone, anchor_of
from prost.objects import Crossing, TrackedObject, Visit
from prost.tracking.identities import FrameObjects

_LEAST_MARGIN = 3.0  # pixels, the jitter of even a tiny object's centroid
_SETTLE_SECONDS = 5.0  # just beyond a line, after which the crossing counts all the same
_LONGEST_GAP = 5.0  # seconds unseen within a visit; a lost track is not continued after longer


class Stay(NamedTuple):
    """A stretch of time that a track's point has spent inside a zone."""

    zone: str
    track: int
    start: float
    end: float


@dataclass(slots=True)
class _OpenVisit:
    zone: Zone
    start: float
    end: float
    seconds_inside: float = 0.0
    is_inside: bool = True  # or else within the margin


@dataclass(slots=True)
class _Side:
    """Where a track is with respect to one line."""

    line: Line
    offset: float
    positive: bool  # the side that it counts as being on
    was_clear: bool = False  # it has been clear of the line since it last changed sides
    passed_at: float = 0.0  # when its point last passed the line
    between_ends: bool = False  # and whether it did so there


@dataclass(slots=True)
class _Course:
    point: Point
    time: float
    visits: dict[str, _OpenVisit] = field(default_factory=dict)
    sides: dict[str, _Side] = field(default_factory=dict)


class ZoneCounter:
    """Each track's sightings come in order. What they show collects until it is taken."""

    def __init__(self, anchor: str) -> None:
        self.layout = Layout((1, 1))
        self._anchor = anchor
        self._courses: dict[int, _Course] = {}
        self._visits: list[Visit] = []
        self._crossings: list[Crossing] = []
        self._stays: list[Stay] = []
        self._counts: Counter[tuple[str, str]] = Counter()  # by name and direction
        self._seconds: dict[str, float] = {}

    def use(self, layout: Layout) -> None:
        """Zones and lines that stay as they were keep their visits and sides."""
        old, self.layout = self.layout, layout
        new_zones = {zone.name: zone for zone in layout.zones}
        new_ends = {line.name: line.ends for line in layout.lines}
        zones = {z.name for z in old.zones if z.name in new_zones and z.is_like(new_zones[z.name])}
        lines = {x.name for x in old.lines if abs(x.ends - new_ends.get(x.name, -1e9)).max() < 0.5}
        for track, course in self._courses.items():
            for name in course.visits.keys() - zones:
                self._leave(track, course, name)
            for name in course.sides.keys() - lines:
                self._settle(track, course.sides.pop(name))

    def zones_of(self, seen: TrackedObject) -> list[str]:
        return self.layout.zones_at(*anchor_of(seen, self._anchor)) if self.layout.zones else []

    def add(self, frame: FrameObjects, seen: TrackedObject) -> None:
        assert seen.track is not None
        point = anchor_of(seen, self._anchor)
        if (course := self._courses.get(seen.track)) is None:
            course = self._courses[seen.track] = _Course(point, frame.time)
        margin = max(min(seen.box[2:]) / 2, _LEAST_MARGIN)
        if self.layout.zones:
            self._follow_zones(seen.track, course, frame, point, margin)
        for line in self.layout.lines:
            self._follow_line(seen.track, course, line, frame, point, margin)
        course.point, course.time = point, frame.time

    def end(self, track: int) -> None:
        if (course := self._courses.pop(track, None)) is not None:
            for name in list(course.visits):
                self._leave(track, course, name)
            for side in course.sides.values():
                self._settle(track, side)

    def take(self) -> tuple[tuple[Visit, ...], tuple[Crossing, ...], tuple[Stay, ...]]:
        found = tuple(self._visits), tuple(self._crossings), tuple(self._stays)
        self._visits, self._crossings, self._stays = [], [], []
        return found

    def open_visits(self) -> list[Visit]:
        """As if they ended now."""
        return [
            Visit("end", name, track, visit.start, visit.end, visit.seconds_inside)
            for track, course in self._courses.items()
            for name, visit in course.visits.items()
        ]

    def totals(self) -> dict[str, Any]:
        inside = Counter(visit.zone for visit in self.open_visits())
        zones = {
            zone.name: {
                "visits": self._counts[zone.name, ""],
                "seconds": round(self._seconds.get(zone.name, 0.0), 3),
                "inside": inside[zone.name],
            }
            for zone in self.layout.zones
        }
        lines = {
            line.name: {way: self._counts[line.name, way] for way in line.directions}
            for line in self.layout.lines
        }
        return {"zones": zones, "lines": lines}

    def _follow_zones(
        self, track: int, course: _Course, frame: FrameObjects, point: Point, margin: float
    ) -> None:
        was_away = frame.time - course.time > _LONGEST_GAP * max(frame.duration, 1)
        for name, visit in list(course.visits.items()):
            if was_away:
                self._leave(track, course, name)
            elif not visit.zone.holds(*point):
                visit.is_inside = False
                if not visit.zone.is_near(*point, margin):
                    self._leave(track, course, name)
        end = frame.time + frame.duration
        for zone in self.layout.zones:
            if not zone.holds(*point):
                continue
            if zone.name not in course.visits:
                course.visits[zone.name] = _OpenVisit(zone, frame.time, frame.time)
                self._visits.append(
                    Visit("start", zone.name, track, frame.time, end, frame.duration)
                )
                self._counts[zone.name, ""] += 1
            visit = course.visits[zone.name]
            start = visit.end if visit.is_inside else max(frame.time, visit.end)
            visit.end, visit.is_inside = max(end, start), True
            visit.seconds_inside += visit.end - start
            self._seconds[zone.name] = self._seconds.get(zone.name, 0.0) + visit.end - start
            self._stays.append(Stay(zone.name, track, start, visit.end))

    def _leave(self, track: int, course: _Course, name: str) -> None:
        visit = course.visits.pop(name)
        self._visits.append(Visit("end", name, track, visit.start, visit.end, visit.seconds_inside))

    def _follow_line(
        self,
        track: int,
        course: _Course,
        line: Line,
        frame: FrameObjects,
        point: Point,
        margin: float,
    ) -> None:
        offset = line.offset(*point)
        if (side := course.sides.get(line.name)) is None:
            side = course.sides[line.name] = _Side(line, offset, offset > 0)
        if (offset > 0) != (side.offset > 0):
            share = side.offset / (side.offset - offset)
            (x, y), (last_x, last_y) = point, course.point
            side.passed_at = course.time + share * (frame.time - course.time)
            side.between_ends = line.spans(
                last_x + share * (x - last_x), last_y + share * (y - last_y)
            )
        side.offset = offset
        patience = _SETTLE_SECONDS * max(frame.duration, 1)
        if abs(offset) >= margin:
            if not side.was_clear:  # do not date it back into an interval that is written
                side.passed_at = max(side.passed_at, course.time - patience)
            self._change_side(track, side)
            side.was_clear = True
        elif frame.time - side.passed_at > patience:
            self._settle(track, side)

    def _settle(self, track: int, side: _Side) -> None:
        """Count one that has come up to a line and passed it, though not by the margin."""
        if side.was_clear:
            self._change_side(track, side)

    def _change_side(self, track: int, side: _Side) -> None:
        if (side.offset > 0) == side.positive:
            return
        side.positive, side.was_clear = not side.positive, False
        if side.between_ends:
            direction = side.line.directions[not side.positive]
            self._crossings.append(Crossing(side.line.name, track, side.passed_at, direction))
            self._counts[side.line.name, direction] += 1
