"""Who may see the camera: this machine's user or the holder of a token, and no other web page."""

import hmac
import ipaddress
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_SCRIPTS = ("page", "api", "events", "player", "regions", "cameras", "review")
STATIC_FILES = {  # nothing private in them
    **dict.fromkeys(("page.css", "site.css"), "text/css"),
    **{f"{name}.js": "text/javascript" for name in _SCRIPTS},
}


async def static_file(request: web.Request) -> web.Response:
    """The one handler that needs no token."""
    name = request.path.rpartition("/")[2]
    text = resources.files("prost.preview").joinpath(name).read_text("utf-8")
    return web.Response(text=text, content_type=STATIC_FILES[name])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def guard(token: str | None) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if token is None:
            # Against DNS rebinding: another site's name may resolve to 127.0.0.1, but shows here.
            if not is_loopback(_host_name(request.host)):
                raise web.HTTPForbidden(text="Open this page as localhost, or give prost --token.")
        elif request.match_info.handler is not static_file and not _has_token(request, token):
            raise web.HTTPUnauthorized(text="Open the address that prost printed, with its token.")
        if request.path != "/" and _from_another_page(request):  # links to the page are welcome
            raise web.HTTPForbidden(text="Other pages may not use the preview.")
        # Against cross-site requests: a form on another page cannot post JSON.
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        return await handler(request)

    return check


def _host_name(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _has_token(request: web.Request, token: str) -> bool:
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    given = request.query.get("token", bearer)
    return hmac.compare_digest(given.encode(errors="replace"), token.encode(errors="replace"))


def _from_another_page(request: web.Request) -> bool:
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.host
