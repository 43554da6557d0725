"""Why a stream fails, in the user's terms. The libraries' own messages may hold the password."""

import errno
import socket
import ssl

import av

from prost.video.realtime import FeedError, Silence

NOT_VIDEO = "what it sends is not video. Check the stream's address."
RECORDING = "this is a recording, not a live stream. Download it and give the file."
_HUNG_UP = "the server closed the connection."
_REFUSED = "the connection was refused. Check the address and port."
_STATUSES = {
    401: "the user name or password was refused. "
    "Give them as user:password@host, with special characters percent-encoded.",
    403: "access is forbidden. Check the user, password and their rights.",
    404: "the server has no such stream. Check the path.",
}
_FFMPEG_CAUSES: dict[type, str] = {
    av.error.HTTPForbiddenError: _STATUSES[403],
    av.error.HTTPNotFoundError: _STATUSES[404],
    av.error.ConnectionRefusedError: _REFUSED,
    av.error.InvalidDataError: NOT_VIDEO,
    av.error.EOFError: _HUNG_UP,
}


class LoginRefused(FeedError):
    """Status 401."""


def silence(timeout: float) -> Silence:
    return Silence(
        f"timed out: no picture for {timeout:g} s. Check the camera, or raise --timeout."
    )


def of_status(status: int) -> FeedError:
    other = f"the server answered with the status {status}. Check the address and the camera."
    return FeedError(_STATUSES.get(status, other))


def of_ffmpeg(error: av.FFmpegError) -> FeedError:
    if isinstance(error, av.error.HTTPUnauthorizedError):
        return LoginRefused(_STATUSES[401])
    if error.errno == errno.EIO:
        return FeedError("the host is unknown, has hung up, or sends no video. Check the address.")
    return FeedError(_FFMPEG_CAUSES.get(type(error), _unreadable(error.strerror)))


def of_socket(error: object, timeout: float) -> FeedError:
    match error:
        case TimeoutError():
            return silence(timeout)
        case ssl.SSLCertVerificationError():
            return FeedError(
                f"its certificate is not trusted: {error.verify_message.rstrip('.')}. Give the "
                "certificate or its authority's with --ca-file, and use the name that it is made "
                "out to; or accept any with --insecure."
            )
        case ssl.SSLError():
            return FeedError(
                f"TLS failed ({error.reason}). Check that this port speaks TLS. "
                "For a camera with an old version of it, add --insecure."
            )
        case socket.gaierror() | UnicodeError():
            return FeedError("the host is unknown. Check the address.")
        case ConnectionRefusedError():
            return FeedError(_REFUSED)
        case ConnectionError():
            return FeedError(_HUNG_UP)
    return FeedError(_unreadable(getattr(error, "strerror", None) or type(error).__name__))


def _unreadable(reason: str | None) -> str:
    return f"cannot read the stream: {reason}. Check the address and the network."
