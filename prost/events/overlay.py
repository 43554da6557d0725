"""The overlay video's zones, lines, running counts and trails."""

from collections import Counter, deque
from collections.abc import Mapping

import cv2
import numpy as np

from prost.events.layout import Layout, anchor_of
from prost.video import draw
from prost.video.frames import Result

ZONE, LINE, FLASH = (255, 200, 70), (120, 255, 120), (255, 255, 255)  # BGR
ARROWS = {"down": "↓", "up": "↑", "right": "→", "left": "←"}
_TRAIL_SECONDS = 1.5
_FLASH_SECONDS = 0.3  # for which a count that has just risen stands out


class Overlay:
    """Paints the results of one run, in order."""

    def __init__(self) -> None:
        self._display = draw.Display()
        self._trails: dict[int, deque[tuple[float, int, int]]] = {}
        self._counts: Counter[tuple[str, str]] = Counter()
        self._risen_at: dict[str, float] = {}

    def __call__(self, result: Result) -> np.ndarray:
        names = {each.track: each.label for each in result.objects if each.track and each.label}
        picture = draw.overlay(self._display(result.frame), result.mask, result.tracks, names)
        if result.scene is None or (state := result.scene.measuring) is None:
            return picture
        self._draw_trails(picture, result, state.options.anchor)
        risen = [(visit.zone, "") for visit in result.visits if visit.kind == "start"]
        risen += [(crossing.line, crossing.direction) for crossing in result.crossings]
        self._counts.update(risen)
        self._risen_at |= {name: result.time for name, _ in risen}
        self._risen_at = {
            name: time
            for name, time in self._risen_at.items()
            if time > result.time - _FLASH_SECONDS
        }
        draw_layout(picture, state.layout, self._counts, set(self._risen_at))
        return picture

    def _draw_trails(self, picture: np.ndarray, result: Result, anchor: str) -> None:
        width = draw.line_width(picture.shape)
        for each in result.objects:
            if each.track:
                x, y = map(int, anchor_of(each, anchor))
                self._trails.setdefault(each.track, deque()).append((result.time, x, y))
                cv2.circle(picture, (x, y), width + 1, draw.TRACK, cv2.FILLED)
        since = result.time - _TRAIL_SECONDS * max(result.duration, 1)
        for track, trail in list(self._trails.items()):
            while trail and trail[0][0] < since:
                trail.popleft()
            if not trail:
                del self._trails[track]
        trails = [np.array(trail)[:, 1:].astype(np.int32) for trail in self._trails.values()]
        cv2.polylines(picture, trails, False, draw.TRACK, width)


def draw_layout(
    picture: np.ndarray,
    layout: Layout,
    counts: Mapping[tuple[str, str], int] | None = None,
    flashing: set[str] | frozenset[str] = frozenset(),
) -> None:
    """Outline and name them, on a picture of the layout's size. ``counts`` are by direction."""
    width = draw.line_width(picture.shape)
    labels: list[tuple[str, tuple[int, int, int], int, int]] = []
    for zone in layout.zones:
        colour = FLASH if zone.name in flashing else ZONE
        cv2.polylines(picture, zone.outlines, True, colour, width)
        if zone.outlines:
            corners = np.concatenate(zone.outlines).reshape(-1, 2)
            text = zone.name if counts is None else f"{zone.name}: {counts[zone.name, '']}"
            x, y = corners[corners.sum(axis=1).argmin()].tolist()
            labels.append((text, colour, x, y))
    for line in layout.lines:
        colour = FLASH if line.name in flashing else LINE
        first, last = sorted(line.ends.round().astype(int).tolist(), key=sum)
        cv2.line(picture, first, last, colour, width + 1)
        ways = [
            f"{ARROWS[way]}{counts[line.name, way]}"
            for way in line.directions
            if counts is not None
        ]
        x, y = cv2.clipLine((0, 0, *picture.shape[1::-1]), first, last)[1]
        labels.append((" ".join([line.name, *ways]), colour, x, y))
    taken: list[tuple[int, int, int, int]] = []
    for text, colour, x, y in labels:
        label = draw.label(text, colour, draw.text_size(picture.shape))
        down, across = label.shape[:2]
        x = max(min(x, picture.shape[1] - across), 0)
        for left, top, right, bottom in taken:  # zones often share a corner
            if x < right and left < x + across and y < bottom and top < y + down:
                y = bottom
        taken.append((x, y, x + across, y + down))
        draw.paste(picture, label, x, y)
