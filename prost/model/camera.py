"""Where the camera points, relative to the model. ``docs/camera.md`` has the method."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from prost.backends.interface import Grid
from prost.model.camera_fit import (
    IDENTITY,
    STILL,
    SURE,
    Landmarks,
    distance,
    in_pixels,
    inv,
    moved,
    normalised,
    warp,
)
from prost.model.cells import Cells

REST = 60.0  # 30ths of a second without moving, after which the camera counts as fixed again
MARGIN = 0.03  # of the width: so much of a frame may lie outside the model before it is moved
JOLT = 0.75  # cells; a passing lorry moves a fixed camera by less, which is not worth following
SWAY = 3.0  # cells by which trees and water can seem to move the picture
RIGID = 0.12  # a larger `Landmarks.deformation` is that of waves: cameras measure 0.02 to 0.1
RENEW = 8  # fits for which one set of landmarks serves
OVERLAY_RATE = 0.05  # slow, as a subject that the camera follows also stands still for a moment
OVERLAY = 0.002  # of the range: the faintest edge of a watermark, averaged over 3x3 cells
# For so many 30ths of a second, in the mask and outside it, a new cell copies any frame in which it
# moves with the scene. Its first value may have been an object's, or blurred.
YOUNG = 3, 30
CALM = 0.02  # of the range: a cell that changes less from frame to frame moves with the scene


@dataclass
class Camera:
    """Methods replace arrays and never write into them, so a frozen model can use a `copy`."""

    previous: np.ndarray  # the last frame on the move, in grey
    overlay: np.ndarray  # in the frame: evidence of edges that stay while the scene moves
    hidden: np.ndarray  # in the model: where the scene is unknown, as under the overlay
    reference: np.ndarray  # the model's mean, contrast-normalised
    transform: np.ndarray = field(default_factory=IDENTITY.copy)  # from the model to the frame
    step: np.ndarray = field(default_factory=IDENTITY.copy)  # from the frame before to this one
    anchor: np.ndarray = field(default_factory=IDENTITY.copy)  # `transform`, when `rest` began
    rest: float = REST
    strain: float = 0.0  # the offsets of the last frames beyond the margin, summed
    steady: bool = True  # `step` would have predicted the last frame, as in a pan but not in shake
    lost: bool = False  # it was moving, and the last fit failed
    jumped: int = 0  # frames for which it has stayed after a jump from rest
    uses: int = RENEW  # of `reference`

    def __post_init__(self) -> None:
        self.landmarks = Landmarks(self.reference)

    @classmethod
    def facing(cls, grid: Grid) -> "Camera":
        blank = np.zeros((grid.rows, grid.columns), np.float32)
        return cls(blank, blank, blank > 0, blank.astype(np.uint8))

    @property
    def moving(self) -> bool:
        return self.rest < REST

    @property
    def knocked(self) -> bool:
        return self.moving and self.jumped == 3  # shake would have swung back by now

    def restart(self, transform: np.ndarray) -> None:
        """The model has been replaced by one that lies at ``transform``. The overlay is kept."""
        self.transform, self.anchor, self.step = transform, transform, IDENTITY
        self.hidden, self.uses = np.zeros_like(self.hidden), RENEW
        if distance(transform, IDENTITY, self.previous.shape) > 0:
            self.rest = 0.0

    def locate(self, cells: Cells, pace: float) -> None:
        """Find the model's mean in a frame. If that fails, the camera is left where it was."""
        frame, resting = cells.get("frame"), not self.moving
        if self.uses >= RENEW:
            self.reference = np.where(self.hidden, np.uint8(128), normalised(cells.get("mean")))
            self.landmarks, self.uses = Landmarks(self.reference), 0
        known, seen, last = self.landmarks, Landmarks(normalised(frame)), self.transform
        predicted, shape = self.step @ last, frame.shape
        found, share = known.follow(seen, predicted if self.steady else last, last, resting)
        if share < SURE and (guess := known.search(seen)) is not None:
            other, inliers = known.follow(seen, guess, last, resting)
            found, share = (other, inliers) if inliers > 1.5 * share else (found, share)
        away = distance(found, self.anchor, shape)
        # A subject that the camera follows fits no step, so on the move only small ones are tested.
        doubted = away > STILL and (resting or away < SWAY)
        if doubted and known.odds(seen, found, self.anchor) < (2 if resting else 1):
            found, away = last if resting else self.anchor, 0.0
        if resting and away > STILL and known.deformation(seen, found, last) > RIGID:
            found, away = last, 0.0
        self.steady = distance(found, predicted, shape) <= distance(found, last, shape)
        self.transform, self.step = found, found @ inv(last)
        self.rest, self.uses = self.rest + min(pace, REST / 6), self.uses + 1  # six frames at least
        self.lost = self.moving and not share
        self.jumped += self.jumped > 0
        if away > (JOLT if resting else STILL):
            self.anchor, self.rest, self.jumped = found, 0.0, int(resting and away > 3 * STILL)

    def recentre(self) -> np.ndarray | None:
        """If the model should follow now: the transform from its new cells to its old ones."""
        shape = self.previous.shape
        margin, offset = MARGIN * shape[1], distance(self.transform, IDENTITY, shape)
        self.strain = self.strain + offset if offset > margin else 0.0  # shake soon swings back
        if self.moving and self.strain < 3 * margin:
            return None
        # A move by whole cells blurs nothing. The transform keeps what is left over.
        move, centre = IDENTITY.copy(), np.array([shape[::-1]]) / 2
        move[:2, 2] = np.round(moved(inv(self.transform), centre) - centre)
        left = self.transform @ move
        if distance(left, IDENTITY, shape) > (margin if self.moving else STILL) / 2:
            move, left = inv(self.transform), IDENTITY
        self.transform, self.anchor = left if self.moving else IDENTITY, self.anchor @ move
        self.hidden = warp(self.hidden.view(np.uint8), move, cv2.INTER_NEAREST) > 0
        self.strain, self.uses = 0.0, RENEW
        return move

    def compare(self, frame: np.ndarray) -> np.ndarray:
        """Look for overlays. Gives the cells of the model that have moved with the scene."""
        grey, before = (frame[0] + frame[1] + frame[2]) / 3, warp(self.previous, inv(self.step))
        if distance(self.step, IDENTITY, grey.shape) > STILL:
            here, changed, unlike = map(_edges, (grey, grey - self.previous, grey - before))
            evidence = cv2.blur(np.minimum(here, unlike) - 4 * changed, (3, 3))
            self.overlay = self.overlay + OVERLAY_RATE * (evidence - self.overlay)
        self.previous = grey
        return warp(cv2.blur(np.abs(grey - before), (3, 3)), self.transform) < CALM

    def fill_in(self, cells: Cells, calm: np.ndarray, opened: np.ndarray) -> None:
        """Take the warped frame for the background, where that is unknown or under an overlay."""
        overlaid = warp(cv2.dilate(self.overlay, np.ones((3, 3))), self.transform) > OVERLAY
        confirmed, unknown = cells.get("confirmed"), overlaid | self.hidden
        young = (confirmed < YOUNG[0]) | (confirmed < YOUNG[1]) & (cells.get("free") > 0.5)
        cells.take(opened & (unknown | calm & young))
        self.hidden = overlaid | unknown & ~opened

    def to_model(self, image: np.ndarray, factor: int) -> np.ndarray:
        how = cv2.INTER_LINEAR if factor < 4 else cv2.INTER_NEAREST  # large cells average enough
        return warp(image, in_pixels(self.transform, factor), how).reshape(image.shape)

    def to_frame(self, plane: np.ndarray, factor: int) -> np.ndarray:
        return warp(plane, in_pixels(inv(self.transform), factor), cv2.INTER_NEAREST)


def _edges(grey: np.ndarray) -> np.ndarray:
    return np.abs(grey - cv2.blur(grey, (3, 3)))
