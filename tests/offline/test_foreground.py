import numpy as np
from click.testing import CliRunner

from prost.cli import main
from tests.video.clips import moving_square, play


def test_black_objects_stand_out(tmp_path):
    np.save(tmp_path / "a.npy", 255 - np.array(moving_square(40)))
    result = CliRunner().invoke(main, ["decompose", str(tmp_path / "a.npy"), "-o", str(tmp_path)])
    assert result.exit_code == 0, result.output
    picture = play(tmp_path / "foreground.mp4")[0][23]
    assert picture[20:28, 24:32].max() < 30 and picture[:12].min() > 150
