"""Lanes whose 32 bits are not a float, but two fixed-point numbers, or one sum of their products.

The network's planes are such pairs: a processor multiplies them twice as fast as floats. Loads,
stores and shuffles move them like any lanes, but arithmetic on them is only what stands here.
"""

from typing import Any

from llvmlite import binding, ir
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
WIDENING = binding.get_process_triple().startswith(("aarch64", "arm64"))  # which way to multiply
_HALVES, _PRODUCTS = (ir.VectorType(ir.IntType(bits), 2 * WIDTH) for bits in (16, 32))


def _pack(builder: Any, *values: Any) -> Any:
    # Adding this leaves the nearest whole number in the last bits of a float.
    low, high = (builder.bitcast(builder.fadd(v, VECTOR(1.5 * 2**23)), WHOLE) for v in values)
    both = builder.or_(builder.and_(low, WHOLE(2**16 - 1)), builder.shl(high, WHOLE(16)))
    return builder.bitcast(both, VECTOR)


def _add_products(builder: Any, sums: Any, *pairs: Any) -> Any:
    """Each processor needs its own pattern, for LLVM to find its instructions."""
    halves, total = [builder.bitcast(p, _HALVES) for p in pairs], builder.bitcast(sums, WHOLE)

    def every_other(values: Any, start: int) -> Any:
        return builder.shuffle_vector(values, values, WHOLE(list(range(start, 2 * WIDTH, 2))))

    if WIDENING:  # ARM's smlal, on the first of each pair and then on the second
        for start in 0, 1:
            factors = (builder.sext(every_other(each, start), WHOLE) for each in halves)
            total = builder.add(total, builder.mul(*factors))
    else:  # x86's pmaddwd, and an addition
        products = builder.mul(*(builder.sext(each, _PRODUCTS) for each in halves))
        total = builder.add(total, builder.add(every_other(products, 0), every_other(products, 1)))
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
