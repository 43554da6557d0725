"""A stream's own packets for clips, moved from the sender's clock to that of the arrivals."""

import math
from collections import deque

import av
from av.container import InputContainer

from prost.video.packets import Packet, PacketTap, shifted
from prost.video.pyav import has_times
from prost.video.source import DEFAULT_FRAME_RATE

# A connection begins with a burst, which says nothing of the usual lag. It is over once so many
# pictures in a row have come at their own pace, or after so long.
_SETTLE_PICTURES = 3
_SETTLE_SECONDS = 0.5
_WINDOW_SECONDS = 5.0
_JUMP_SECONDS = 10.0
_COPY_SLACK_SECONDS = 0.5
_COPY_DRIFT = 0.001  # seconds a second; clocks differ by less


class Lag:
    """What to add to a timestamp to get its arrival, without the network's jitter.

    Sound must follow the arrivals closely to stay with an encoded picture. A copy needs them only
    to find its start, and its own timing matters more, so with ``steady`` the lag hardly moves.
    Arrivals that were ``paced`` have no jitter: a picture that is late delays all that follow.
    """

    def __init__(self, *, steady: bool, paced: bool = False) -> None:
        self.seconds = math.inf
        self.settled = False
        self._steady = steady
        self._window = 0.0 if paced and not steady else _WINDOW_SECONDS
        self._least: deque[tuple[float, float]] = deque()  # arrivals and their lags, rising
        self._first: float | None = None
        self._stamp = self._arrived = -math.inf
        self._paced = 0

    def update(self, stamp: float, arrived: float) -> None:
        lag, least, step = arrived - stamp, self._least, stamp - self._stamp
        self._paced = self._paced + 1 if arrived - self._arrived > step / 2 else 0
        self._stamp, self._arrived = stamp, arrived
        jumped = step < -_COPY_SLACK_SECONDS or abs(lag - self.seconds) > _JUMP_SECONDS
        while least and (jumped or least[-1][1] >= lag):
            least.pop()
        least.append((arrived, lag))
        while least[0][0] < arrived - self._window:
            least.popleft()
        error = least[0][1] - self.seconds
        if self._steady and self.settled and not jumped and error < _COPY_SLACK_SECONDS:
            most = _COPY_DRIFT * abs(step)
            self.seconds += min(max(error, -most), most)
        else:
            self.seconds = least[0][1]
        self._first = arrived if self._first is None else self._first
        self.settled |= self._paced >= _SETTLE_PICTURES or arrived - self._first >= _SETTLE_SECONDS


class Carrier:
    """Gives each picture the packets since the one before, timed by ``monotonic``."""

    def __init__(
        self, container: InputContainer, video: av.VideoStream, *, copy: bool, paced: bool
    ) -> None:
        self.tap = PacketTap(container, video)
        self._tick = float(video.time_base or 0) if has_times(container) else 0.0
        self._lag = Lag(steady=copy, paced=paced)
        self._held: list[Packet] = []  # on the sender's clock, until the lag is known
        self._last: float | None = None
        self._duration = 1 / DEFAULT_FRAME_RATE

    def take(self, picture: av.VideoFrame, arrived: float) -> tuple[Packet, ...]:
        return self._take(picture.pts, picture.pts, arrived)

    def take_undecoded(self, packet: av.Packet, arrived: float) -> tuple[Packet, ...]:
        """The same for a packet of the tap's that is not decoded, in the order of decoding."""
        return self._take(packet.pts, packet.pts if packet.dts is None else packet.dts, arrived)

    def _take(self, pts: int | None, rising: int | None, arrived: float) -> tuple[Packet, ...]:
        """``rising`` is a timestamp that follows the order of the calls."""
        if not self._tick:
            return self.tap.take(pts, None, arrived, self._step_to(arrived))
        if rising is not None:
            stamp = rising * self._tick
        elif self._last is not None:
            stamp = self._last + self._duration
        else:
            stamp = 0.0
        shown = stamp if pts is None else pts * self._tick
        self._held += self.tap.take(pts, shown, shown, self._step_to(stamp))
        self._lag.update(stamp, arrived)
        if not self._lag.settled:
            return ()
        held, self._held = self._held, []
        return shifted(held, self._lag.seconds)

    def _step_to(self, time: float) -> float:
        if self._last is not None and 0 < time - self._last < _JUMP_SECONDS:
            self._duration = time - self._last
        self._last = time
        return self._duration
