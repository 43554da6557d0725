"""The detectors that name the tracks of live cameras."""

import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager

from prost.labels.server import serve_detectors
from prost.live.options import LiveOptions


def detectors_for(
    cameras: Iterable[LiveOptions], stop: threading.Event
) -> AbstractContextManager[None]:
    """One process for each model, which cameras started meanwhile find and share."""
    recordings = (camera.scene.recording for camera in cameras)
    return serve_detectors([each for each in recordings if getattr(each, "labelling", None)], stop)
