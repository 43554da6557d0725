"""Servers on loopback: ffmpeg as a sender, a web server, and a front that adds TLS or a login."""

import hashlib
import itertools
import re
import select
import socket
import socketserver
import subprocess
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from prost.video.streams import Request, stream_feed

FFMPEG = ("ffmpeg", "-nostdin", "-loglevel", "quiet")
RATE, SHAPE = 25, (120, 160, 3)  # of the fixture `clip`


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def read_stream(url, timeout):
    """The pictures of one connection."""
    yield from stream_feed(url, Request(timeout))()


class Sender:
    """ffmpeg, sending a clip over and over in real time."""

    def __init__(self, clip, *output, **streams):
        self._command = [*FFMPEG, "-re", "-stream_loop", "-1", "-i", clip, "-c", "copy", *output]
        self._streams = streams
        self.start()

    def start(self):
        self.process = subprocess.Popen(self._command, **self._streams)

    def keep_up(self):
        """As a server, ffmpeg ends with its first client."""
        if self.process.poll() is not None:
            self.start()

    def kill(self):
        self.process.kill()
        self.process.communicate()


class Digest:
    """The server's side of RFC 7616, for admin:s3cret. A nonce serves three requests."""

    def __init__(self, algorithm):
        self._algorithm, self._nonce, self._uses = algorithm, 0, 0

    def challenge(self):
        self._nonce, self._uses = self._nonce + 1, 0
        return (
            f'Digest realm="a, b", nonce="n{self._nonce}", qop="auth", algorithm={self._algorithm}'
        )

    def admits(self, method, target, header):
        def hashed(text):
            name = self._algorithm.lower().replace("-", "")
            return hashlib.new(name, text.encode()).hexdigest()

        given = dict(re.findall(r'(\w+)="?([^",]*)', header or ""))
        salt = f"n{self._nonce}:{given.get('nc')}:{given.get('cnonce')}:auth"
        expected = hashed(f"{hashed('admin:a, b:s3cret')}:{salt}:{hashed(f'{method}:{target}')}")
        self._uses += 1
        return given.get("response") == expected and self._uses <= 3


class _Running:
    daemon_threads = True

    def run(self, tls):
        if tls:
            self.socket = tls.wrap_socket(self.socket, True, do_handshake_on_connect=False)
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        """Clients hang up, and refuse certificates."""


class Web(_Running, ThreadingHTTPServer):
    """Serves a folder, and ``routes``: functions of the handler, by path."""

    def __init__(self, folder, tls=None, digest=None):
        super().__init__(("127.0.0.1", 0), partial(_Page, directory=folder))
        self.routes, self.requests, self.digest = {}, [], digest
        self._scheme = "https" if tls else "http"
        self.run(tls)

    def url(self, path, login=""):
        return f"{self._scheme}://{login}127.0.0.1:{self.port}{path}"


class _Page(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        digest = self.server.digest
        if digest and not digest.admits("GET", self.path, self.headers["Authorization"]):
            self.answer(401, {"WWW-Authenticate": digest.challenge()})
        else:
            self.server.routes.get(self.path, SimpleHTTPRequestHandler.do_GET)(self)

    def answer(self, status, headers=None, body=b""):
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


class Front(_Running, socketserver.ThreadingTCPServer):
    """Passes connections on to a port. With ``digest``, it first checks each RTSP request."""

    def __init__(self, target, tls=None, digest=None):
        super().__init__(("127.0.0.1", 0), _Passage)
        self.target, self.digest = target, digest
        self.run(tls)


class _Passage(socketserver.BaseRequestHandler):
    def handle(self):
        client, data = self.request, self.request.recv(2**16)
        if not data:
            return
        with socket.create_connection(("127.0.0.1", self.server.target)) as server:
            self._pass_on(data, server)
            with suppress(OSError):
                while data:
                    side = select.select([client, server], [], [])[0][0]
                    data = side.recv(2**16)
                    if side is client:
                        self._pass_on(data, server)
                    else:
                        client.sendall(data)

    def _pass_on(self, data, server):
        text, digest = data.decode("latin-1"), self.server.digest
        if digest and (line := re.match(r"(\w+) (\S+) RTSP", text)):
            header = re.search(r"Authorization: (.*)\r", text)
            if not digest.admits(line[1], line[2], header and header[1]):
                number = re.search(r"CSeq: \d+", text)[0]
                challenge = f"WWW-Authenticate: {digest.challenge()}"
                refusal = f"RTSP/1.0 401 Unauthorized\r\n{number}\r\n{challenge}\r\n\r\n"
                return self.request.sendall(refusal.encode())
        server.sendall(data)


def first(items, count):
    return list(itertools.islice(items, count))
