"""Compile the convolution as it is on ARM: ``python -m tests.kernels.arm`` prints JSON.

It also runs here, to compare its result. Numba only targets its host, so LLVM gets the code anew.
"""

import json
import re
from collections import Counter

import numba
import numpy as np
from llvmlite import binding

from prost_kernels.cpu import jit, network, pairs, scratch

PROCESSORS = {"cortex-a72": "aarch64-unknown-linux-gnu", "apple-m1": "arm64-apple-darwin"}


def convolve(widening):
    """The result of one layer on random pairs, and its code."""
    pairs.WIDENING, random = widening, np.random.default_rng(0)
    weights = [random.normal(0, 0.1, layer.shape) for layer in scratch.LAYERS]
    work = scratch.make_scratch(24, 40, 1, 0, np.zeros(1, np.int32), [weights])
    work.planes.view(np.int16)[:] = random.integers(-8000, 8000, 2 * work.planes.size)
    network._plus = jit.helper(network._plus.py_func)
    function = numba.njit(**jit._OPTIONS)(network._convolve.py_func)
    step = work.steps[2]
    function(work.planes, work.weights[0], work.taps, work.gates, step, 0, int(step["rows"]))
    return work.planes.tobytes(), function.inspect_llvm(function.signatures[0])


def inner_loop(code, processor):
    """The instructions of the block that multiplies most."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(PROCESSORS[processor]).create_target_machine(
        processor, opt=3
    )
    module = binding.parse_assembly(re.sub(r'"target-(cpu|features)"="[^"]*"', "", code))
    module.triple, module.data_layout = PROCESSORS[processor], str(machine.target_data)
    blocks = re.split(r"\n\.?LBB\w+:|\n\s+(?:b|b\.\w+|cbn?z)\s", machine.emit_assembly(module))
    counts = [Counter(re.findall(r"^\s+([a-z]\w*)", block, re.MULTILINE)) for block in blocks]
    return max(counts, key=lambda count: count["smlal"] + count["smull"])


if __name__ == "__main__":
    (expected, _), (result, code) = convolve(False), convolve(True)
    print(json.dumps({"same": result == expected} | {p: inner_loop(code, p) for p in PROCESSORS}))
