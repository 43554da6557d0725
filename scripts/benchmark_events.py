"""Time a search for events in 1080p H.264, against decoding alone and DVR-Scan. Linux only.

    python -m venv /tmp/dvr && /tmp/dvr/bin/pip install dvr-scan-headless
    python scripts/benchmark_events.py VIDEO --dvr-scan /tmp/dvr/bin/dvr-scan

VIDEO is any input of prost; its frames are scaled to 1920x1080, encoded and repeated. Each command
runs as a process of its own, pinned to one core, with its start-up counted. DVR-Scan needs an
environment of its own, because it brings another flavour of OpenCV.

    python scripts/benchmark_events.py VIDEO... --tracking

lists each video's events, with the share of the run that following objects takes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path
from unittest.mock import patch

import av
from benchmark_segment import encode

RATE = 25  # of `encode`
DECODING = """
import sys, av
with av.open(sys.argv[1]) as file:
    file.streams.video[0].codec_context.thread_count = 1
    for frame in file.decode(video=0):
        pass
"""


def repeat(stream: Path, path: Path, frames: int) -> None:
    """Copies of a bare stream in MP4, which every program reads."""
    with av.open(str(stream)) as source, av.open(str(path), "w") as target:
        video = target.add_stream_from_template(source.streams.video[0])
        packets = [packet for packet in source.demux(video=0) if packet.size]
        for number, packet in enumerate(packets):
            packet.pts = number
        decoder = source.streams.video[0].codec_context
        shown = [frame.pts for packet in (*packets, None) for frame in decoder.decode(packet)]
        delays = {number: place - number + 2 for place, number in enumerate(shown)}
        for index, packet in enumerate(islice(cycle(packets), frames)):
            copy = av.Packet(bytes(packet))
            copy.stream, copy.time_base = video, Fraction(1, RATE)
            copy.dts, copy.pts = index, index + delays[packet.pts]
            copy.duration, copy.is_keyframe = 1, packet.is_keyframe
            target.mux(copy)


def measure(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds on the clock and in the CPU."""
    core, start = max(os.sched_getaffinity(0)), time.perf_counter()
    process = subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, {core}),
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"Failed: {command}")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime


def compare_speed(video: Path, minutes: list[float], dvr_scan: str | None, scratch: Path) -> None:
    stream, path = scratch / "stream.h264", scratch / "video.mp4"
    encode(video, stream, 400)
    prost = [sys.executable, "-m", "prost", "segment", str(path), "-o", "out", "--overwrite"]
    commands = {
        "Decoding alone": [sys.executable, "-c", DECODING, str(path)],
        "`--write none --events`": [*prost, "--write", "none", "--events", "--threads", "1"],
    }
    if dvr_scan:
        commands["`dvr-scan --scan-only`"] = [dvr_scan, "-i", str(path), "--scan-only", "--quiet"]
    repeat(stream, path, RATE)
    measure(commands["`--write none --events`"], scratch)  # fills the cache of the kernels
    print("| Command | Footage | Seconds | CPU seconds | Against decoding, in CPU time |")
    print("| --- " * 5 + "|")
    for length in minutes:
        repeat(stream, path, round(60 * RATE * length))
        runs = {label: measure(command, scratch) for label, command in commands.items()}
        for label, (seconds, cpu) in runs.items():
            ratio = cpu / runs["Decoding alone"][1]
            print(
                f"| {label} | {length:g} min | {seconds:.1f} | {cpu:.1f} | {ratio:.2f}x |",
                flush=True,
            )


def show_tracking(videos: list[Path], scratch: Path) -> None:
    from prost.cli import main as prost
    from prost.events.page import read_events
    from prost.events.stage import TrackingStage

    update, spent = TrackingStage.update, [0.0]

    def timed(*arguments, **options):
        start = time.thread_time()
        result = update(*arguments, **options)
        spent[0] += time.thread_time() - start
        return result

    def run(video: Path, *options: str) -> None:
        arguments = [str(video), "-o", str(scratch), "--overwrite", "--threads", "1", *options]
        with redirect_stdout(None), patch.object(TrackingStage, "update", timed):
            prost(["segment", *arguments, "--write", "none", "--events"], standalone_mode=False)

    run(videos[0], "--end", "1")  # loads the kernels
    print("| Video | Events | Tracks | Tracking's share of the CPU time |")
    print("| --- " * 4 + "|")
    for video in videos:
        spent[0], start = 0.0, time.process_time()
        run(video)
        share = spent[0] / (time.process_time() - start)
        events = ", ".join(f"{e['start']:.1f}-{e['end']:.1f}" for e in read_events(scratch))
        tracks = len((scratch / "tracks.csv").read_text().splitlines()) - 1
        print(f"| {video.name} | {events or 'none'} | {tracks} | {share:.1%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("videos", type=Path, nargs="+")
    parser.add_argument("--minutes", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--dvr-scan", metavar="PROGRAM")
    parser.add_argument("--tracking", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.tracking:
            show_tracking(arguments.videos, Path(name))
        else:
            compare_speed(arguments.videos[0], arguments.minutes, arguments.dvr_scan, Path(name))


if __name__ == "__main__":
    main()
