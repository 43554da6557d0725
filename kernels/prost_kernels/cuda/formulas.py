"""The formulas for one cell, on Triton's blocks.

The operations are wrapped, because the interpreter replaces those in ``tl`` while it runs.
"""

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from prost_kernels import formulas


@triton.jit
def _abs(x: Tensor) -> Tensor:
    return tl.abs(x)


@triton.jit
def _max(a: Tensor, b: Tensor) -> Tensor:
    return tl.maximum(a, b)


@triton.jit
def _min(a: Tensor, b: Tensor) -> Tensor:
    return tl.minimum(a, b)


@triton.jit
def _log(x: Tensor) -> Tensor:
    return tl.log(x)


@triton.jit
def _sqrt(x: Tensor) -> Tensor:
    return tl.sqrt(x)


@triton.jit
def _pow(x: Tensor, exponent: Tensor) -> Tensor:
    return tl.exp2(tl.log2(x) * exponent)


_TYPES = {"tl": tl, "Value": Tensor, "Values": tl.tuple}  # Triton looks up the annotations too
per_cell = formulas.bound(
    triton.jit, abs=_abs, max=_max, min=_min, log=_log, sqrt=_sqrt, pow=_pow, **_TYPES
)
