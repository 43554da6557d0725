"""A run's counts and individuals in words. Light enough for ``--help``."""

from collections.abc import Mapping
from typing import Any

from prost.events.ignored import by_label

_MOST_LINES = 12


def describe_counts(summary: Mapping[str, Any]) -> list[str]:
    """A sentence for each line and zone of a summary, and one for its individuals."""
    counts = summary.get("counts") or {"lines": {}, "zones": {}}

    def split(name: str, way: str) -> str:
        labels = counts.get("labels", {}).get(name, {}).get(way)
        return f" ({by_label(labels)})" if labels else ""

    sentences = [
        f"Line {name}: {', '.join(f'{n:,} {way}{split(name, way)}' for way, n in ways.items())}."
        for name, ways in counts["lines"].items()
    ]
    sentences += [
        f"Zone {name}: {zone['visits']:,} visit{'s' * (zone['visits'] != 1)}"
        f"{split(name, 'visits')}, {zone['seconds']:,.1f} s."
        for name, zone in counts["zones"].items()
    ]
    if len(sentences) > _MOST_LINES:
        sentences[_MOST_LINES:] = ["The others are in counts.csv."]
    sentences += filter(None, [describe_labels(summary)])
    return sentences + [describe_individuals(summary)] * bool(summary.get("individuals"))


def describe_labels(summary: Mapping[str, Any]) -> str:
    """Empty if no track was shown to a detector."""
    if not (found := summary.get("labels")) or not found["tracks"]:
        return ""
    late = found["unanswered"]
    return f"Tracks: {by_label(found['tracks'])}." + f" The detector did not see {late:,}." * bool(
        late
    )


def describe_individuals(summary: Mapping[str, Any]) -> str:
    """Empty if the run had none."""
    if not (found := summary.get("individuals")):
        return ""
    text = f"Individuals: {found['found']} of {found['expected']}"
    if found["seen"]:
        text += f", seen in {sum(found['seen']) / len(found['seen']):.1%} of the frames"
    if swaps := found["possible_swaps"]:
        text += f". Stretches in which two may have been swapped: {swaps:,} (swaps.csv)"
    if frames := found["frames_with_intruder"]:
        text += f". Frames with something too large for an animal, which was ignored: {frames:,}"
    return text + "."
