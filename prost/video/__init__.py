"""Sources and sinks of frames. Knows nothing of models."""

from prost.video.images import read_image
from prost.video.inputs import open_source

__all__ = ["open_source", "read_image"]
