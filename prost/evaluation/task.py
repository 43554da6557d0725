"""One method on one video: the unit that is run, sent to a worker and resumed."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import prost
from prost.evaluation.layout import Video, numbered_files
from prost.evaluation.methods import Method, ProstMethod
from prost.evaluation.pictures import WorstFrame
from prost.evaluation.scorer import VideoScore
from prost.evaluation.scoring import Counts
from prost.runners import check_worker
from prost.safe_files import write_json, writing
from prost.threads import limit_threads, thread_limit

_PERMIT_SECONDS = 0.2  # between checks of the permit, which may be on a network disk


@dataclass(frozen=True)
class Task:
    method: Method
    video: Video
    record: Path  # the score of the finished video, and what it was made from
    # The task runs only while this file exists. Neither Dask nor a process pool can interrupt a
    # running task, but all of them see the output folder.
    permit: Path
    threads: int
    version: str = prost.__version__

    def __call__(self, on_frame: Callable[[int], object] = lambda frames: None) -> VideoScore:
        """Score the video, unless its record is still true. Safe to repeat after a crash."""
        check_worker(self.version, self.permit)
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(self.record.read_bytes())
            if record["fingerprint"] == self._fingerprint():
                return _restore(record["score"])

        if thread_limit() != self.threads:
            limit_threads(self.threads)
        self._remove_earlier_results()
        frames, next_look = 0, 0.0

        def tick(done: int = 1) -> None:
            nonlocal frames, next_look
            frames += done
            on_frame(frames)
            if monotonic() > next_look:
                check_worker(self.version, self.permit)
                next_look = monotonic() + _PERMIT_SECONDS

        score = self.method.score(self.video, tick)
        with writing(self.record.parent):
            self.record.parent.mkdir(parents=True, exist_ok=True)
        write_json(self.record, {"fingerprint": self._fingerprint(), "score": asdict(score)})
        return score

    def _remove_earlier_results(self) -> None:
        with writing(self.record):
            self.record.unlink(missing_ok=True)
        if isinstance(self.method, ProstMethod) and (folder := self.method.mask_folder(self.video)):
            with writing(folder):
                for path in numbered_files(folder, "bin").values() if folder.is_dir() else ():
                    path.unlink()

    def _fingerprint(self) -> str:
        """Changes with the settings, and with any frame, label or mask, by its size and time."""
        folder = self.video.folder
        files = [
            path for name in ("temporalROI.txt", "ROI.bmp") if (path := folder / name).exists()
        ]
        for images, prefix in (
            (folder / "input", "in"),
            (folder / "groundtruth", "gt"),
            (self.method.mask_folder(self.video), "bin"),
        ):
            if images is not None and images.is_dir():
                files += numbered_files(images, prefix).values()
        digest = hashlib.sha256(json.dumps([self.version, self.method.describe()]).encode())
        for path in files:
            with suppress(OSError):
                status = path.stat()
                digest.update(os.fsencode(f"{path.name} {status.st_size} {status.st_mtime_ns}\n"))
        return digest.hexdigest()


def _restore(fields: dict[str, Any]) -> VideoScore:
    fields["counts"] = Counts(**fields["counts"])
    fields["worst"] = [WorstFrame(**frame) for frame in fields["worst"]]
    fields["resumed"] = True
    return VideoScore(**fields)
