"""The real detector. scripts/test-labels runs these, in an environment that has it."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from prost.errors import ProstError
from prost.labels.pretrained import PretrainedDetector
from tests.cli.test_segment import segment, summary

pytestmark = [
    pytest.mark.skipif(not os.environ.get("PROST_TEST_DETECTOR"), reason="see scripts/test-labels"),
    pytest.mark.filterwarnings("default"),  # those of transformers and PyTorch are not prost's
]


def test_only_person_gives_no_event_among_cars(shared_data, tmp_path):
    options = shared_data / "clips/car-detection.mp4", "-o", tmp_path, "--write", "none", "--label"
    assert "nearest are: person" in segment(*options, "--only", "persons", status=2).output
    segment(*options, "--only", "person")
    assert (
        summary(tmp_path)["events"] == 0 and summary(tmp_path)["ignored"]["reasons"]["label"] >= 4
    )


def test_a_camera_names_people(shared_data, tmp_path):
    video = shared_data / "tracks/PETS09-S2L1/video.mp4"
    options = "--no-preview", "--duration=20", "--label", "--only=person", "--label-wait=10"
    command = sys.executable, "-m", "prost", "live", video, "-o", tmp_path, "--crops", *options
    subprocess.run(command, check=True, env=os.environ | {"PYTHONWARNINGS": ""})
    log = list(map(json.loads, (tmp_path / "log.jsonl").read_text().splitlines()))
    start, *_, end = (entry for entry in log if entry["type"].startswith("motion"))
    assert end["label"] == "person" and (tmp_path / start["picture"]).is_file()


def test_another_architecture_from_a_folder(tmp_path):
    import transformers

    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 1}
    config = transformers.YolosConfig(**sizes, intermediate_size=16, id2label={0: "zebrafish"})
    network = transformers.YolosForObjectDetection(config)
    network.class_labels_classifier.layers[-1].bias.data[0] = 20  # so that it finds one anywhere
    network.save_pretrained(tmp_path)
    transformers.YolosImageProcessor().save_pretrained(tmp_path)
    detector = PretrainedDetector(str(tmp_path))
    assert detector.names == ("zebrafish",)
    for shape in (112, 112, 3), (1, 640, 3), (3, 3, 3):
        assert {each.label for each in detector(np.zeros(shape, np.uint8))} == {"zebrafish"}


def test_a_folder_without_a_model_says_what_to_do(tmp_path):
    with pytest.raises(ProstError, match=r"(?s)cannot load it.*--label-model"):
        PretrainedDetector(str(tmp_path))
