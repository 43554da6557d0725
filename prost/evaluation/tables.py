"""The tables of the terminal and the report, as cells of text."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from prost.evaluation.summary import Row

UNDEFINED = "n/a"
_COLUMNS = (  # heading, key, format
    ("Recall", "recall", ".4f"),
    ("Specif.", "specificity", ".4f"),
    ("FPR", "fpr", ".4f"),
    ("FNR", "fnr", ".4f"),
    ("PWC", "pwc", ".3f"),
    ("Precis.", "precision", ".4f"),
    ("F", "f_measure", ".4f"),
    ("FPR-S", "shadow_fpr", ".4f"),
    ("Frames", "frames_scored", "d"),
    ("fps", "fps", ".0f"),
)


@dataclass
class Line:
    level: str  # video, category or overall
    name: str
    cells: list[str]


@dataclass
class Table:
    title: str
    headings: list[str]
    lines: list[Line]

    def __str__(self) -> str:
        rows = [[self.title, *self.headings]]
        for line in self.lines:
            rows.append(["  " * (line.level == "video") + line.name, *line.cells])
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            "  ".join([name + " " * (widths[0] - _width(name)), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        )


def metrics_table(method: Row) -> Table:
    """Every metric of one method."""
    lines = [
        Line(level, name, [cell(row[key], style) for _, key, style in _COLUMNS])
        for (level, _, name), row in _rows(method)
    ]
    return Table(method["method"], [heading for heading, _, _ in _COLUMNS], lines)


def comparison_table(summary: Row) -> Table:
    """F of the main method beside that of its peers."""
    methods = [summary, *summary["compare"]]
    columns = [dict(_rows(method)) for method in methods]
    lines = [
        Line(key[0], key[2], [cell(rows.get(key, {}).get("f_measure")) for rows in columns])
        for key in columns[0]
    ]
    speeds = [cell(method["overall"]["model_fps"], ".0f") for method in methods]
    lines.append(Line("overall", "fps, model alone", speeds))
    return Table("F-measure", [method["method"] for method in methods], lines)


def cell(value: float | None, style: str = ".4f") -> str:
    return UNDEFINED if value is None else format(value, style)


def _rows(method: Row) -> Iterator[tuple[tuple[str, str, str], Row]]:
    """Each category, then its videos; at last the overall row. Keys are level, category, name."""
    for category in method["categories"]:
        name = category["category"]
        yield ("category", name, name), category
        for video in method["videos"]:
            if video["category"] == name:
                yield ("video", name, video["video"]), video
    yield ("overall", "", "Overall"), method["overall"]


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)
