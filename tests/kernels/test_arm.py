"""No ARM processor is at hand, so its code is only counted."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from prost_kernels.cpu.lanes import WIDTH


@pytest.fixture(scope="module")
def compiled():
    command, root = [sys.executable, "-m", "tests.kernels.arm"], Path(__file__).parents[2]
    return json.loads(subprocess.run(command, cwd=root, capture_output=True, check=True).stdout)


def test_the_widening_pattern_gives_the_same_bits(compiled):
    assert compiled["same"]


@pytest.mark.parametrize("processor", ["cortex-a72", "apple-m1"])
def test_the_inner_loop_multiplies_and_adds_in_one_instruction(compiled, processor):
    counts = compiled[processor]
    needed = 2 * 2 * 4 * 2 * WIDTH // 4  # taps x vectors x outputs x values, four at a time
    assert counts.get("smlal", 0) + counts.get("smlal2", 0) == needed
    if WIDTH == 8:  # as on ARM; the vectors of a host with AVX-512 would not fit its registers
        # Without smlal it takes over three times as many. Old and new LLVM take 2.3 and 1.8.
        assert sum(counts.values()) <= 2.5 * needed
