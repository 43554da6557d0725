"""SRT, through the program ffmpeg: current wheels of PyAV are built without it."""

import os
import shutil
import subprocess
import threading
from collections import deque
from collections.abc import Generator
from contextlib import suppress

from prost.video.realtime import FeedError, Picture
from prost.video.streams.connection import read_pictures
from prost.video.streams.request import Request
from prost.video.streams.wire import Pipe

# The address comes as a list of inputs on standard input, to stay out of the list of processes.
_ARGUMENTS = (
    *("-nostdin", "-loglevel", "error", "-protocol_whitelist", "pipe,srt"),
    *("-f", "concat", "-safe", "0", "-auto_convert", "0", "-fpsprobesize", "0", "-i", "pipe:0"),
    *("-map", "0:v:0", "-map", "0:a:0?", "-c", "copy", "-max_interleave_delta", "100000"),
    *("-f", "mpegts", "-muxdelay", "0", "-omit_video_pes_length", "0", "-flush_packets", "1"),
    "pipe:1",
)
_INSTALL = "Install an ffmpeg, 5 or newer, that has SRT, as those of Debian and Ubuntu do."
# By words in what ffmpeg prints, which cannot be shown as it holds the address.
_CAUSES = {
    b"protocol not found": f"this ffmpeg has no SRT. {_INSTALL}",
    b"unknown keyword": f"this ffmpeg is too old. {_INSTALL}",
    b"passphrase": "the passphrase is wrong or missing. Give it as ?passphrase=... in the address.",
    b"password": "the passphrase is wrong or missing. Give it as ?passphrase=... in the address.",
    b"resolve hostname": "the host is unknown. Check the address.",
    b"connection to": "no SRT sender took the call. Check the address, port and mode.",
}


def read_srt(url: str, request: Request) -> Generator[Picture, None, None]:
    if (program := shutil.which("ffmpeg")) is None:
        raise FeedError(f"SRT needs the program ffmpeg. {_INSTALL}")
    pipes = subprocess.PIPE
    # In a session of its own, Ctrl-C does not reach it and look like a lost source.
    with subprocess.Popen(
        [program, *_ARGUMENTS], stdin=pipes, stdout=pipes, stderr=pipes, start_new_session=True
    ) as process:
        assert process.stdin and process.stdout and process.stderr
        complaints: deque[bytes] = deque(maxlen=20)
        listener = threading.Thread(target=complaints.extend, args=(process.stderr,), daemon=True)
        listener.start()
        # Nothing comes before a key frame has, so the start may take longer.
        pipe = Pipe(os.dup(process.stdout.fileno()), 3 * request.timeout)
        try:
            with suppress(OSError), process.stdin:
                process.stdin.write(_input_list(url, request.timeout).encode())
            yield from read_pictures(pipe, request, {})
        except FeedError as error:
            process.kill()
            listener.join()
            said = b"".join(complaints).replace(url.encode(), b"").lower()
            causes = (FeedError(cause) for words, cause in _CAUSES.items() if words in said)
            raise next(causes, error) from None
        finally:
            pipe.abandoned = True
            process.kill()
            listener.join()


def _input_list(url: str, timeout: float) -> str:
    """The timeouts also end an ffmpeg whose parent has been killed."""
    microseconds = round(timeout * 1e6)
    options = {
        "timeout": microseconds,
        "listen_timeout": microseconds,
        "connect_timeout": microseconds // 1000,
        "fpsprobesize": 0,
    }
    quoted = url.replace("'", r"'\''")
    lines = [f"option {name} {value}\n" for name, value in options.items()]
    return "".join([f"ffconcat version 1.0\nfile '{quoted}'\n", *lines])
