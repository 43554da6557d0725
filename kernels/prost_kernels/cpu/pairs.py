"""Lanes whose 32 bits are not a float, but two fixed-point numbers, or one sum of their products.

The network's planes are such pairs: a processor multiplies them twice as fast as floats. Loads,
stores and shuffles move them like any lanes, but arithmetic on them is only what stands here.
"""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from prost_kernels.cpu.jit import helper
from prost_kernels.cpu.lanes import (
    LANES,
    VECTOR,
    WHOLE,
    WIDTH,
    Lanes,
    binary,
    clip,
    on_lanes,
    unary,
)
from prost_kernels.network import LIMIT, WEIGHT_STEPS

STEPS = 2**15 / LIMIT  # in a unit
_HALVES, _PRODUCTS = (ir.VectorType(ir.IntType(bits), 2 * WIDTH) for bits in (16, 32))


def _pack(builder: Any, *values: Any) -> Any:
    # Adding this leaves the nearest whole number in the last bits of a float.
    low, high = (builder.bitcast(builder.fadd(v, VECTOR(1.5 * 2**23)), WHOLE) for v in values)
    both = builder.or_(builder.and_(low, WHOLE(2**16 - 1)), builder.shl(high, WHOLE(16)))
    return builder.bitcast(both, VECTOR)


def _add_products(builder: Any, sums: Any, *pairs: Any) -> Any:
    """LLVM knows this pattern as one instruction and an addition."""
    products = builder.mul(*(builder.sext(builder.bitcast(p, _HALVES), _PRODUCTS) for p in pairs))
    first, second = (
        builder.shuffle_vector(products, products, WHOLE(list(range(start, 2 * WIDTH, 2))))
        for start in (0, 1)
    )
    total = builder.add(builder.bitcast(sums, WHOLE), builder.add(first, second))
    return builder.bitcast(total, VECTOR)


def _positive_sum(builder: Any, *pairs: Any) -> Any:
    name, kind = f"llvm.sadd.sat.v{2 * WIDTH}i16", ir.FunctionType(_HALVES, [_HALVES] * 2)
    add = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    total, zero = builder.call(add, [builder.bitcast(p, _HALVES) for p in pairs]), _HALVES(None)
    positive = builder.select(builder.icmp_signed(">", total, zero), total, zero)
    return builder.bitcast(positive, VECTOR)


add_products = intrinsic(lambda _, sums, a, b: (LANES(sums, a, b), on_lanes(_add_products)))
positive_sum, _packed = binary(_positive_sum), binary(_pack)
_as_floats = unary(lambda builder, sums: builder.sitofp(builder.bitcast(sums, WHOLE), VECTOR))


@helper
def paired(first: Lanes, second: Lanes, least: float) -> Lanes:
    """From two values in `STEPS`."""
    return _packed(clip(first, least, 32767.0), clip(second, least, 32767.0))


@helper
def in_steps(sums: Lanes) -> Lanes:
    """From the products of values and weights."""
    return _as_floats(sums) * (1 / WEIGHT_STEPS)
