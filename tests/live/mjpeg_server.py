"""An MJPEG camera on loopback, which repeats the pickled list of pictures on its standard input.

It prints its port when it is ready.
"""

import argparse
import base64
import itertools
import pickle
import sys
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

parser = argparse.ArgumentParser()
parser.add_argument("port", type=int)
parser.add_argument("credentials", nargs="*", help="user and password")
parser.add_argument("--rate", type=float, default=30)
parser.add_argument("--frames", type=int, help="end each connection after so many")
options = parser.parse_args()


JPEGS = pickle.load(sys.stdin.buffer)


class Camera(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def do_GET(self):
        expected = "Basic " + base64.b64encode(":".join(options.credentials).encode()).decode()
        if options.credentials and self.headers["Authorization"] != expected:
            self.answer(401, "WWW-Authenticate", 'Basic realm="camera"')
        elif self.path == "/":
            self.answer(200, "Content-Type", "text/html")
            self.wfile.write(b"<html><body>The camera's own page</body></html>")
        elif not self.path.startswith("/stream"):
            self.send_error(404)
        else:
            self.answer(200, "Content-Type", "multipart/x-mixed-replace; boundary=frame")
            with suppress(ConnectionError):
                self.stream()

    def answer(self, status, header, value):
        self.send_response(status)
        self.send_header(header, value)
        self.end_headers()

    def stream(self):
        due = time.monotonic()
        for jpeg in itertools.islice(itertools.cycle(JPEGS), options.frames):
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            self.wfile.write(head.encode() + jpeg + b"\r\n")
            due = max(due + 1 / options.rate, time.monotonic())
            time.sleep(max(0, due - time.monotonic()))

    def log_message(self, *arguments):
        pass


server = ThreadingHTTPServer(("127.0.0.1", options.port), Camera)
print(server.server_port, flush=True)
server.serve_forever()
