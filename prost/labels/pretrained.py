"""The object-detection models of transformers."""

import functools
import logging
import os
import re
from typing import Any

import numpy as np

from prost.errors import ProstError
from prost.labels.detections import Detection, Detector
from prost.labels.options import Labelling
from prost.labels.queues import AtOnce

_SIDE = 320  # pixels, for models that take any size. The object fills half of a crop
_LEAST_SCORE = 0.5
_HUB_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?")
_EXTRA = "Install the extra: pip install '.[labels]' in prost's folder."


class PretrainedDetector:
    """``model`` is a name on the Hugging Face hub, or a folder. It runs no code of the model's."""

    def __init__(self, model: str) -> None:
        self._name = model
        is_folder = os.path.isdir(model)  # noqa: PTH112, which never raises
        if not is_folder and not _HUB_NAME.fullmatch(model):
            raise ProstError(f"{model}: no such folder, and no name of a model on the hub.")
        try:
            import torch
            import transformers

            loaders = transformers.AutoImageProcessor, transformers.AutoModelForObjectDetection
        except (ImportError, RuntimeError, OSError) as error:  # as from a torchvision that misfits
            raise ProstError(f"--label needs transformers: {_brief(error)}\n{_EXTRA}") from error
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            self._processor, network = _load(model, *loaders, may_download=not is_folder)
        except ImportError as error:
            raise ProstError(f"{model}: {_brief(error)}\n{_EXTRA}") from error
        except Exception as error:  # the hub, the formats and the models raise many types
            raise ProstError(
                f"{model}: cannot load it as an object detector: {_brief(error)}\n"
                "Check the name and the connection, or give --label-model the folder of a model."
            ) from error
        self._network = network.to("cuda" if torch.cuda.is_available() else "cpu").eval()
        # COCO's numbering has gaps.
        self._labels = {i: name for i, name in network.config.id2label.items() if name != "N/A"}
        self.names = tuple(self._labels.values())
        any_size = dict(self._processor.size).get("shortest_edge")
        self._size = {"size": {"shortest_edge": _SIDE, "longest_edge": _SIDE}} if any_size else {}

    def __call__(self, crop: np.ndarray) -> list[Detection]:
        import torch
        from PIL import Image

        # Pad a narrow crop, or resizing could shrink a side to 0. Coordinates do not change.
        side = max(crop.shape[:2])
        picture = Image.new("RGB", (max(crop.shape[1], side // 2), max(crop.shape[0], side // 2)))
        picture.paste(Image.fromarray(np.ascontiguousarray(crop[..., ::-1])))
        try:
            inputs = self._processor(images=picture, return_tensors="pt", **self._size)
            with torch.inference_mode():
                outputs = self._network(**inputs.to(self._network.device))
            (found,) = self._processor.post_process_object_detection(
                outputs, threshold=_LEAST_SCORE, target_sizes=[picture.size[::-1]]
            )
        except Exception as error:
            raise ProstError(f"{self._name}: the detector failed: {_brief(error)}") from error
        rows = zip(*(found[key].tolist() for key in ("labels", "scores", "boxes")), strict=True)
        return [
            Detection(self._labels[index], score, tuple(box))
            for index, score, box in rows
            if index in self._labels
        ]


@functools.lru_cache(maxsize=1)
def load_detector(model: str) -> PretrainedDetector:
    """Once for all the recordings of a process."""
    return PretrainedDetector(model)


def detector_for(labelling: Labelling) -> Detector:
    """Raises if it cannot be loaded, or does not know a label that is asked for."""
    own = labelling.detector
    detector = load_detector(labelling.model) if own is None else own
    names = getattr(detector, "names", None)
    labelling.check_names(list(names.values()) if isinstance(names, dict) else names)
    return detector


def asking_at_once(labelling: Labelling | None) -> AtOnce | None:
    """For a recording, whose frames can wait."""
    return AtOnce(detector_for(labelling)) if labelling else None


def _load(model: str, processors: Any, networks: Any, *, may_download: bool) -> tuple[Any, Any]:
    """From this machine if it is there, so that a camera can start without the internet."""

    def load(**where: bool) -> tuple[Any, Any]:
        options = {"trust_remote_code": False, **where}
        network, report = networks.from_pretrained(model, output_loading_info=True, **options)
        if any("class" in key for key in report["missing_keys"]):
            raise ValueError("its weights for the labels are missing.")
        return processors.from_pretrained(model, **options), network.float()

    try:
        return load(local_files_only=True)
    except OSError:
        if not may_download:
            raise
    logging.getLogger("prost").info("Downloading the detector %s, once.", model)
    return load()


def _brief(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:300]
