import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BUILD = """
import site
from setuptools.build_meta import prepare_metadata_for_build_wheel
site.getsitepackages, site.ENABLE_USER_SITE = lambda: ["site"], False
prepare_metadata_for_build_wheel(".")
"""


@pytest.mark.parametrize(
    ("present", "flavour", "stays"),
    [
        ({"numpy": "2.1.0"}, "opencv-python-headless", False),
        ({"numpy": "1.26.4", "opencv_python": "4.10.0.84"}, "opencv-python", True),
    ],
)
def test_the_users_opencv_and_numpy_are_kept(present, flavour, stays, tmp_path):
    pytest.importorskip("setuptools", "77")
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("prost", "configs", "kernels/prost_kernels"):
        (tmp_path / name).mkdir(parents=True)
        shutil.copy(ROOT / name / "__init__.py", tmp_path / name)
    for name, version in present.items():
        (folder := tmp_path / "site" / f"{name}-{version}.dist-info").mkdir(parents=True)
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    subprocess.run([sys.executable, "-c", BUILD], cwd=tmp_path, check=True, capture_output=True)
    lines = next(tmp_path.glob("prost*.dist-info/METADATA")).read_text().splitlines()
    needed = [line.split()[1] for line in lines if line.startswith("Requires-Dist")]
    assert [name.split(">")[0] for name in needed if "opencv" in name] == [flavour]
    assert ("numpy<2" in needed) == stays
