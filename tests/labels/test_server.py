import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from prost.errors import ProstError, SettingsError
from prost.labels import server
from prost.labels.options import Labelling
from tests.labels import detectors


def crop(level):
    return np.full((700, 600, 3), level, np.uint8)


def patiently(detector):
    for _ in range(1200):
        try:
            return detector(crop(0))[0][0]
        except ProstError:
            time.sleep(0.1)
    raise AssertionError("it has not come back")


def test_cameras_share_one_process_which_comes_back_after_a_crash_and_a_hang(monkeypatch):
    monkeypatch.setattr(server, "_RESTART_SECONDS", (0.01, 0.01))
    with server.serving("fragile", detectors.load_fragile) as running:
        detector, first = server.served_detector("fragile"), running.process.pid
        camera = (
            "import numpy; from prost.labels.server import served_detector\n"
            "print(served_detector('fragile')(numpy.zeros((4, 4, 3), 'u1'))[0][0])"
        )
        said = subprocess.check_output([sys.executable, "-c", camera], text=True)
        assert said.strip() == patiently(detector) == f"process {first}"
        with pytest.raises(ProstError, match="out of memory"):
            detector(crop(detectors.FAULT))
        monkeypatch.setattr(server, "HUNG_SECONDS", 0.5)  # for the next process
        seen = {patiently(detector)}
        for level in detectors.CRASH, detectors.HANG:
            with pytest.raises(ProstError, match="started again"):
                detector(crop(level))
            seen.add(patiently(detector))
        assert len(seen) == 3
    assert not running.process.is_alive() and server.VARIABLE not in os.environ
    assert not Path(detector.address).exists()


def test_a_served_model_is_not_loaded_again_and_names_are_checked_at_the_start():
    def cameras(*names):
        return [SimpleNamespace(labelling=Labelling("colours", (name,))) for name in names]

    with server.serving("colours", detectors.load_by_colour):
        with server.serve_detectors(cameras("person", "cat")):
            assert server.served_detector("colours").names == detectors.by_colour.names
        with pytest.raises(SettingsError, match="nearest are: cat"):
            server.serve_detectors(cameras("person", "cats")).__enter__()


def test_a_model_that_does_not_load_is_an_error_at_the_start():
    with pytest.raises(ProstError, match="nobody/nothing: cannot load it"):
        server.DetectorServer(detectors.load_missing)
