import json
from itertools import islice

import numpy as np
from click.testing import CliRunner

from prost.cli import main
from prost.demo.scene import EMPTY_FRAMES, FRAMES, Scene
from tests.video.clips import play


def test_background_moves_before_anything_enters():
    scene = Scene()
    images = [frame.image.astype(int) for frame in islice(scene, EMPTY_FRAMES)]
    assert not any(truth.any() for truth in scene.truth.values())
    assert (np.abs(images[15] - images[0]).max(2) > 25).mean() > 0.05


def test_demo_prints_what_it_measured_and_keeps_an_earlier_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prost-demo").mkdir()
    result = CliRunner().invoke(main, ["demo"], catch_exceptions=False)
    assert result.exit_code == 0
    folder = tmp_path / "prost-demo-2"
    score = json.loads((folder / "summary.json").read_text())["f_measure"]
    assert f"F-measure {score:.3f}" in result.stdout
    assert 0.92 < score < 1
    assert "Line middle: 2 right, 2 left." in result.stdout
    assert len(play(folder / "input.mp4")[0]) == FRAMES
    assert (folder / "demo.jpg").exists() and (folder / "demo.mp4").exists()
