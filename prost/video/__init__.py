"""Sources and sinks of frames. Knows nothing of models."""

import sys

from prost.video import realtime
from prost.video.images import read_image
from prost.video.inputs import open_source

__all__ = ["open_source", "read_image"]

live = sys.modules[f"{__name__}.live"] = realtime  # its name in release 0.1
