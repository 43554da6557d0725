"""Running the command, and reading what it leaves."""

import csv
import http.client
import json
import os
from contextlib import closing
from urllib.parse import urlsplit

import av
import pytest
from click.testing import CliRunner

from prost.cli import main

JSON = {"Content-Type": "application/json"}

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def live(*arguments):
    return CliRunner().invoke(main, ["live", "--no-preview", *map(str, arguments)])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def frame_count(path):
    with av.open(path) as video:
        return sum(1 for _ in video.decode(video=0))


def records(path, kind=None):
    """The whole lines so far; of the log, those of one ``kind``."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [record for record in map(json.loads, lines) if kind in (None, record.get("type"))]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def fetch(url, path, body=None, headers=None):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()
