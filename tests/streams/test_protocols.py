import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from prost.video.address import redact
from tests.live.cameras import wait_for
from tests.streams.servers import FFMPEG, RATE, SHAPE, first, free_port

FRAGMENTED = "-f mp4 -movflags frag_keyframe+empty_moov"
# What ffmpeg is told, and the address to watch.
PROTOCOLS = {
    "rtmp": ("-f flv -listen 1 rtmp://{}/live/door", "rtmp://admin:s3cret@{}/live/door"),
    "srt": (
        "-f mpegts srt://{}?mode=listener&passphrase=s3cret's3cret",
        "srt://{}?passphrase=s3cret's3cret",
    ),
    "udp": ("-f mpegts udp://{}?pkt_size=1316", "udp://{}?localaddr=127.0.0.1"),
    "tcp": ("-f mpegts tcp://{}?listen=1", "TCP://{}"),
    "h264": ("-an -f h264 tcp://{}?listen=1", "tcp://{}"),
    "mjpeg": ("-c:v mjpeg -an -f mjpeg tcp://{}?listen=1", "tcp://{}"),
    "fmp4": (FRAGMENTED + " -listen 1 http://{}/door.mp4", "http://admin:s3cret@{}/door.mp4"),
}


def start(protocol, send):
    kind = socket.SOCK_DGRAM if protocol in ("srt", "udp") else socket.SOCK_STREAM
    output, url = (
        text.format(f"127.0.0.1:{port}")
        for port in [free_port(kind)]
        for text in PROTOCOLS[protocol]
    )
    return send(*output.split()), url


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_stalled_stream_is_lost_and_comes_back(protocol, send, watch):
    sender, url = start(protocol, send)
    source = watch(url, sender, timeout=1.5)
    frames = iter(source)
    assert [frame.image.shape for frame in first(frames, 3)] == [SHAPE] * 3
    sender.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: source.notices)
    sender.kill()
    wait_for(lambda: sender.keep_up() or source.connected)
    assert len(first(frames, 3)) == 3
    (lost, cause), (back, _) = wait_for(lambda: source.notices[1:] and source.notices[:2])
    assert (lost, back) == ("source_lost", "source_back")
    assert "timed out" in cause
    assert "s3cret" not in f"{source.name}{source.notices}"


def test_fragments_are_spread_out(send, watch):
    sender, url = start("fmp4", send)
    times = [frame.time for frame in first(watch(url, sender), 20)]
    assert np.diff(times).min() > 0.85 / RATE


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_srt_passphrase_is_in_no_command_line(send, watch):
    sender, url = start("srt", send)
    watch(url, sender)
    children = [path.read_text().split() for path in Path("/proc/self/task").glob("*/children")]
    (helper,) = {int(pid) for pids in children for pid in pids if "concat" in _command(pid)}
    assert "s3cret" not in _command(helper)


def _command(pid):
    return Path(f"/proc/{pid}/cmdline").read_text()


def test_srt_faults_name_their_cause(send, refusal, monkeypatch):
    sender, url = start("srt", send)
    wait_for(lambda: "passphrase is wrong" in refusal(url + "x", timeout=1))
    sender.kill()
    assert "no SRT sender" in refusal(url, timeout=1)
    monkeypatch.setenv("PATH", "")
    assert "needs the program ffmpeg" in refusal(url)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("tcp://127.0.0.1:{}", "connection was refused"),
        ("rtmp://admin:s3cret@127.0.0.1:{}/live/door", "connection was refused"),
        ("udp://127.0.0.1:{}?localaddr=127.0.0.1", "timed out"),
        ("udp://127.0.0.1", "port is missing"),
        ("srt://127.0.0.1:{}?passphrase=s3cret\n", "not a valid address"),
    ],
)
def test_nothing_there(url, cause, refusal):
    assert cause in refusal(url.format(free_port()), timeout=0.5)


def test_a_password_in_an_srt_stream_name_is_hidden():
    assert redact("srt://a:1?streamid=read:door:me:x&b=c") == "srt://a:1?streamid=read:door:***&b=c"
    assert redact("srt://a:1?streamid=read:door") == "srt://a:1?streamid=read:door"


def live(folder, stdin, *options):
    command = [sys.executable, "-m", "prost", "live", "-", "--no-preview", "-o", folder, *options]
    return subprocess.Popen(command, stdin=stdin, stderr=subprocess.PIPE, text=True)


def test_standard_input_waits_out_a_silence_and_ends_with_the_pipe(send, tmp_path):
    sender = send("-an", "-f", "h264", "-", stdout=subprocess.PIPE)
    log = tmp_path / "log.jsonl"
    with live(tmp_path, sender.process.stdout, "--timeout", "2") as prost:
        try:
            wait_for(log.exists, 200)
            sender.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: "source_lost" in log.read_text())
            sender.process.send_signal(signal.SIGCONT)
            wait_for(lambda: "source_back" in log.read_text())
        finally:
            sender.process.kill()
        assert prost.wait(60) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["input"], summary["status"]) == ("standard input", "complete")
    assert summary["frames"] > 0


def test_a_recording_on_standard_input_is_played_in_real_time(clip):
    data = subprocess.check_output(
        [*FFMPEG, "-i", clip, "-t", "1", "-c", "copy", "-f", "mpegts", "-"]
    )
    program = (
        "import threading; from prost.video.live_inputs import open_live\n"
        "print(*(frame.time for frame in open_live('-', threading.Event())))"
    )
    times = subprocess.check_output([sys.executable, "-c", program], input=data).split()
    assert 0.7 < float(times[-1]) < 2


@pytest.mark.parametrize("kind", ["mjpeg", "mpjpeg"])
def test_mjpeg_on_standard_input_starts_at_once_and_may_break_off(kind, clip):
    data = subprocess.check_output([*FFMPEG, "-i", clip, "-t", "0.4", "-f", kind, "-"])
    program = (
        "import threading; from prost.video.live_inputs import open_live\n"
        "source = open_live('-', threading.Event(), timeout=30)\n"
        "print(source.frame_shape, flush=True); list(source)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as reader:
        reader.stdin.write(data[:-100])
        reader.stdin.flush()
        assert reader.stdout.readline().decode().strip() == str(SHAPE)
    assert reader.returncode == 0


def test_standard_input_without_video(tmp_path):
    with live(tmp_path, subprocess.PIPE) as prost:
        assert "standard input: it gives no video" in prost.communicate("words " * 999)[1]
    assert prost.returncode == 1
