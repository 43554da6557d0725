"""Real receivers on loopback: a web server, and Debian's mosquitto."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.live.cameras import NotInstalled, wait_for


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class WebServer:
    """Answers with ``status``, once ``answering`` is set."""

    def __init__(self, port=0):
        self.status = 200
        self.answering = threading.Event()
        self.answering.set()
        self.requests, self.taken = [], []
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                record = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = owner.status
                owner.requests.append((self.path, self.headers, record))
                owner.answering.wait(120)
                if status == 200:
                    owner.taken.append(record)
                with suppress(ConnectionError):
                    self.send_response(status)
                    self.send_header("Location", "/elsewhere")
                    self.end_headers()

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def url(self, credentials="", path="/hook"):
        return f"http://{credentials}127.0.0.1:{self.port}{path}"

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class Broker:
    """It lets in only the user ``prost`` with the password ``s3cr@t``."""

    def __init__(self, folder, more_config=""):
        self._program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        if self._program is None:
            raise NotInstalled("mosquitto is not installed")
        self.port = free_port()
        self._config, passwords = folder / "mosquitto.conf", folder / "passwords"
        make = ["mosquitto_passwd", "-b", "-c", passwords, "prost", "s3cr@t"]
        subprocess.run(make, check=True, capture_output=True)
        self._config.write_text(
            f"user {getpass.getuser()}\npassword_file {passwords}\n"
            f"listener {self.port} 127.0.0.1\n{more_config}"
        )
        self._listeners = []
        self.start()

    def url(self, password="s3cr%40t", path=""):
        return f"mqtt://prost:{password}@127.0.0.1:{self.port}{path}"

    def start(self):
        command = [self._program, "-c", self._config]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

        def listening():
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        wait_for(listening)

    def listen(self):
        """A new subscriber to everything."""
        self._listeners.append(Listener(self.port))
        return self._listeners[-1]

    def kill(self):
        while self._listeners:
            self._listeners.pop().client.disconnect()
        self.process.kill()
        self.process.wait()


class Listener:
    def __init__(self, port):
        from paho.mqtt.client import CallbackAPIVersion, Client

        self.messages = []
        subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self.client.username_pw_set("prost", "s3cr@t")
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, data, got: self.messages.append((got.topic, got.payload))
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(60)

    def on(self, topic):
        return [payload for name, payload in list(self.messages) if name == topic]
