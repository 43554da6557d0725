"""JPEG pictures in a row, found by their own markers.

Cameras break the rules of multipart in many ways, so what stands between the pictures is ignored.
"""

import re

from prost.video.realtime import FeedError
from prost.video.streams import faults
from prost.video.streams.wire import Wire

_MAX_BYTES = 64 * 2**20
_CHUNK_BYTES = 2**16
_START = re.compile(rb"\xff\xd8(?=\xff[\xc0-\xc4\xdb\xdd\xe0-\xef\xfe\xff])")
# Not a stuffed zero, a restart or padding, which compressed data holds.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
_START_CODE, _END_CODE = 0xD8, 0xD9


class Mjpeg(Wire):
    """The pictures of ``source`` as regular multipart, each as soon as its last byte has come."""

    def __init__(self, source: Wire) -> None:
        super().__init__()
        self._source = source
        self._buffer = bytearray()

    def limit(self, seconds: float | None) -> None:
        self._source.limit(seconds)

    def next_picture(self) -> bytes:
        """Nothing at the end."""
        while self._skip_to_start():
            place = 2
            while marker := self._marker_from(place):
                code, place = self._buffer[marker - 1], marker
                if code == _END_CODE:
                    return self._take(place)
                if code == _START_CODE:  # the last one is cut off, or only lacks its end marker
                    return self._take(place - 2)
                # A segment is passed over by its length, as it may hold a thumbnail.
                while len(self._buffer) < place + 2 and self._fill():
                    pass
                place += int.from_bytes(self._buffer[place : place + 2])
            self._buffer.clear()
        return b""

    def _receive(self) -> bytes:
        if not (picture := self.next_picture()):
            return b""
        head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(picture)
        return head + picture + b"\r\n"

    def _skip_to_start(self) -> bool:
        while not (start := _START.search(self._buffer)):
            del self._buffer[:-3]
            if not self._fill():
                return False
        del self._buffer[: start.start()]
        return True

    def _marker_from(self, place: int) -> int | None:
        """The place after the next marker."""
        while not (marker := _MARKER.search(self._buffer, place)):
            place = max(place, len(self._buffer) - 1)
            if not self._fill():
                return None
        return marker.end()

    def _take(self, size: int) -> bytes:
        picture = bytes(self._buffer[:size])
        del self._buffer[:size]
        return picture

    def _fill(self) -> bool:
        if len(self._buffer) > _MAX_BYTES:
            raise FeedError(faults.NOT_VIDEO)
        chunk = b"" if self.abandoned else self._source.read(_CHUNK_BYTES)
        if self._source.fault and not chunk:
            raise self._source.fault
        self._buffer += chunk
        return bool(chunk)
