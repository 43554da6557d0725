"""Time `prost segment` end to end on 1080p H.264, against a plain OpenCV loop. Linux only.

    python scripts/benchmark_segment.py VIDEO

VIDEO is any input of prost; its frames are scaled to 1920x1080 and encoded. Each command runs as a
process of its own, pinned to one core, with its start-up counted.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

OPENCV_LOOP = """
import os, sys, cv2
cv2.setNumThreads(1)
video, model = cv2.VideoCapture(sys.argv[1]), cv2.createBackgroundSubtractorMOG2()
os.makedirs(sys.argv[2] + "/masks")
number = 0
while (frame := video.read()[1]) is not None:
    number += 1
    cv2.imwrite(f"{sys.argv[2]}/masks/bin{number:06d}.png", model.apply(frame))
"""


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    first_mask: float
    megabytes: float


def encode(source: Path, path: Path, frames: int) -> int:
    """A bare H.264 stream, which can be repeated by joining copies."""
    import av

    from prost.video import open_source
    from prost.video.draw import to_display

    count = 0
    with open_source(source) as video, av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=25, options={"preset": "veryfast"})
        stream.codec_context.width, stream.codec_context.height = 1920, 1080
        for frame in islice(video, frames):
            picture = av.VideoFrame.from_ndarray(to_display(frame.image), format="bgr24")
            container.mux(stream.encode(picture))
            count += 1
        container.mux(stream.encode())
    return count


def measure(command: list[str], scratch: Path, frames: int) -> Measured:
    """Run ``command`` with an output folder as its last argument."""
    core = min(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        masks, start, first_mask = Path(folder, "masks"), time.perf_counter(), 0.0
        process = subprocess.Popen(
            [*command, folder],
            stdout=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, {core}),
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if not first_mask and (masks / "bin000001.png").exists():
                first_mask = time.perf_counter() - start
            time.sleep(0.01)
        seconds, (_, process.returncode, usage) = time.perf_counter() - start, ended
        if process.returncode or len(list(masks.iterdir())) != frames:
            sys.exit(f"Did not write {frames} masks: {command}")
    return Measured(seconds, usage.ru_utime + usage.ru_stime, first_mask, usage.ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("video", type=Path)
    parser.add_argument("--frames", type=int, default=250)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        short, long = scratch / "short.h264", scratch / "long.h264"
        # In another process: a child's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1) as pool:
            frames = pool.submit(encode, arguments.video, short, arguments.frames).result()
        long.write_bytes(short.read_bytes() * 10)

        def prost(video: Path, kinds: str) -> list[str]:
            options = ["--write", kinds, "--threads", "1", "-o"]
            return [sys.executable, "-m", "prost", "segment", str(video), *options]

        commands = {
            "OpenCV: read, MOG2, `imwrite`": [sys.executable, "-c", OPENCV_LOOP, str(short)],
            "`--write masks`": prost(short, "masks"),
            "`--write masks,overlay`": prost(short, "masks,overlay"),
        }
        measure(prost(short, "masks"), scratch, frames)  # fills the cache of the kernels
        rounds = [
            [measure(command, scratch, frames) for command in commands.values()]
            for _ in range(arguments.repeats)
        ]
        rows = [
            (label, frames, Measured(*map(median, zip(*runs, strict=True))))
            for label, runs in zip(commands, zip(*rounds, strict=True), strict=True)
        ]
        longer = measure(prost(long, "masks"), scratch, 10 * frames)
        rows.append(("`--write masks`", 10 * frames, longer))

    print(
        "| Command | Frames | Frames/s | Against OpenCV | CPU a frame | First mask | Peak memory |"
    )
    print("| --- " * 7 + "|")
    reference = frames / rows[0][2].seconds
    for label, count, run in rows:
        rate = count / run.seconds
        print(
            f"| {label} | {count} | {rate:.0f} | {rate / reference:.1f}x "
            f"| {1000 * run.cpu_seconds / count:.1f} ms | {run.first_mask:.1f} s "
            f"| {run.megabytes:.0f} MB |"
        )


if __name__ == "__main__":
    main()
