"""Compile what the cuda backend launches, for a GPU that need not be there.

Usage: ``python -m tests.backends.compile_kernels CAPABILITY``. It prints a JSON list with an entry
for each compilation. A process of its own, because Triton either interprets or compiles.
"""

import json
import re
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget

from prost.backends import cuda
from prost.model.thesis import new_model
from prost.settings_files import load_settings, preset_names


def resources(compiled):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name.lower(): int(size) for name, size in re.findall(r"(REG|STACK):(\d+)", usage)}


def compile_all(capability):
    target = GPUTarget("cuda", capability, 32)
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0,
            get_current_stream=lambda device: 0,
            get_current_target=lambda: target,
        )
    )
    entries, phase = {}, "first"

    run = triton.JITFunction.run

    def compile_only(kernel, *arguments, warmup, **options):
        """Triton's own path from arguments to a binary, short of the launch."""
        compiled = run(kernel, *arguments, warmup=True, **options)
        if compiled.hash not in entries:
            entries[compiled.hash] = {
                "kernel": kernel.__name__,
                "phase": phase,
                "threads": 32 * compiled.metadata.num_warps,
                "chunk": cuda.CHUNK,
                "shared": compiled.metadata.shared,
                "atomics": re.findall(r"\b(?:atom|red)\.\S+", compiled.asm["ptx"]),
                "tensor cores": "mma." in compiled.asm["ptx"],
                **resources(compiled),
            }

    def launch(shape, kind="uint8", preset="default", **changes):
        model = new_model(shape, load_settings(preset, changes), cuda.CudaBackend("cpu"))
        for rate in -1, 0:
            model.apply(np.ones(shape, kind), rate)

    triton.JITFunction.run = compile_only
    torch.empty = torch.zeros  # no kernel runs, and the report must not be noise
    launch((96, 128, 3))
    launch((96, 128, 3), preset="thesis")
    phase = "again"
    for preset in preset_names():
        launch((37, 51, 3), "uint16", preset)
    for shape in (1, 1, 1), (1, 17, 4), (1080, 1920, 3):
        launch(shape, "float32", rank=1, fit_light=False, mark_shadows=True)
    launch((96, 128, 3), rank=64)
    return list(entries.values())


if __name__ == "__main__":
    print(json.dumps(compile_all(int(sys.argv[1]))))
