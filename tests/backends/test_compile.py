"""Every kernel compiles for four generations of GPU, as the backend launches it."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pytest

import prost_kernels

pytestmark = pytest.mark.skipif(find_spec("triton") is None, reason="Triton is not installed")
CAPABILITIES = 75, 80, 90, 120
SHARED_BYTES = 48 * 1024  # what every GPU gives a program


def python(*arguments):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    root = Path(__file__).parents[2]
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


@pytest.fixture(scope="module")
def compilations(request):
    specs = (item.callspec for item in request.session.items if hasattr(item, "callspec"))
    selected = [spec.params["capability"] for spec in specs if "capability" in spec.params]
    with ThreadPoolExecutor(2) as pool:
        module = "tests.backends.compile_kernels"
        yield {c: pool.submit(python, "-m", module, str(c)) for c in selected}


@pytest.mark.parametrize("capability", CAPABILITIES, ids="sm_{}".format)
def test_every_kernel_compiles(compilations, capability):
    entries = json.loads(compilations[capability].result())
    sources = (Path(prost_kernels.__file__).parent / "cuda").glob("*.py")
    defined = re.findall(r"@kernel\ndef (\w+)", "".join(path.read_text() for path in sources))
    assert {entry["kernel"] for entry in entries} == set(defined)
    for entry in entries:
        assert entry["phase"] == "first", f"another size or setting compiles anew: {entry}"
        assert entry["threads"] == entry["chunk"], f"a thread must own one item: {entry}"
        assert entry["shared"] <= SHARED_BYTES, entry
        assert entry["stack"] <= 64, f"registers spill: {entry}"  # the sine needs a few words
        assert not entry["atomics"], f"the order of programs would matter: {entry}"
        assert not entry["tensor cores"], f"they round to ten bits: {entry}"


def test_changed_constants_renew_the_cache():
    program = """
from prost_kernels.cuda import jit, learning
for jit._VERSION in 1, 2:
    print(jit.kernel(learning.learn.fn).cache_key)
"""
    assert len(set(python("-c", program).splitlines())) == 2
