"""The records that kernels take, and the layout of the report that they give."""

from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

Array: TypeAlias = Any  # of the backend's own kind: a NumPy array or a PyTorch tensor
REPORT_ROWS = 4  # the report is made from one row of cells in this many


class State(NamedTuple):
    """All that the model has learned. Arrays are float32, with the cells in row order."""

    mean: Array
    basis: Array  # orthonormal rows, one step behind: see `gradient` and `turn`
    gradient: Array  # the step that is due is
    turn: Array  # basis += outer(turn[0], turn[1] @ basis + turn[2, 0] * gradient)
    coordinates: Array  # in the basis, then a gain for each channel and an offset
    field: Array  # a smooth gain over the mean, less 1
    background: Array  # of the last frame
    free: Array  # weight in the loss: 0 near the last frame's objects, up to 1 on its background
    covariance: Array  # of the residual's channels: the upper triangle, by rows
    recent: Array  # the residual, smoothed over a few frames
    unrest: Array  # a low quantile of how far the residual strays from `recent`
    belief: Array  # the last frame's chance of an object
    still: Array  # frames for which a ghost has not changed here
    held: Array  # frames in the mask
    confirmed: Array  # frames for which the mean has been seen to be right
    detail: Array  # int8, (height, width): a background pixel's grey less its cell's; 0 if unknown


class Tuning(NamedTuple):
    """The numbers of one frame. All are floats, so that one buffer can carry them to a GPU."""

    # The model works on (pixel - low) / span, which the camera clips to black and white.
    low: float
    span: float
    black: float
    white: float
    brightness: float  # of the scene
    contrast: float  # differences of colour are judged against it; up to 1

    # The tracker
    p: float
    mu: float
    foreground_weight: float
    fit_light: float  # 0 or 1
    prior_weight: float  # pulls a coordinate to zero, as a share of what a whole frame says of it
    fit_steps: float
    least_variance: float  # of a residual in the step; so large, for the thesis, that none is gated
    step: float  # along the geodesic; at 0 the basis rests, and the step that is due waits

    # The mask
    floor: float  # the least standard deviation of a residual; for the thesis, its threshold
    bias: float  # added to the logit of an object
    odds: float  # x the odds of an object in the mask alone; for the thesis, x the residual
    shadow: float  # what shadows are in the mask: 0, 127 or 255
    snap: float  # 1 if outlines follow the colours of the full-size image

    # Learning. Waits are in frames.
    rate: float  # of the mean and the covariance; 0 leaves them, the unrest and the detail alone
    unrest_rate: float
    stride: float  # the frames that this update stands for. Quiet tiles rest where `rate` is 0
    pace: float  # what this frame adds to `confirmed` and `held`
    ghost_wait: float
    patience: float  # of `held`, after which a restless cell learns again
    hold: float  # of `held`, after which any cell goes into the background
    detail_row: float  # the first row of cells whose detail is renewed,
    detail_every: float  # and the distance to the next


class Report(IntEnum):
    """What the host learns about a frame beside its mask. All are means over cells."""

    COVERAGE = 0  # the mask
    LIKENESS = 1  # agreement of the frame's texture with the background's
    BLUE = 2  # the background minus the mean
    GREEN = 3
    RED = 4
    BRIGHTNESS = 5  # of the background
    POWER = 6  # its square
    NOISE = 7  # the absolute residual of green, times `free`
    FREE = 8
