"""How little of a large video a search for events needs to look at."""

from prost.events.clips import is_copyable
from prost.events.scene import SceneOptions
from prost.model.start import choose_grid
from prost.settings import Settings
from prost.video.source import FileSource, Scan

_LEAST_CELL = 4  # pixels a side; below that, shrinking saves nothing
_STEP_SECONDS = 0.065  # up to 15 frames a second, which shows even a runner several times


def choose_scan(source: FileSource, settings: Settings, scene: SceneOptions) -> Scan | None:
    """For a run that writes no pictures. None if anything needs every frame, or its full size."""
    wanted = scene.recording
    encodes = wanted.clips and not (wanted.copy and is_copyable(source.first_packets))
    exact = wanted.boxes or wanted.tracks or wanted.mot or wanted.activity or wanted.any_motion
    exact = exact or wanted.positions or bool(wanted.scale)
    exact = exact or bool(wanted.labelling) or wanted.crops or wanted.coco
    if not wanted.events or encodes or exact or scene.load_model or scene.save_model:
        return None
    grid = choose_grid(source.frame_shape, settings)
    # The model must shrink the scan to the same cells as it would the whole frame.
    same_cells = choose_grid((2 * grid.rows, 2 * grid.columns), settings).factor == 2
    if grid.factor < _LEAST_CELL or not same_cells:
        return None
    return Scan(2 * grid.columns, 2 * grid.rows, _STEP_SECONDS)
