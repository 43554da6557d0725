"""The records that kernels take, and the layout of the report that they give."""

from enum import Flag, IntEnum, auto
from typing import Annotated, Any, NamedTuple, TypeAlias, get_type_hints

Array: TypeAlias = Any  # of the backend's own kind: a NumPy array or a PyTorch tensor
REPORT_ROWS = 4  # the report is made from one row of cells in this many


class Role(Flag):
    """What is done with an array of `State` between frames. All are saved."""

    NONE = 0
    FITTED = auto()  # a frame changes it even when nothing is learned
    WARPED = auto()  # it moves with the camera, each cell taking the nearest old one
    COUNTER = auto()  # and starts from zero in cells that come into view
    KEYFRAME = auto()  # it is remembered with a past view
    GHOST = auto()  # it is cleared where a ghost is taken into the mean
    LENT = auto()  # to the finer grid on which outlines are refined
    SINCE_2 = auto()  # a saved model of version 1 lacks it, and it may start at zero


R, ONE, COLOUR = Role, (), (3,)


class State(NamedTuple):
    """All that the model has learned, as float32. Each field gives its shape and its roles.

    The shape is what comes before the cells, which are in row order; None for other arrays.
    """

    mean: Annotated[Array, COLOUR, R.KEYFRAME]  # it moves with the camera too, but interpolated
    basis: Annotated[Array, ("rank", 3), R.WARPED]  # orthonormal rows, one step behind:
    gradient: Annotated[Array, COLOUR, R.NONE]  # the step that is due is
    turn: Annotated[Array, None, R.NONE]  # outer(turn[0], turn[1] @ basis + turn[2, 0] * gradient)
    # In the basis, then a gain for each channel and an offset
    coordinates: Annotated[Array, None, R.FITTED]
    field: Annotated[Array, ONE, R.FITTED | R.WARPED | R.SINCE_2]  # a smooth gain, less 1
    background: Annotated[Array, COLOUR, R.FITTED | R.WARPED | R.LENT]  # of the last frame
    # Weight in the loss: 0 near the last frame's objects, up to 1 on its background
    free: Annotated[Array, ONE, R.FITTED | R.WARPED]
    # Of the residual's channels: the upper triangle, by rows
    covariance: Annotated[Array, (6,), R.WARPED | R.KEYFRAME | R.LENT]
    recent: Annotated[Array, COLOUR, R.WARPED | R.GHOST | R.LENT]  # the residual, smoothed in time
    # A low quantile of how far the residual strays from `recent`
    unrest: Annotated[Array, ONE, R.WARPED | R.KEYFRAME | R.LENT]
    # Of foreground in the last frame
    probability: Annotated[Array, ONE, R.WARPED | R.GHOST | R.SINCE_2]
    still: Annotated[Array, ONE, R.WARPED]  # frames for which a ghost has not changed here
    held: Annotated[Array, ONE, R.WARPED | R.COUNTER | R.GHOST | R.LENT]  # frames in the mask
    # Frames for which the mean has been seen to be right
    confirmed: Annotated[Array, ONE, R.WARPED | R.COUNTER | R.KEYFRAME | R.GHOST | R.LENT]
    # int8, (height, width): a background pixel's grey less its cell's; 0 if unknown
    detail: Annotated[Array, None, R.SINCE_2]


_FIELDS = {
    name: hint.__metadata__ for name, hint in get_type_hints(State, include_extras=True).items()
}
PER_CELL = {name: shape for name, (shape, _) in _FIELDS.items() if shape is not None}


def fields(role: Role) -> tuple[str, ...]:
    return tuple(name for name, (_, roles) in _FIELDS.items() if role in roles)


class Hint(IntEnum):
    """Bits that the host may set for a cell. With any, nothing is learned there from this frame."""

    FOREGROUND = 1  # the caller knows it to be
    COVERED = 2  # a close object may hide it
    UNSEEN = 4  # the camera has turned away, and it is taken to show the background


class Tuning(NamedTuple):
    """The numbers of one frame. All are floats, so that one buffer can carry them to a GPU."""

    # The model works on (pixel - low) / span, which the camera clips to black and white.
    low: float
    span: float
    black: float
    white: float
    brightness: float  # of the scene
    contrast: float  # differences of colour are judged against it; up to 1

    # The subspace tracker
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

    # Learning. Durations are in frames.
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
    FREE = 8  # the weight of the cells in `NOISE`
