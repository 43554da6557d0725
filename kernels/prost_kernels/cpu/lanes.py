"""Vectors of float32 as Numba values, so that a kernel is one loop whatever it reads and writes.

LLVM gives up vectorising a loop over many arrays, and maps these to any processor's registers.
Arithmetic mixes lanes and numbers; a comparison gives lanes of 0 and 1. Arrays are contiguous and
indexed flat. A load may run past the end of one, so each is allocated with `MARGIN` to spare.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from prost_kernels.cpu.jit import helper


def _features() -> str:
    """Of the processor that Numba compiles for. Its cache tells processors apart by the same."""
    features = getattr(config, "CPU_FEATURES", None)
    with suppress(RuntimeError):  # LLVM cannot name those of every processor
        features = binding.get_host_cpu_features().flatten() if features is None else features
    return features or ""


Lanes: TypeAlias = Any
Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
WIDTH = 16 if "+avx512f" in _features() else 8
FEW_REGISTERS = "+sse" in _features() and "+avx2" not in _features()  # enough for 8 vectors
MARGIN = 6 * WIDTH
_FAST = ("reassoc", "contract", "nnan", "ninf", "nsz")
VECTOR, WHOLE = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)


class _Type(types.Type):
    pass


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, VECTOR)


LANES = _Type("lanes")


def _broadcast(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, WHOLE(None))


def on_lanes(build: Callable[..., Any]) -> Any:
    """A code generator that first spreads the numbers among its arguments over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [
            value
            if kind == LANES
            else _broadcast(builder, context.cast(builder, value, kind, types.float32), VECTOR)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return build(builder, *lanes)

    return generate


def unary(build: Callable[..., Any], result: Any = LANES) -> Any:
    return intrinsic(lambda _, a: (result(a), on_lanes(build)))


def binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (LANES(a, b), on_lanes(build)))


def _define(build: Callable[..., Any], *operators: Any) -> None:
    for function in operators:
        type_callable(function)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
        for kinds in (_Type, _Type), (_Type, types.Number), (types.Number, _Type):
            lower_builtin(function, *kinds)(on_lanes(build))


def _test(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(sign, a, b), VECTOR(1.0), VECTOR(0.0)
    )


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b, _FAST), a, b)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    name = f"llvm.{name}.v{WIDTH}f32"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments, fastmath=_FAST)


for _name in "add", "sub", "mul", "truediv":
    _build = partial(getattr(ir.IRBuilder, "f" + _name.removeprefix("true")), flags=_FAST)
    _define(_build, getattr(operator, _name), getattr(operator, "i" + _name))
for _sign, _operator in (
    (">", operator.gt),
    (">=", operator.ge),
    ("<", operator.lt),
    ("<=", operator.le),
):
    _define(_test(_sign), _operator)

larger, smaller = binary(_pick(">")), binary(_pick("<"))
broadcast = unary(lambda _, a: a)
size = unary(lambda builder, a: _call(builder, "fabs", VECTOR, a))
root = unary(lambda builder, a: _call(builder, "sqrt", VECTOR, a))
floor = unary(lambda builder, a: _call(builder, "floor", VECTOR, a))
total = unary(
    lambda builder, a: _call(builder, "vector.reduce.fadd", VECTOR.element, VECTOR.element(0), a),
    types.float32,
)
largest = unary(lambda b, a: _call(b, "vector.reduce.fmax", VECTOR.element, a), types.float32)
lane_numbers = intrinsic(lambda _: (LANES(), lambda *_: VECTOR(list(map(float, range(WIDTH))))))
# Of the values of two vectors: every other one, and the first halves of each in turn.
evens, odds, zipped = (
    binary(partial(ir.IRBuilder.shuffle_vector, mask=WHOLE(list(order))))
    for order in (
        range(0, 2 * WIDTH, 2),
        range(1, 2 * WIDTH, 2),
        (i // 2 + i % 2 * WIDTH for i in range(WIDTH)),
    )
)
# The bits of a positive float, read as an integer, are nearly its logarithm; and back.
_exponent = unary(lambda b, a: b.sitofp(b.lshr(b.bitcast(a, WHOLE), WHOLE(23)), VECTOR))
_from_exponent = unary(lambda b, a: b.bitcast(b.shl(b.fptosi(a, WHOLE), WHOLE(23)), VECTOR))
_mantissa = unary(
    lambda b, a: b.bitcast(
        b.or_(b.and_(b.bitcast(a, WHOLE), WHOLE(2**23 - 1)), WHOLE(127 << 23)), VECTOR
    )
)


def _place(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), kind.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, signature, arguments, VECTOR), align=4)

    return LANES(array, types.intp), generate


@intrinsic
def load_one(_: Any, array: Any, at: Any) -> Any:
    """A single value of any type, as a float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(context, builder, signature, arguments, context.get_value_type(array.dtype))
        return context.cast(builder, builder.load(place, align=1), array.dtype, types.float32)

    return types.float32(array, types.intp), generate


@intrinsic
def column_sums(_: Any, image: Any, at: Any, pitch: Any, count: Any) -> Any:
    """Four vectors, each summed over up to 256 rows. An image has no margin to read into."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pixel, whole = context.get_value_type(image.dtype), image.dtype != types.float32
        # Bytes are added in 16 bits, which takes a third of the instructions that floats do.
        total = ir.VectorType(ir.IntType(2 * pixel.width) if whole else pixel, 4 * WIDTH)
        first = _place(context, builder, signature, arguments, pixel)
        sums = cgutils.alloca_once_value(builder, total(None))
        with cgutils.for_range(builder, arguments[3]) as row:
            place = builder.gep(first, [builder.mul(row.index, arguments[2])])
            place = builder.bitcast(place, ir.VectorType(pixel, 4 * WIDTH).as_pointer())
            values = builder.zext(builder.load(place, align=1), total)
            builder.store(
                (builder.add if whole else builder.fadd)(builder.load(sums), values), sums
            )
        sums, starts = builder.load(sums), range(0, 4 * WIDTH, WIDTH)
        parts = [builder.shuffle_vector(sums, sums, WHOLE([*range(i, i + WIDTH)])) for i in starts]
        parts = [builder.sitofp(builder.zext(p, WHOLE), VECTOR) if whole else p for p in parts]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(LANES, 4)(image, types.intp, types.intp, types.intp), generate


@intrinsic
def load_spaced(_: Any, array: Any, at: Any, stride: Any) -> Any:
    """Values ``stride`` apart, one at a time: many processors' own gathers are far slower."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, lanes = _place(context, builder, signature, arguments, ir.FloatType()), VECTOR(None)
        for lane in range(WIDTH):
            lanes = builder.insert_element(lanes, builder.load(place), ir.IntType(32)(lane))
            place = builder.gep(place, [arguments[2]])
        return lanes

    return LANES(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, at: Any, values: Any, count: Any) -> Any:
    """Write the first ``count`` lanes. The rest of the vector's place is written back unchanged."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, count = arguments[2:]
        place = _place(context, builder, signature, arguments, VECTOR)
        with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH)), True) as ways:
            with ways[0]:
                builder.store(lanes, place, align=4)
            with ways[1]:
                wanted = _broadcast(builder, builder.trunc(count, WHOLE.element), WHOLE)
                live = builder.icmp_signed("<", WHOLE(list(range(WIDTH))), wanted)
                builder.store(builder.select(live, lanes, builder.load(place, align=4)), place, 4)

    return types.void(array, types.intp, values, types.intp), generate


@helper
def four_zeros() -> Four:
    return broadcast(0), broadcast(0), broadcast(0), broadcast(0)


@helper
def plus_four(sums: Four, array: Any, at: int, gap: int, weight: float) -> Four:
    """Four sums at a time share a short loop's cost, and none waits for its last term."""
    return (
        sums[0] + load(array, at) * weight,
        sums[1] + load(array, at + gap) * weight,
        sums[2] + load(array, at + 2 * gap) * weight,
        sums[3] + load(array, at + 3 * gap) * weight,
    )


@helper
def store_four(array: Any, at: int, gap: int, values: Four) -> None:
    for number in range(4):
        store(array, at + number * gap, values[number], WIDTH)


@helper
def load3(array: Any, at: int, gap: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(array, at), load(array, at + gap), load(array, at + 2 * gap)


@helper
def clip(x: Lanes, low: float, high: float) -> Lanes:
    return smaller(larger(x, low), high)


@helper
def log(x: Lanes) -> Lanes:
    """The natural logarithm of positive values, to 2e-5."""
    m = _mantissa(x) - 1.0
    series = (((0.03136801 * m - 0.13411436) * m + 0.28781049) * m - 0.49134332) * m + 0.99943457
    return (_exponent(x) - 127.0) * 0.69314718 + series * m


@helper
def exp(x: Lanes) -> Lanes:
    """To a relative 3e-5. Results stay within 1e-37 to 1e37."""
    twos = clip(x * 1.44269504, -122.0, 122.0)
    whole = floor(twos)
    m = twos - whole
    series = (((0.01358285 * m + 0.05194595) * m + 0.24144966) * m + 0.69301737) * m + 1.0
    return series * _from_exponent(whole + 127.0)


@helper
def power(x: Lanes, exponent: float) -> Lanes:
    if exponent == -0.875:  # the loss's weight at p = 0.25, faster this way
        return root(root(root(x))) / x
    return exp(log(x) * exponent)
