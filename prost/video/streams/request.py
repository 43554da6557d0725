"""How the user wants a stream to be read."""

from dataclasses import dataclass, field

from prost.video.streams.tls import Trust


@dataclass(frozen=True)
class Request:
    timeout: float  # the longest silence, in seconds
    rate: float | None = None  # at which a still picture is fetched
    trust: Trust = field(default_factory=Trust)
    packets: bool = False  # pictures bring the stream's packets and its sound, for clips
    copy: bool = False  # those clips are copies
    decode: bool = True  # if not, pictures are empty and only bring the packets
