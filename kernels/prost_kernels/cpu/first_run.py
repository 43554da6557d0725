"""The wait for the compiler: telling the user of it, and sharing it with a second process."""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

compiling = threading.Event()  # set once a kernel was not in the cache
_shared = threading.Lock()  # taken for good by the first to share
_HELPER = """
import importlib, pickle, sys
for module, name, signature in pickle.load(sys.stdin.buffer):
    getattr(importlib.import_module(module), name).compile(signature)
"""


def share(kernels: Sequence[tuple[Any, tuple[Any, ...]]]) -> None:
    """Have another process compile these kernels and signatures into the cache, in this order.

    Nothing waits for it: what is not there when it is needed is compiled here.
    """
    # In a frozen or embedding program, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or not _shared.acquire(blocking=False):
        return
    tasks = pickle.dumps([(k.py_func.__module__, k.py_func.__name__, s) for k, s in kernels])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}

    def run() -> None:
        with suppress(OSError):
            command = sys.executable, "-P", "-c", _HELPER
            subprocess.run(command, input=tasks, env=environment, capture_output=True)

    threading.Thread(target=run, name="prost-compile", daemon=True).start()


def watch_the_compiler() -> None:
    """Log a line the first time that a kernel is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, compilation: Any) -> None:
            with suppress(AttributeError, KeyError):
                module = compilation.data["dispatcher"].py_func.__module__ or ""
                if not compiling.is_set() and module.startswith("prost_kernels."):
                    compiling.set()
                    log = logging.getLogger("prost")
                    log.info("Compiling the kernels, once. Give it up to half a minute.")

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Notice())
