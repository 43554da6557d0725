"""One self-contained page of an evaluation. Its charts are markup, so names in them stay text."""

from pathlib import Path

from prost.evaluation import tables
from prost.evaluation.evaluation import Evaluation
from prost.evaluation.pictures import COLOURS
from prost.evaluation.scorer import VideoScore
from prost.evaluation.summary import Row
from prost.pages import render
from prost.safe_files import write_text

PLOT_WIDTH, PLOT_HEIGHT = 1000, 120


def write_report(path: Path, evaluation: Evaluation, summary: Row) -> None:
    page = render(
        "prost.evaluation",
        "report.html",
        {"cell": tables.cell, "line": _line},
        summary=summary,
        title=evaluation.dataset.name,
        methods=[summary, *summary["compare"]],
        videos=[
            video for video in evaluation.videos if (summary["method"], video) in evaluation.scores
        ],
        scores=evaluation.scores,
        metrics_table=tables.metrics_table,
        comparison_table=tables.comparison_table,
        colours=COLOURS,
        width=PLOT_WIDTH,
        height=PLOT_HEIGHT,
    )
    write_text(path, page)


def _line(score: VideoScore) -> str:
    """F over time as an SVG path, with gaps where it has no value."""
    span = max(1, score.last_frame - score.first_frame)
    path, joined = [], False
    for number, f_measure in score.timeline:
        if f_measure is not None:
            x, y = (number - score.first_frame) / span * PLOT_WIDTH, (1 - f_measure) * PLOT_HEIGHT
            path.append(f"L{x:.0f} {y:.1f}" if joined else f"M{x:.0f} {y:.1f}h0")  # h0 draws a dot
        joined = f_measure is not None
    return "".join(path)
