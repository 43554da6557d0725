"""How the user wants a stream to be read."""

from collections.abc import Callable
from dataclasses import dataclass, field

import av

from prost.video.streams.tls import Trust

# Gets each packet of the video and of the first sound track, and when it is due by `monotonic`.
# It is called on the receiving thread while the container is open, and must not block.
PacketHook = Callable[[av.Packet, float], None]


@dataclass(frozen=True)
class Request:
    timeout: float  # the longest silence, in seconds
    rate: float | None = None  # at which a still picture is fetched
    trust: Trust = field(default_factory=Trust)
    on_packet: PacketHook | None = None
