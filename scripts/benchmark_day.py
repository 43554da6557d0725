"""Whether the memory of tracks and events grows over a day of footage. Linux only.

    python scripts/benchmark_day.py

Generated masks, three a second, have a visitor each minute and blobs that flash at random.
"""

import resource
import tempfile
from pathlib import Path

import numpy as np

from prost.events.options import Recording
from prost.events.recorder import SceneRecorder
from prost.events.stage import TrackingStage
from prost.events.store import Store
from prost.video.frames import Result

RATE = 3
HOUR = 3600 * RATE


def main() -> None:
    random = np.random.default_rng(0)
    backdrop = random.integers(40, 120, (72, 96, 3), np.uint8)
    print("| Hours | Events | Peak memory |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        recording = Recording(events=True, boxes=True)
        stage, recorder = (
            TrackingStage(recording),
            SceneRecorder(Store(Path(folder)), RATE, recording),
        )
        for index in range(24 * HOUR):
            mask, frame = np.zeros((72, 96), np.uint8), backdrop.copy()
            if (left := 4 * (index % (60 * RATE))) < 84:
                mask[30:54, left : left + 12] = 255
            if random.random() < 0.1:
                y, x = random.integers(68), random.integers(92)
                mask[y : y + 4, x : x + 4] = 255
            frame[mask > 0] = 230
            recorder.write(stage.update(Result(index, index / RATE, 1 / RATE, frame, mask)))
            if (index + 1) % (6 * HOUR) == 0:
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
                print(f"| {(index + 1) // HOUR} | {stage.event_count} | {peak:.1f} MB |")
        recorder.close()


if __name__ == "__main__":
    main()
