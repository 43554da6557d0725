"""Finding the losses that FFmpeg passes over without an error.

Its demuxers stop quietly where a file is cut off, and Matroska's skips what it cannot parse. The
durations and frame counts in headers are too often wrong to tell by. The sizes that containers
give for their own parts are reliable.
"""

import os
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple


class _Part(NamedTuple):
    size: int | None  # with its header; None if it runs to the end of the file
    step: int  # to the next header: less than `size` if that lies inside this part


_SEGMENT, _CLUSTER = 0x18538067, 0x1F43B675
# All that RFC 9559 allows at the top level, in a segment and in a cluster.
_MATROSKA_IDS = frozenset(
    {_SEGMENT, _CLUSTER, 0x1A45DFA3, 0x114D9B74, 0x1549A966, 0x1654AE6B, 0x1C53BB6B, 0x1941A469}
    | {0x1043A770, 0x1254C367, 0xEC, 0xBF, 0xE7, 0x5854, 0xA7, 0xAB, 0xA3, 0xA0, 0xAF}
)
_TRANSPORT_PACKET_SIZES = (188, 192, 204)
_ONLY_VIDEO = ("gif", "ivf", "yuv4mpegpipe")
_TRAILER_BYTES = 1024
_HEADER_BYTES = 32  # of a packet, which some demuxers leave out of its size
# What no intact packet holds: zeros that lead to no start code, or the start of a second picture.
_ZEROED = re.compile(b"\0" * 256 + b"[^\0\1]")
_HOLES = {
    "h264": _ZEROED,
    "hevc": _ZEROED,
    "gif": re.compile(b"(?s)!\xf9\4....\0,.*?!\xf9\4....\0,"),
}


class Integrity:
    """Follows the parts of a file, in step with the demuxer, so that nothing waits for a scan."""

    def __init__(self, file: BinaryIO, format_name: str) -> None:
        self._file = file
        self._format = format_name.partition(",")[0]
        self._size = os.fstat(file.fileno()).st_size
        self._declared_size = 0
        self._position = 0
        self._broken = self._lost_track = False
        self._steps = self._walk()

    def breaks_before(self, position: int) -> bool:
        """True once, when the first part that cannot be parsed lies before byte ``position``."""
        while self._position < position and next(self._steps, False):
            pass
        goes_on = self._lost_track and position < self._size
        if found := (self._broken or goes_on) and self._position < position:
            self._broken = self._lost_track = False
        return found

    def has_hole(self, packet: memoryview) -> bool:
        """For the formats that have no sizes to go by."""
        return self._format in _HOLES and _HOLES[self._format].search(packet) is not None

    def is_at_end(self, position: int) -> bool:
        return position + _HEADER_BYTES >= self._size

    def is_cut_off(self, end_of_video: int) -> bool:
        """``end_of_video`` is the byte after the last packet that the demuxer gave."""
        if self._format in _ONLY_VIDEO and end_of_video + _TRAILER_BYTES < self._size:
            return True
        if self._format == "mpegts":
            return all(self._size % packet for packet in _TRANSPORT_PACKET_SIZES)
        if self._format == "gif":
            return not self._read(self._size - 16).rstrip(b"\0\r\n").endswith(b";")
        return self.breaks_before(self._size) or self._declared_size > self._size

    def _walk(self) -> Iterator[bool]:
        parse = _PARSERS.get(self._format)
        if self._format == "mpegts" and all(_transport_part(self._read(at)) for at in (0, 188)):
            parse = _transport_part
        while parse and self._position < self._size:
            part = parse(self._read(self._position))
            if part is None:
                # Some cameras append data of their own, which is no damage.
                self._broken = self._position < self._declared_size
                self._lost_track = self._format == "flv"  # which declares no size of the whole
                return
            end = self._size if part.size is None else self._position + part.size
            self._declared_size = max(self._declared_size, end)
            self._position += part.step
            yield True

    def _read(self, position: int) -> bytes:
        self._file.seek(max(position, 0))
        return self._file.read(16)


def _mp4_part(header: bytes) -> _Part | None:
    size = int.from_bytes(header[:4])
    if size == 1:
        size = int.from_bytes(header[8:16])
    return _Part(size, size) if size >= 8 and header[4:8].isalnum() else None


def _avi_part(header: bytes) -> _Part | None:
    size = int.from_bytes(header[4:8], "little")
    if header[:4] != b"RIFF" or size == 0xFFFFFFFF:  # written to a pipe
        return None
    return _Part(size, size + 8)  # simple writers count the header in, so allow for that


def _flv_part(header: bytes) -> _Part | None:
    size = 13 if header[:3] == b"FLV" else int.from_bytes(header[1:4]) + 15
    return _Part(size, size) if header[0] in b"F\x08\x09\x12" else None


def _transport_part(header: bytes) -> _Part | None:
    # FFmpeg finds lost packets by a counter, which wraps around after 16.
    return _Part(None, 8 * 188) if header[:1] == b"G" else None


def _matroska_part(header: bytes) -> _Part | None:
    # Both numbers give their own length in bytes by their leading zero bits.
    header = header.ljust(18, b"\0")
    id_length = 9 - header[0].bit_length()
    size_length = 9 - header[id_length].bit_length()
    kind, start = int.from_bytes(header[:id_length]), id_length + size_length
    if kind not in _MATROSKA_IDS or size_length > 8:
        return None
    unknown = (1 << 7 * size_length) - 1
    size = int.from_bytes(header[id_length:start]) & unknown
    if size == unknown:
        return _Part(None, start)
    return _Part(start + size, start if kind in (_SEGMENT, _CLUSTER) else start + size)


_PARSERS: dict[str, Callable[[bytes], _Part | None]] = {
    "avi": _avi_part,
    "flv": _flv_part,
    "matroska": _matroska_part,
    "mov": _mp4_part,
}
