"""Decoding only as many frames as a scan looks at.

A frame that no other is predicted from need not be decoded. Encoders send those after both of
their neighbours, so it is known by then whether the scan has enough frames without them.
"""

from bisect import bisect_left

import av

_REMEMBERED = 32  # frames; no encoder reorders further


class Thinner:
    """Times are in the stream's ticks."""

    def __init__(self) -> None:
        self._decoded: list[int] = []
        self._spared: list[int] = []
        self._given = 0

    def spares(self, packet: av.Packet, longest: float) -> bool:
        """Whether the decoded frames around this one are at most ``longest`` apart."""
        if packet.pts is None or packet.is_discard:
            return False
        decoded, place = self._decoded, bisect_left(self._decoded, packet.pts)
        spared = 0 < place < len(decoded) and decoded[place] - decoded[place - 1] <= longest
        if spared:
            self._spared.append(packet.pts)
        else:
            decoded.insert(place, packet.pts)
        if packet.is_keyframe:  # the clock may have started anew
            decoded[:] = [packet.pts]
        del decoded[:-_REMEMBERED]
        return spared

    def skipped_before(self, frame: av.VideoFrame) -> list[int]:
        """The times of the frames that the decoder has left out since the last one that it gave."""
        if frame.pts is None:
            return []
        due = sorted(time for time in self._spared if self._given < time < frame.pts)
        self._spared = [time for time in self._spared if time not in (*due, frame.pts)]
        self._given = frame.pts
        del self._spared[:-_REMEMBERED]
        return due
