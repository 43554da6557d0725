"""How the kernels are compiled."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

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


def loop(function: Function) -> Function:
    """A part of a kernel. Python must not call it: it has no wrapper, which saves compile time."""
    return numba.njit(**_UNWRAPPED, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Like `loop`, but inlined into its caller."""
    return numba.njit(**_UNWRAPPED, **_INLINED, **_OPTIONS)(function)


def _explain_the_wait() -> None:
    """Log a line the first time that a kernel is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, compilation: Any) -> None:
            with suppress(AttributeError, KeyError):
                module = compilation.data["dispatcher"].py_func.__module__ or ""
                if not self.given and module.startswith("prost_kernels."):
                    self.given = True
                    log = logging.getLogger("prost")
                    log.info("Compiling the kernels, once. Give it half a minute.")

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Notice())


with suppress(ImportError, AttributeError, TypeError, ValueError):  # Numba may move its events
    _explain_the_wait()
