"""The shape of the network that decides the mask. Every backend runs this table."""

from enum import IntEnum
from typing import NamedTuple

INPUTS = 18  # planes of cells, which `formulas` defines
SURPRISE = 0  # the input that the output GAIN multiplies
FINE = 2  # a layer whose planes are halved at most this often gives 0 outside the active tiles
QUIET = -30.0  # and the last layer gives this
# These let the CPU work in 16 bits.
WEIGHT_STEPS = 2048  # weights are whole multiples of 1 / this
LIMIT = 4.0  # of the size of the inputs, and of all that a layer but the last makes or adds


class Kind(IntEnum):
    DOWN = 0  # 2x2 with stride 2, and ReLU
    SAME = 1  # 3x3, and ReLU
    UP = 2  # 3x3, repeated to twice the size, added to the last planes of that size, and ReLU
    LAST = 3  # 3x3


class Output(IntEnum):
    """Planes of half the size. The first four are the object logits of a square of 2x2 cells."""

    GAIN = 4  # a cell's logit gains this times its surprise, which keeps outlines sharp
    GUARD = 5  # an object is here or near: do not learn
    STALE = 6  # the frame shows the background, and the model does not
    SHADOW = 7


class Layer(NamedTuple):
    """Its weights are a matrix with a row for each output: (input, y, x) flat, then the bias."""

    kind: Kind
    inputs: int  # even; in a layer of 3x3, a multiple of 4
    outputs: int  # a multiple of 4, which the CPU computes together

    @property
    def side(self) -> int:
        return 2 if self.kind == Kind.DOWN else 3

    @property
    def shape(self) -> tuple[int, int]:
        return self.outputs, self.inputs * self.side**2 + 1


# Small planes cost little, so most weights are there. They let a cell see about 75 cells far.
LAYERS = (
    Layer(Kind.DOWN, INPUTS, 12),
    Layer(Kind.DOWN, 12, 16),
    Layer(Kind.SAME, 16, 16),
    Layer(Kind.DOWN, 16, 20),
    Layer(Kind.SAME, 20, 20),
    Layer(Kind.DOWN, 20, 32),
    Layer(Kind.SAME, 32, 32),
    Layer(Kind.SAME, 32, 32),
    Layer(Kind.UP, 32, 20),
    Layer(Kind.UP, 20, 16),
    Layer(Kind.UP, 16, 12),
    Layer(Kind.LAST, 12, 8),
)
# How often the planes that each layer computes have been halved. UP doubles them afterwards.
HALVINGS = tuple(
    sum(each.kind == Kind.DOWN for each in LAYERS[: number + 1])
    - sum(each.kind == Kind.UP for each in LAYERS[:number])
    for number in range(len(LAYERS))
)
