"""How the kernels are compiled."""

import functools
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from prost_kernels.cpu.first_run import watch_the_compiler
from prost_kernels.records import Tuning

Function = TypeVar("Function", bound=Callable[..., Any])

# A plain literal is a double, and would make a whole loop run in double precision.
f32: Any = np.float32


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of Numba's undocumented options that this release has. They only save time."""
    try:
        known = dir(numba.njit(lambda: None).targetdescr.options)
    except AttributeError:
        known = []
    if missing := [name for name in options if name not in known]:
        logging.getLogger("prost").warning(
            "Numba %s lacks the option %s, so prost is slower. An older Numba has it.",
            numba.__version__,
            " and ".join(missing),
        )
    return {name: value for name, value in options.items() if name in known}


# Without Numba's runtime a kernel cannot allocate, and slices cost no reference counting.
_OPTIONS = {
    "fastmath": True,
    "error_model": "numpy",
    **_if_known(_nrt=False, no_cfunc_wrapper=True),
}
_UNWRAPPED = _if_known(no_cpython_wrapper=True)
_INLINED = _if_known(forceinline=True)

# Numba renews a cached kernel only when its own file changes, so all the others go into its name.
_SOURCES = [path for folder in Path(__file__).parents[:2] for path in sorted(folder.glob("*.py"))]
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: Function) -> Function:
    """A function that Python calls. It releases the GIL, and is cached on disk once compiled."""
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither this folder nor the user's cache folder can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


def signature(*arguments: Any) -> tuple[Any, ...]:
    usual = [Tuning._make(map(float, a)) if type(a) is Tuning else a for a in arguments]
    return tuple(map(numba.typeof, usual))


@functools.cache
def entry(dispatcher: Any, pixels: np.dtype | None = None) -> Callable[..., None]:
    """A kernel, without Numba's look at the types of fifty fields, which takes a tenth of a frame.

    So all calls must have the types of the first, but for an image's ``pixels``.
    """
    compiled: list[Callable[..., None]] = []

    def call(*arguments: Any) -> None:
        if not compiled:
            compiled.append(dispatcher.compile(signature(*arguments)))
        compiled[0](*arguments)

    return call


def loop(function: Function) -> Function:
    """For kernels to call. Python must not: it has no wrapper, which saves compile time."""
    return numba.njit(**_UNWRAPPED, **_OPTIONS)(function)


def part(function: Function) -> Function:
    """What has one caller, and is pasted into it. LLVM would otherwise compile it twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Like `loop`, but inlined into its caller."""
    return numba.njit(**_UNWRAPPED, **_INLINED, **_OPTIONS)(function)


with suppress(ImportError, AttributeError, TypeError, ValueError):  # Numba may move its events
    watch_the_compiler()
