"""Whether the results in a folder can be kept by ``--resume``, or may be made again."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from prost import __version__
from prost.errors import OutputError
from prost.events.options import Recording
from prost.recordings.origin import Origin, stamp_of
from prost.recordings.summary import read_summary, write_events_page
from prost.run_files import SUMMARY
from prost.safe_files import write_json
from prost.settings_files import load_settings
from prost.video import open_source

# Options that are newer than the first release. At these values, its results are kept too.
_LATER_OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("recorded_at", "timezone", "stream", "channel", "slice")),
    **{name: [] for name in ("zones", "lines", "zone_files")},
    **{
        name: getattr(Recording, name)
        for name in ("max_still", "positions", "anchor", "count_interval", "scale", "individuals")
    },
    **{name: getattr(Recording, name) for name in ("labelling", "crops", "coco", "coco_interval")},
}
_FIRST_DEFAULTS = {"noise_floor": 0.008}  # those of the first release's settings that have changed


def fingerprint_of(origin: Origin) -> str:
    """Changes with the options, and with any input, by its size and time."""
    model = origin.options["load_model"] and stamp_of([Path(origin.options["load_model"])])
    usual = _LATER_OPTIONS | {"brief_events": origin.options["brief_events"]}
    options = {k: v for k, v in origin.options.items() if k not in usual or v != usual[k]}
    facts = [options, origin.stamp, model, __version__]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def kept_summary(
    origin: Origin, paths: Sequence[Path], folder: Path, warn: Callable[[str], object]
) -> dict[str, Any] | None:
    """That of finished results of this ``origin``. Raises if the folder holds others."""
    if (earlier := Origin.read(folder)) is None:
        return None
    now = _with_defaults_of(earlier, origin)
    _check_resumable(earlier, now, paths, folder)
    summary = _finished(folder, fingerprint_of(now), warn)
    if summary is not None and earlier.paths != now.paths:
        _follow_move(summary, earlier, dataclasses.replace(now, options=earlier.options), folder)
    return summary


def _with_defaults_of(earlier: Origin, now: Origin) -> Origin:
    """A default that has changed since the earlier run is not another option of the user's."""
    defaults = dataclasses.asdict(load_settings())
    unchanged = {
        name: value
        for name, value in _FIRST_DEFAULTS.items()
        if (earlier.options.get(name), now.options[name]) == (value, defaults[name])
    }
    is_first_release = "brief_events" not in earlier.options
    return dataclasses.replace(now, options=now.options | unchanged) if is_first_release else now


def _check_resumable(earlier: Origin, now: Origin, paths: Sequence[Path], folder: Path) -> None:
    """Raise unless doing it again would bring back all that the folder holds."""
    remedy = "another folder, or replace them with --overwrite instead of --resume."
    if not earlier.is_within(paths):
        if not os.path.exists(paths[0]):  # noqa: PTH110, which never raises
            open_source(paths[0]).close()  # for its error
        cause = f"another recording, {earlier.paths[0]}"
        if earlier.paths[0] == now.paths[0]:
            cause = f"{paths[0]} from before the recording was changed"
        raise OutputError(f"{folder}: holds the results of {cause}. Choose {remedy}")
    # Another version may know other options.
    before = now.options | _LATER_OPTIONS | earlier.options
    if other := [key for key, value in now.options.items() if before[key] != value]:
        raise OutputError(
            f"{folder}: its results were made with other options: {', '.join(other)}. "
            f"Give the same ones, choose {remedy}"
        )


def _finished(
    folder: Path, fingerprint: str, warn: Callable[[str], object]
) -> dict[str, Any] | None:
    """The summary of results that can be kept."""
    summary = read_summary(folder)
    if summary is None or summary["status"] not in ("complete", "damaged"):
        return None
    if summary["fingerprint"] != fingerprint:
        warn(
            f"{folder}: the recording's size or time, the loaded model or the version of prost "
            "has changed, so its results are made again."
        )
        return None
    for warning in summary["warnings"]:
        warn(warning)
    return summary


def _follow_move(summary: dict[str, Any], earlier: Origin, now: Origin, folder: Path) -> None:
    moved = dict(zip(earlier.paths, now.paths, strict=False))
    for file in summary["files"]:
        file["path"] = moved.get(file["path"], file["path"])
    write_json(folder / SUMMARY, summary)
    if "events" in summary["written"]:
        write_events_page(summary, folder)
    now.write(folder)
