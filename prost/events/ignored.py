"""Saying what has been set aside, and how to get it."""

from collections.abc import Mapping
from typing import Any

_ANY_MOTION = "--any-motion keeps them"
# Why a track is ignored: how that is said, and the remedy.
REASONS = {
    "brief": ("too brief", _ANY_MOTION),
    "in_place": ("changing in place", _ANY_MOTION),
    "light": ("like light or shadow", _ANY_MOTION),
    "weather": ("like weather or insects", _ANY_MOTION),
    "small": ("too small", "lower --min-size"),
    "outside": ("outside the region", "widen --roi or narrow --exclude"),
}


def describe_ignored(
    reasons: Mapping[str, int],
    short_events: int,
    blobs: int,
    labels: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    """``blobs`` were not followed at all. ``labels`` count the tracks that a filter has set aside.

    ``message`` is empty if no track or event is missing.
    """
    counts = {reason: reasons.get(reason, 0) for reason in REASONS}
    by_remedy: dict[str, list[str]] = {}
    for reason, (words, remedy) in REASONS.items():
        if counts[reason]:
            by_remedy.setdefault(remedy, []).append(f"{counts[reason]:,} {words}")
    sentences = []
    if total := sum(counts.values()):
        groups = "; ".join(f"{', '.join(some)} ({remedy})" for remedy, some in by_remedy.items())
        sentences.append(f"Ignored {_counted(total, 'track')}: {groups}.")
    if labels is not None:
        counts["label"] = sum(labels.values())
        total += counts["label"]
    if labels:
        some = _counted(counts["label"], "track")
        sentences.append(
            f"Ignored {some} by label: {by_label(labels)} (change --only or --ignore)."
        )
    if short_events:
        sentences.append(f"Ignored {_counted(short_events, 'short event')} (lower --min-length).")
    return {
        "tracks": total,
        "reasons": counts,
        "short_events": short_events,
        "untracked_blobs": blobs,
        "message": " ".join(sentences),
    } | ({} if labels is None else {"labels": dict(labels)})


def by_label(counts: Mapping[str, int]) -> str:
    """Such as "25 car, 2 truck"."""
    ranked = sorted(counts.items(), key=lambda each: (-each[1], each[0]))
    return ", ".join(f"{count:,} {label}" for label, count in ranked)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
