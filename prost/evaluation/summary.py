"""An evaluation as plain data. The JSON, the CSV, the table and the report all show this."""

from collections import Counter
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from statistics import harmonic_mean
from typing import Any

import prost
from prost.evaluation.evaluation import RESULTS, Evaluation
from prost.evaluation.layout import Video
from prost.evaluation.methods import MasksMethod, Method, ProstMethod
from prost.evaluation.scorer import VideoScore
from prost.evaluation.scoring import METRICS, Counts, average
from prost.safe_files import write_csv

Row = dict[str, Any]

# The number of videos in each official category.
CDNET_2012 = {
    "baseline": 4,
    "cameraJitter": 4,
    "dynamicBackground": 6,
    "intermittentObjectMotion": 6,
    "shadow": 6,
    "thermal": 5,
}
ADDED_IN_2014 = {"badWeather": 4, "lowFramerate": 4, "nightVideos": 6, "PTZ": 4, "turbulence": 4}

_COUNTS = Counts.__match_args__
_COVERAGE = ("frames_scored", "frames_in_range")
_SPEEDS = ("fps", "model_fps")


def summarise(evaluation: Evaluation) -> Row:
    """The content of ``scores.json``: the main method at the top, and its peers in ``compare``."""
    main, *peers = (_method(evaluation, method) for method in evaluation.methods)
    failed = [
        {"method": method, "category": video.category, "video": video.name, "error": error}
        for (method, video), error in sorted(evaluation.failures.items())
    ]
    return {
        "prost": prost.__version__,
        "dataset": str(evaluation.dataset),
        "partial": evaluation.interrupted or bool(failed),
        "interrupted": evaluation.interrupted,
        "videos_found": len(evaluation.found),
        "videos_selected": len(evaluation.videos),
        "failed": failed,
        "notes": [
            *_protocol(evaluation.methods[0]),
            *_coverage(evaluation, main, peers),
            *_video_notes(main, peers),
        ],
        **main,
        "compare": peers,
    }


def write_scores_csv(path: Path, summary: Row) -> None:
    names = ("method", "level", "category", "video")
    header = (
        *names,
        *METRICS,
        *_COUNTS,
        *_SPEEDS,
        *_COVERAGE,
        "videos_scored",
        "partial",
        "look_ahead",
    )
    rows = [
        row
        | {
            "method": method["method"],
            "level": level,
            "partial": summary["partial"],
            "look_ahead": method.get("look_ahead"),
        }
        for method in (summary, *summary["compare"])
        for level, rows in (
            ("video", method["videos"]),
            ("category", method["categories"]),
            ("overall", [method["overall"]]),
        )
        for row in rows
    ]
    write_csv(path, header, ([row.get(name) for name in header] for row in rows))


def _method(evaluation: Evaluation, method: Method) -> Row:
    videos = [
        _video(video, score)
        for video in evaluation.videos
        if (score := evaluation.scores.get((method.name, video)))
    ]
    categories = [
        {"category": category, **_combined(list(rows))}
        for category, rows in groupby(videos, lambda row: row["category"])
    ]
    return {
        "method": method.name,
        **method.describe(),
        "overall": _combined(categories),
        "categories": categories,
        "videos": videos,
    }


def _video(video: Video, score: VideoScore) -> Row:
    return {
        "category": video.category,
        "video": video.name,
        **score.counts.metrics(),
        **asdict(score.counts),
        "first_frame": score.first_frame,
        "last_frame": score.last_frame,
        "frames_in_range": score.last_frame - score.first_frame + 1,
        "frames_scored": score.frames_scored,
        "frames": score.frames,
        "fps": score.fps,
        "model_fps": score.model_fps,
        **score.details,
        "resumed": score.resumed,
        "warnings": score.warnings,
    }


def _combined(rows: list[Row]) -> Row:
    """Metrics are averaged and counts summed. Speeds are averaged as times per frame."""
    speeds = {name: [row[name] for row in rows if row[name]] for name in _SPEEDS}
    return {
        "videos_scored": sum(row.get("videos_scored", 1) for row in rows),
        **average(rows),
        **{name: sum(row[name] for row in rows) for name in (*_COUNTS, *_COVERAGE)},
        **{name: harmonic_mean(values) if values else None for name, values in speeds.items()},
    }


def _protocol(method: Method) -> list[str]:
    if isinstance(method, MasksMethod):
        return [f"These are the masks in {method.folder}. Whether they are causal is not known."]
    if isinstance(method, ProstMethod) and method.look_ahead:
        return [
            f"Not causal: prost looked {method.look_ahead:g} s ahead. These scores cannot be "
            "compared with those of the benchmark's methods, or of OpenCV's."
        ]
    notes = ["Causal evaluation: each mask uses only the frames up to its own."]
    if isinstance(method, ProstMethod) and method.train_until_scored:
        notes.append("As in the thesis, each video's training length is its first scored frame.")
    return notes


def _coverage(evaluation: Evaluation, main: Row, peers: list[Row]) -> list[str]:
    notes = []
    scored, selected, found = len(main["videos"]), len(evaluation.videos), len(evaluation.found)
    if evaluation.interrupted:
        notes.append("Partial run: it was interrupted. Finish it with --resume.")
    if scored < selected:
        notes.append(f"Partial run: the scores cover {scored} of {selected} videos.")
    if selected < found:
        notes.append(f"The filters chose {selected} of the folder's {found} videos.")
    for peer in peers:
        if set(map(_name, peer["videos"])) != set(map(_name, main["videos"])):
            notes.append(f"{peer['method']} covers other videos, so its means are not comparable.")

    sizes = Counter(row["category"] for row in main["videos"])
    cdnet_2014 = CDNET_2012 | ADDED_IN_2014
    if sizes.keys() & cdnet_2014.keys() and dict(sizes) not in (CDNET_2012, cdnet_2014):
        notes.append(
            f"Published overall scores are of {sum(CDNET_2012.values())} videos (CDnet 2012) or "
            f"{sum(cdnet_2014.values())} (2014); these are of {scored}."
        )
    if sizes.keys() & ADDED_IN_2014.keys():
        notes.append(
            "The categories added in 2014 have public labels for half their frames, so their "
            "scores differ from the leaderboard's."
        )
    if isinstance(evaluation.methods[0], ProstMethod):
        folders = {f"{f.parent.name}/{f.name}" for f in (evaluation.output / RESULTS).glob("*/*/")}
        if others := sorted(folders - set(map(str, evaluation.videos))):
            notes.append(f"{RESULTS}/ also holds videos of an earlier run, such as {others[0]}.")
    return notes


def _video_notes(main: Row, peers: list[Row]) -> list[str]:
    notes = []
    if resumed := sum(row["resumed"] for row in main["videos"]):
        notes.append(f"{resumed} of {len(main['videos'])} videos were finished by an earlier run.")
    for row in main["videos"]:
        if row["frames_scored"] < row["frames_in_range"]:
            notes.append(
                f"{_name(row)}: partly labelled, {row['frames_scored']} of frames "
                f"{row['first_frame']} to {row['last_frame']}."
            )
        notes += [f"{_name(row)}: {warning}" for warning in row["warnings"]]
    for method in (main, *peers):
        for row in method["videos"]:
            # Most videos have no shadow labels, which is not worth a note.
            if undefined := [m for m in METRICS if row[m] is None and m != "shadow_fpr"]:
                notes.append(
                    f"{_name(row)}: {method['method']} has no defined {', '.join(undefined)}; "
                    "the means leave that out."
                )
    return notes


def _name(row: Row) -> str:
    return f"{row['category']}/{row['video']}"
