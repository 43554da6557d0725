"""A whole frame in one call, so that its thread gives up the GIL once and takes it once.

The stages are called by their addresses. A kernel that named them would compile them all again,
and once more for each type of pixel.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from prost_kernels.cpu.jit import kernel, signature
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.records import State, Tuning


def address(dispatcher: Any, *arguments: Any) -> int:
    """Of a kernel's code for arguments like these, which is compiled if need be."""
    kinds = signature(*arguments)
    dispatcher.compile(kinds)
    compiled = dispatcher.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def _call(_: Any, place: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention, kinds = context.call_conv, tuple(arguments)
        pointer = convention.get_function_type(types.none, kinds).as_pointer()
        function, given = (
            builder.inttoptr(values[0], pointer),
            cgutils.unpack_tuple(builder, values[1]),
        )
        convention.call_function(builder, function, types.none, kinds, given)

    return types.void(place, arguments), generate


@kernel
def run(
    stages: np.ndarray,
    shrinks: bool,
    image: np.ndarray,
    state: State,
    work: Scratch,
    tuning: Tuning,
    out: np.ndarray,
) -> None:
    """``stages`` are addresses: of `shrink`, of those that take the records, and of `enlarge`."""
    if shrinks:
        _call(stages[0], (image, work, tuning.low, tuning.span))
    for number in range(1, stages.size - 1):
        _call(stages[number], (state, work, tuning))
    _call(stages[-1], (image, state, work, tuning, out))
