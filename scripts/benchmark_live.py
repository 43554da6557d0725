"""The delay of ``prost live`` at 720p, and whether it grows in a long run.

Both parts run the real command against servers on loopback, with a viewer on the preview, and
with messages, clips, regions and deletion on. They need Debian's mosquitto and the extra ``mqtt``.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.live.cameras import Camera, NotInstalled
from tests.messages.receivers import Broker, WebServer, free_port

MAX_DELAY_MS = 50
MAX_GROWTH_MB = 10
UNATTENDED = (
    *("--clips", "--boxes", "--activity", "--resume", "--keep-days", 1, "--keep-size", "2MB"),
    *("--exclude", "0,0.9 1,0.9 1,1 0,1", "--on-event", "true"),
)


@contextmanager
def live(camera, *options):
    """Gives the process, the preview's address and the output folder."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "prost", "live", camera.url(), "-o", folder, "--port", "0"]
        command += ["--save-model", f"{folder}/model.npz", *map(str, (*UNATTENDED, *options))]
        with (
            Path(folder, "errors").open("w+") as errors,
            psutil.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
        ):
            try:
                line = next((line for line in process.stdout if line.startswith("Preview:")), None)
                if line is None:
                    sys.exit(Path(errors.name).read_text())
                yield process, line.split()[1], Path(folder)
            finally:
                camera.kill()
                with suppress(psutil.NoSuchProcess):
                    process.terminate()


def view(url, pause):
    """Ask for what the page asks for, then wait out the rest of ``pause``. Gives the status."""
    due = time.monotonic() + pause
    for name in ("input.jpg", "overlay.jpg", "mask.jpg", "background.jpg"):
        with suppress(urllib.error.HTTPError):  # no frame yet
            urllib.request.urlopen(url + name).read()
    status = json.load(urllib.request.urlopen(url + "status"))
    time.sleep(max(0, due - time.monotonic()))
    return status


@contextmanager
def receivers():
    """The options for a broker, a webhook that answers, and one that never does."""
    with ExitStack() as stack:
        broker = Broker(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.callback(broker.kill)
        quick, silent = (stack.enter_context(closing(WebServer())) for _ in range(2))
        silent.answering.clear()
        yield "--mqtt", broker.url(), "--webhook", quick.url(), "--webhook", silent.url()


def delay(seconds):
    print("| 1280x720, 30 frames/s | Frames | Dropped | Events | Median | 99th percentile |")
    print("| --- | --- | --- | --- | --- | --- |")
    met = True
    for name, protocol, arguments, more in (
        ("MJPEG over HTTP", "mjpeg", [], []),
        ("H.264 and sound over RTSP", "rtsp", ["--sound"], []),
        ("The same with `--copy`", "rtsp", ["--sound"], ["--copy"]),
    ):
        try:
            camera = Camera(protocol, (1280, 720), arguments)
        except NotInstalled as reason:
            print(f"{reason}", file=sys.stderr)
            continue
        options = "--duration", seconds, "--max-gap", 0.5, *more
        with receivers() as telling, live(camera, *options, *telling) as (process, url, folder):
            with suppress(OSError):  # the run has ended
                while True:
                    view(url, 0.07)
            process.wait()
            run = json.loads((folder / "summary.json").read_text())
        times = f"{run['delay_ms']['median']} ms | {run['delay_ms']['p99']} ms"
        print(f"| {name} | {run['frames']} | {run['dropped']} | {run['events']} | {times} |")
        met &= run["delay_ms"]["p99"] < MAX_DELAY_MS and run["events"] > 0
    return met


def soak(frames, reconnections):
    print("| Frames | Reconnections | Messages given up | Memory | Threads | Open files |")
    print("| --- | --- | --- | --- | --- | --- |")
    arguments = "--rate", 1000, "--frames", frames // reconnections
    nobody = f"127.0.0.1:{free_port()}"
    options = (
        *("--webhook", f"http://{nobody}", "--mqtt", f"mqtt://{nobody}"),
        *("--any-motion", "--activity-interval", 1, "--save-interval", 5),
        *("--min-length", 0.01, "--max-gap", 0.5, "--lead-in", 0.05),
    )
    rows = []
    with live(Camera("mjpeg", (64, 48), arguments), *options) as (process, url, _):
        for part in range(1, 6):
            samples, progress = [], 0
            while progress < part / 5 or not samples:
                status = view(url, 0.1)
                progress = min(status["frames"] / frames, status["reconnects"] / reconnections)
                memory = process.memory_info().rss / 2**20
                samples.append((memory, process.num_threads(), process.num_fds()))
            memories, threads, files = zip(*samples, strict=True)
            # Clips and connections come and go, so a leak shows in the least that is ever held.
            rows.append((statistics.median(memories), min(threads), min(files)))
            used = "{:.1f} MB | {} | {}".format(*rows[-1])
            given_up = sum(receiver["dropped"] for receiver in status["receivers"])
            counts = f"{status['frames']:,} | {status['reconnects']} | {given_up:,}"
            print(f"| {counts} | {used} |", flush=True)
    memory, threads, files = (late - early for early, late in zip(rows[1], rows[-1], strict=True))
    return memory < MAX_GROWTH_MB and threads <= 0 and files <= 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["delay", "soak"])
    parser.add_argument("--seconds", type=float, default=30, help="of each delay run")
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--reconnections", type=int, default=100)
    options = parser.parse_args()
    os.environ["no_proxy"] = "*"
    if options.part == "delay":
        met = delay(options.seconds)
    else:
        met = soak(options.frames, options.reconnections)
    sys.exit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
