"""From the inputs of a command to its recordings, and where their model may be saved."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from prost.errors import SettingsError
from prost.events.scene import SceneOptions
from prost.recordings.folders import subfolders
from prost.recordings.origin import Origin
from prost.video.images import natural_order
from prost.video.inputs import MAX_DEPTH, find_inputs, is_single_image
from prost.video.source import STANDARD_INPUT


def find_recordings(
    inputs: Sequence[Path], *, join: bool, warn: Callable[[str], object]
) -> list[Path]:
    """Each once. A folder of videos stands for the videos in it."""
    if STANDARD_INPUT in inputs:
        return [STANDARD_INPUT]
    left_out: list[Path] = []
    found = [path for given in inputs for path in find_inputs(given, left_out)]
    named = set(map(os.path.realpath, inputs))
    for folder in left_out:
        if os.path.realpath(folder) not in named:
            warn(
                f"{folder}: left out, as the search ends at a folder with footage, or "
                f"{MAX_DEPTH} levels down. To include it, give it as an input too."
            )
    paths = list({os.path.realpath(path): path for path in found}.values())
    if len(paths) > 1 and all(map(is_single_image, paths)):
        raise SettingsError("Each INPUT is a whole video. For frames, give their folder.")
    # A shell's * puts part10 before part9.
    by_letters = len({path.parent for path in paths}) == 1 and paths == sorted(inputs)
    if join and by_letters and paths != sorted(paths, key=natural_order):
        warn("The inputs are joined as given, not by their numbers. For that, give their folder.")
    return paths


def check_save_model(
    scene: SceneOptions, paths: Sequence[Path], output: Path, *, overwrite: bool, resume: bool
) -> None:
    """With ``resume``, a model that an earlier run in ``output`` has saved may be replaced."""
    if scene.save_model is None:
        return
    model = os.path.realpath(scene.save_model)
    if model in map(os.path.realpath, paths):
        raise SettingsError("--save-model names the input. Give another file name.")
    earlier = filter(None, map(Origin.read, [output, *subfolders(output)] if resume else ()))
    is_own = any(origin.options.get("save_model") == model for origin in earlier)
    scene.check_save_model(overwrite=overwrite or is_own)
