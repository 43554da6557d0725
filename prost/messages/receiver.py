"""What every kind of receiver has in common."""

import os
import re
import socket
import ssl
from collections.abc import Callable, Collection, Mapping
from typing import Any
from urllib.parse import SplitResult, urlsplit

from prost.errors import SettingsError

Record = dict[str, Any]

SENT_TYPES = (
    *("motion_start", "motion_end", "source_lost", "source_back", "view_lost", "view_back"),
    *("zone_entered", "zone_left", "line_crossed"),
)


class Undelivered(Exception):
    """The text says why, and holds no password or token.

    A receiver that is there but will not take this message sets ``tries``, after which the message
    makes way for the next. Without it, the message waits for the receiver to come back.
    """

    def __init__(self, cause: str, *, tries: int | None = None) -> None:
        super().__init__(cause)
        self.tries = tries


class Receiver:
    """The constructor checks the address, and makes no connection."""

    name: str  # safe to show
    arm: Callable[[bool, str], None] | None = None  # for commands to arm; set before `open`

    def open(self, report: Callable[[str | None], None]) -> None:
        """With a lasting connection, ``report`` gets why it is down, or None when it is up."""

    def note(self, record: Record) -> None:
        """Update any state at once; the message may be delivered much later. Must not block."""

    def show(self, jpeg: bytes) -> None:
        """Take the newest picture. Must not block."""

    def show_armed(self, armed: bool) -> None:
        """Must not block."""

    def show_zones(self, occupied: Mapping[str, bool]) -> None:
        """Take all zones, each with whether an object is in it. Must not block."""

    def deliver(self, record: Record) -> None:
        """Return once the message has been taken, or raise ``Undelivered``."""
        raise NotImplementedError

    def close(self) -> None:
        """May be called while ``deliver`` is still waiting on another thread."""


def split_address(url: str, option: str, schemes: Collection[str]) -> SplitResult:
    """The parts of ``url``. The error does not quote it: any part of it may be a secret."""
    try:
        parts = urlsplit(url.strip())
        # An unencoded / ? or # in a password makes the user look like the host.
        cut_short = parts.username is None and re.match(r"\w+://[^/:]*:\d*[/?#][^/=]*@", url)
        if parts.scheme in schemes and parts.hostname and parts.port != 0 and not cut_short:
            parts.hostname.encode("idna")
            return parts
    except ValueError:
        pass
    starts = " or ".join(f"{scheme}://" for scheme in schemes)
    raise SettingsError(
        f"{option}: not a valid address. It starts with {starts} and a host. "
        "In a password, write / ? # [ ] as %2F %3F %23 %5B %5D."
    )


def host_and_port(parts: SplitResult) -> str:
    return parts.netloc.rpartition("@")[2]


def cannot_connect(error: BaseException | None) -> str:
    if isinstance(error, ssl.CertificateError):
        return "its certificate is not trusted; name your own authority's in SSL_CERT_FILE"
    if isinstance(error, ssl.SSLError):
        return "no TLS connection could be made"
    # The resolver has numbers of its own, which on macOS are those of other errors.
    if isinstance(getattr(error, "os_error", error), socket.gaierror):
        return "cannot connect: the host is unknown"
    if number := getattr(error, "errno", None):
        return f"cannot connect: {os.strerror(number) if number > 0 else 'the host is unknown'}"
    return "cannot connect"
