"""Imports point one way, and the wheel holds all that it should."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import cv2
import pytest

from tests.scenes import walking

ROOT = Path(__file__).parents[1]
# A part may import from lower layers only.
LAYERS = [
    {"cli"},
    {"watch"},
    {"demo", "preview"},
    {"evaluation", "library", "live", "recordings"},
    {"run_files", "individuals"},
    {"pipeline", "events", "messages", "offline", "series"},
    {"labels"},
    {"ahead", "model_log", "plate", "tracking"},
    {"subtractor", "video"},
    {"model"},
    {"backends"},
    {"lowrank", "settings_files", "output_folder", "folder_lock", "mog2_names"},
    {"settings", "safe_files", "pages", "runners", "threads"},
    {"errors", "kernels", "objects"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
UNAWARE = {
    "video": {"model", "backends", "lowrank", "kernels", "settings", "settings_files"},
    "kernels": {"errors"},
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, part, *_ = f"{prefix}{alias.name}.".split(".")
                if package == "prost_kernels":
                    yield "kernels"
                elif package == "prost" and part in DEPTH:
                    yield part


def test_imports_point_one_way():
    parts = dict.fromkeys((ROOT / "kernels").rglob("*.py"), "kernels")
    for path in (ROOT / "prost").rglob("*.py"):
        parts[path] = path.relative_to(ROOT / "prost").parts[0].removesuffix(".py")
    wrong = [
        f"{path.relative_to(ROOT)} imports {other}"
        for path, part in parts.items()
        if not part.startswith("_")
        for other in imported_parts(path)
        if other != part and (DEPTH[other] <= DEPTH[part] or other in UNAWARE.get(part, ()))
    ]
    assert wrong == []


def lend_compiled_kernels(site):
    """Compiling takes minutes. Numba takes its cache for a file of the same size and time."""
    kernels = ROOT / "kernels"
    for path in (*kernels.rglob("*.py"), *kernels.rglob("*.nb[ic]")):
        copy = site / path.relative_to(kernels)
        if path.suffix == ".py":
            assert copy.read_bytes() == path.read_bytes()
        copy.parent.mkdir(exist_ok=True)
        shutil.copy2(path, copy)


@pytest.mark.once
def test_the_wheel_segments_outside_the_checkout(tmp_path):
    pytest.importorskip("setuptools", "77")
    source, site = tmp_path / "source", tmp_path / "site"
    unwanted = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("prost", "kernels", "configs"):
        shutil.copytree(ROOT / name, source / name, ignore=unwanted)
    expected = {path.name for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('.')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name for path in site.rglob("*")} >= expected
    packages = {path.name for path in site.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"prost", "prost_configs", "prost_kernels"}

    lend_compiled_kernels(site)
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(walking(20)):
        cv2.imwrite(str(tmp_path / "frames" / f"{number}.png"), frame)
    program = (
        "import prost.cli, prost_configs, prost_kernels\n"
        "for package in prost, prost_configs, prost_kernels:\n"
        f"    assert package.__file__.startswith({str(site)!r})\n"
        "prost.cli.main('segment frames -o out --write masks'.split())"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    assert cv2.imread(str(tmp_path / "out" / "masks" / "bin000020.png")).any()
