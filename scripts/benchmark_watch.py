"""``prost watch`` on eight streams of 640x360 at 10 frames a second, and the review of many events.

``streams`` runs the real command against servers on loopback, with clips, a disk budget, a webhook
and one viewer on the page of all cameras. It needs ffmpeg. The exit status is 1 if a target is
missed.
"""

import argparse
import json
import os
import socketserver
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import av
import cv2
import numpy as np
import psutil

from prost.live.review import Review

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.messages.receivers import WebServer

WIDTH, HEIGHT, RATE = 640, 360, 10
LOOP_SECONDS = 12
MAX_DROPPED_PERCENT, MAX_DELAY_MS, MAX_GROWTH_MB = 1, 100, 10


def footage(path):
    """H.264 of a noisy scene, which an object crosses for a third of the time. Gives its frames."""
    rng = np.random.default_rng(0)
    scene = cv2.resize(rng.uniform(70, 170, (45, 80, 3)), (WIDTH, HEIGHT))
    walker = cv2.resize(rng.uniform(0, 255, (6, 3, 3)), (50, 110), interpolation=cv2.INTER_NEAREST)
    command = f"ffmpeg -v error -f rawvideo -pix_fmt bgr24 -s {WIDTH}x{HEIGHT} -r {RATE} -i - "
    command += f"-pix_fmt yuv420p -preset veryfast -tune zerolatency -g {RATE} -b:v 500k"
    with subprocess.Popen([*command.split(), path], stdin=subprocess.PIPE) as encoder:
        for index in range(LOOP_SECONDS * RATE):
            image = scene + 2 * rng.standard_normal(scene.shape, np.float32)
            if (step := index - 8 * RATE) >= 0:
                image[150:260, 15 * step : 15 * step + 50] = walker
            encoder.stdin.write(image.clip(0, 255).astype(np.uint8).tobytes())
    with av.open(path) as video:
        return [bytes(packet) for packet in video.demux() if packet.size]


class Cameras(socketserver.ThreadingTCPServer):
    """Each connection is a camera. They send encoded frames, which leaves the cores to prost."""

    daemon_threads = True

    def __init__(self, frames):
        super().__init__(("127.0.0.1", 0), Stream)
        self.frames, self.connections = frames, count()
        threading.Thread(target=self.serve_forever, daemon=True).start()


class Stream(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        frames, due = self.server.frames, time.monotonic()
        with suppress(OSError):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: video/h264\r\n\r\n")
            for index in count(next(self.server.connections) % 8 * RATE):
                self.wfile.write(frames[index % len(frames)])
                due += 1 / RATE
                time.sleep(max(0, due - time.monotonic()))


def view(url):
    """Ask for what the page asks for in half a second. Gives each camera's health."""
    due = time.monotonic() + 0.5
    cameras = json.load(urllib.request.urlopen(url + "status"))["cameras"]
    for camera in cameras:
        with suppress(urllib.error.HTTPError):  # no frame yet
            urllib.request.urlopen(f"{url}cameras/{camera['name']}/overlay.jpg").read()
    time.sleep(max(0, due - time.monotonic()))
    return cameras


def streams(cameras, seconds):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(Cameras(footage(folder / "loop.h264")))
        stack.callback(server.shutdown)
        hook = stack.enter_context(closing(WebServer()))
        source = f"http://127.0.0.1:{server.server_address[1]}/"
        site = {
            "defaults": {"clips": True, "copy": True, "keep-size": "20MB", "webhook": hook.url()},
            "cameras": {f"camera{number}": source for number in range(1, cameras + 1)},
        }
        (file := folder / "cameras.yaml").write_text(json.dumps(site))
        command = [sys.executable, "-m", "prost", "watch", file, "-o", folder, "--port", "0"]
        watch = stack.enter_context(psutil.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(watch.wait)
        with ExitStack() as running:
            running.callback(watch.terminate)
            url = next(line for line in watch.stdout if line.startswith("Preview:")).split()[1]
            while not all(camera.get("frames") for camera in view(url)):
                pass
            processes = [psutil.Process(camera["pid"]) for camera in view(url)]
            start, memories = time.monotonic(), []
            before = sum(sum(each.cpu_times()[:2]) for each in (watch, *processes))
            while time.monotonic() < start + seconds:
                restarts = sum(camera["restarts"] for camera in view(url))
                memories.append([each.memory_info().rss / 1e6 for each in processes])
            used = sum(sum(each.cpu_times()[:2]) for each in (watch, *processes)) - before
            cores = used / (time.monotonic() - start)
            own = [each.memory_full_info().uss / 1e6 for each in (*processes, watch)]
        watch.wait()
        runs = [
            json.loads((folder / name / "summary.json").read_text()) for name in site["cameras"]
        ]

    print("| Camera | Frames | Dropped | Events | Median | 99th percentile ", end="")
    print("| Memory | Not shared | Growth |\n" + "| --- " * 9 + "|")
    met, third = restarts == 0, max(1, len(memories) // 3)
    for run, memory, unshared in zip(runs, zip(*memories, strict=True), own, strict=False):
        # From the second third of the run to the last; the first event allocates in the first.
        middle, end = map(statistics.median, (memory[third:-third] or memory, memory[-third:]))
        cells = [run[key] for key in ("camera", "frames", "dropped", "events")]
        cells += [f"{run['delay_ms'][key]} ms" for key in ("median", "p99")]
        cells += f"{end:.0f} MB", f"{unshared:.0f} MB", f"{end - middle:+.1f} MB"
        print(f"| {' | '.join(map(str, cells))} |")
        met &= 100 * run["dropped"] < MAX_DROPPED_PERCENT * (run["frames"] + run["dropped"])
        met &= run["delay_ms"]["p99"] < MAX_DELAY_MS and end - middle < MAX_GROWTH_MB
        met &= run["events"] > 0
    print(f"\nAll processes: {cores:.2f} cores. The main process: {own[-1]:.0f} MB not shared.")
    return met


def review(events):
    """All on one day, which is the slowest case."""
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "events.jsonl").open("w") as file:
            record = dict.fromkeys(("start", "end", "duration", "x", "y", "width", "height"), 123.5)
            record |= dict.fromkeys(("start_frame", "end_frame", "max_objects", "max_area"), 12345)
            for number in range(events):
                date = datetime.fromtimestamp(number * 86400 / events, UTC).isoformat()
                more = {"event": number, "start_utc": date, "end_utc": date, "zones": "gate;path"}
                print(json.dumps(record | more | {"clip": "clips/event.mp4"}), file=file)
        index = Review({"door": Path(folder)})
        for name in "The first request", "A later one":
            start = time.process_time()
            assert index.day(0, 86400, zone="gate")["total"] == events
            print(f"{name}: {1000 * (time.process_time() - start):.0f} ms of CPU time")
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["streams", "review"])
    parser.add_argument("--cameras", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=45, help="once all cameras are running")
    parser.add_argument("--events", type=int, default=50_000)
    options = parser.parse_args()
    os.environ["no_proxy"] = "*"
    if options.part == "streams":
        met = streams(options.cameras, options.seconds)
    else:
        met = review(options.events)
    sys.exit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
