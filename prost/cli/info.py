"""``prost info``."""

import logging
import os
import platform
import sys

import click

from prost import __version__
from prost.cli.terminal import say

# They all unpack into the same folder. Of several, the first is the one to keep.
_OPENCV_FLAVOURS = (
    "opencv-contrib-python",
    "opencv-python",
    "opencv-contrib-python-headless",
    "opencv-python-headless",
)


@click.command()
def info() -> None:
    """Show versions, and which backends can run here."""
    from importlib import metadata

    import av

    from prost.backends import backend_status
    from prost.settings_files import preset_names

    def version(package: str) -> str:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return "not installed"

    _section(
        f"prost {__version__}",
        {
            "Python": f"{platform.python_version()} ({sys.executable})",
            "System": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
            "Presets": ", ".join(preset_names()),
        },
    )
    _section(
        "\nLibraries",
        {
            "NumPy": version("numpy"),
            "Numba": version("numba"),
            "OpenCV": _opencv_version(),
            "PyAV": f"{av.__version__} (FFmpeg {av.ffmpeg_version_info})",
            "PyTorch": version("torch"),
            "Triton": version("triton"),
            "Dask": version("distributed"),
        },
    )
    _section(
        "\nBackends",
        {
            name: "available" if problem is None else f"unavailable: {problem}"
            for name, problem in backend_status().items()
        },
    )
    flavours = {name: version(name) for name in _OPENCV_FLAVOURS}
    _warn_of_clash({name: each for name, each in flavours.items() if each != "not installed"})


def _opencv_version() -> str:
    try:
        import cv2
    except (ImportError, AttributeError) as error:  # a missing libGL, or files of two releases
        return f"does not load: {error}"
    return getattr(cv2, "__version__", "does not load: its files are missing")


def _warn_of_clash(flavours: dict[str, str]) -> None:
    if len(flavours) > 1:
        kept, *others = flavours
        logging.getLogger("prost").warning(
            f"{' and '.join(flavours)} overwrite each other's files, which can break cv2.imshow. "
            f"prost works with any one. To keep {kept}, run `pip uninstall -y {' '.join(others)}`, "
            f"then `pip install --force-reinstall --no-deps {kept}=={flavours[kept]}`."
        )


def _section(heading: str, rows: dict[str, str]) -> None:
    say("\n".join([heading, *(f"  {name:<9}{value}" for name, value in rows.items())]))
