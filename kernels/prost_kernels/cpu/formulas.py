"""The formulas for one cell, on lanes and on single numbers."""

from prost_kernels import formulas
from prost_kernels.cpu import lanes
from prost_kernels.cpu.jit import helper

per_cell = formulas.bound(
    helper,
    abs=lanes.size,
    max=lanes.larger,
    min=lanes.smaller,
    log=lanes.log,
    sqrt=lanes.root,
    pow=lanes.power,
)
per_pixel = formulas.bound(helper)
