"""A folder for each recording of a batch, among those that earlier batches have left."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from prost.recordings.origin import Origin, stamp_of
from prost.safe_files import writing
from prost.video.inputs import CDNET_FRAMES


def subfolders(output: Path) -> list[Path]:
    with writing(output):
        return sorted(filter(os.path.isdir, output.iterdir())) if output.is_dir() else []


def choose_folders(
    paths: Sequence[Path],
    output: Path,
    *,
    reserved: Collection[str],
    resume: bool,
    warn: Callable[[str], object],
) -> list[Path]:
    """A recording keeps the folder that it has. To ``resume``, none takes that of another."""
    earlier = {each.name: origin for each in subfolders(output) if (origin := Origin.read(each))}
    by_path, by_stamp = defaultdict(list), defaultdict(list)
    for name, origin in earlier.items():
        by_path[origin.paths[0]].append(name)
        by_stamp[origin.stamp].append(name)

    own: dict[Path, str] = {}
    free = dict(earlier)
    for index, key in ((by_path, os.path.realpath), (by_stamp, lambda path: stamp_of([path]))):
        for path in paths:
            names = index.get(key(path), []) if free and path not in own else []
            if found := next((n for n in names if n in free and free[n].is_within([path])), None):
                own[path] = found
                del free[found]
    for path in paths:
        # What was at this path before is another recording, or has been edited.
        names = [name for name in by_path[os.path.realpath(path)] if name in free]
        if path in own or not names:
            continue
        if resume and os.path.exists(path):  # noqa: PTH110, which never raises
            warn(
                f"{path}: it has changed, and is taken for a new recording. "
                f"The earlier results stay in {output / names[-1]}."
            )
        else:
            own[path] = names[0]

    taken = {*reserved, *(earlier if resume else own.values())}
    return [
        output / own.get(path, name)
        for path, name in zip(paths, folder_names(paths, taken), strict=True)
    ]


def folder_names(inputs: Sequence[Path], reserved: Collection[str] = ()) -> list[str]:
    """A different name for each input: the shortest of its possible names that no other shares."""
    options = [_possible_names(Path(os.path.abspath(path))) for path in inputs]  # noqa: PTH100
    # Many file systems ignore case.
    users = Counter(name for names in options for name in set(map(str.casefold, names)))
    taken = set(map(str.casefold, reserved))
    chosen = []
    for names in options:
        free = (name for name in names if name.casefold() not in taken)
        name = next((name for name in free if users[name.casefold()] == 1), None)
        number = 0
        while name is None:
            numbered = f"{names[0]}-{(number := number + 1)}"
            name = (
                None if numbered.casefold() in users or numbered.casefold() in taken else numbered
            )
        taken.add(name.casefold())
        chosen.append(name)
    return chosen


def _possible_names(path: Path) -> list[str]:
    if path.name == CDNET_FRAMES:
        path = path.parent
    stem, suffix = (path.name, "") if os.path.isdir(path) else (path.stem, path.suffix)  # noqa: PTH112
    stem = stem.strip(". ") or "input"
    names = [stem, f"{path.parent.name}-{stem}"]
    return names + [f"{name}-{suffix[1:]}" for name in names if suffix]
