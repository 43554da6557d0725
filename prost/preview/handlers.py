"""What the preview answers to each request."""

import asyncio
import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from prost.errors import ProstError, SettingsError
from prost.live.drawing import FILES
from prost.live.gallery import Gallery
from prost.live.review import Review
from prost.pages import render
from prost.preview.camera import Caller, Unavailable
from prost.preview.guard import STATIC_FILES, static_file
from prost.preview.pictures import PANELS
from prost.threads import give_way

_MEDIA = {".jpg": "image/jpeg", ".mp4": "video/mp4", ".mkv": "video/x-matroska"}


def page(name: str) -> Handler:
    async def handler(request: web.Request) -> web.Response:
        return web.Response(text=render("prost.preview", name, {}), content_type="text/html")

    return handler


def static_routes(prefix: str = "") -> list[web.RouteDef]:
    return [web.get(f"{prefix}/{name}", static_file) for name in STATIC_FILES]


class Handlers:
    """A camera's page. ``find`` gives the camera that a request is for, and its files."""

    def __init__(self, find: Callable[[web.Request], tuple[Caller, Gallery]]) -> None:
        self._find = find

    def routes(self, prefix: str = "") -> list[web.RouteDef]:
        event = prefix + "/events/{event:[0-9]{1,12}}"
        return [
            web.get(f"{prefix}/", page("page.html")),
            *static_routes(prefix),
            web.get(f"{prefix}/status", self._status),
            web.get(f"{prefix}/{{panel:{'|'.join(PANELS)}}}.{{format:jpg|png}}", self._picture),
            web.get(f"{event}/picture", self._event_picture),
            web.get(f"{event}/clip", self._event_clip),
            web.get(f"{prefix}/{{kind:{'|'.join(FILES)}}}.json", self._region_file),
            web.get(f"{prefix}/regions", self._regions),
            web.post(f"{prefix}/regions", self._change_regions),
            web.post(f"{prefix}/control", self._control),
            web.post(f"{prefix}/snapshot", self._snapshot),
        ]

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(await self._call(request, "status"))

    async def _picture(self, request: web.Request) -> web.Response:
        kind = "png" if request.match_info["format"] == "png" else "jpeg"
        data = await self._call(request, "picture", request.match_info["panel"], kind)
        return web.Response(body=data, content_type=f"image/{kind}")

    async def _event_picture(self, request: web.Request) -> web.StreamResponse:
        event = int(request.match_info["event"])
        picture = self._find(request)[1].picture(event)
        picture = picture or await self._call(request, "recent_picture", event)
        if isinstance(picture, bytes):
            return web.Response(body=picture, content_type="image/jpeg")
        return _send(picture)

    async def _event_clip(self, request: web.Request) -> web.StreamResponse:
        return _send(self._find(request)[1].clip(int(request.match_info["event"])))

    async def _region_file(self, request: web.Request) -> web.Response:
        text = await self._call(request, "region_file", request.match_info["kind"])
        return web.json_response(text=text)

    async def _regions(self, request: web.Request) -> web.Response:
        return web.json_response(await self._call(request, "regions"))

    async def _change_regions(self, request: web.Request) -> web.Response:
        drawn = await json_object(request, '{"exclude": [[[0, 0], [1, 0], [0, 0.2]]]}')
        return web.json_response(await self._call(request, "change_regions", drawn))

    async def _control(self, request: web.Request) -> web.Response:
        changes = await json_object(request, '{"sensitivity": 0.6}')
        return web.json_response(await self._call(request, "control", changes))

    async def _snapshot(self, request: web.Request) -> web.Response:
        name, data = await self._call(request, "snapshot")
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return web.Response(body=data, content_type="image/png", headers=headers)

    async def _call(self, request: web.Request, name: str, *arguments: Any) -> Any:
        try:
            return await self._find(request)[0].call(name, *arguments)
        except Unavailable as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        except SettingsError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except ProstError as error:
            raise web.HTTPInternalServerError(text=str(error)) from None


class ReviewHandlers:
    """On a ``site``, each camera's pictures and clips are under its own page."""

    def __init__(self, folders: Mapping[str, Path], *, site: bool) -> None:
        self._review, self._site = Review(folders), site
        self._worker = ThreadPoolExecutor(1, "prost-review", give_way)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/review", page("review.html")), web.get("/review.json", self._day)]

    async def _day(self, request: web.Request) -> web.Response:
        query = request.query
        try:
            start, end, skip = float(query["start"]), float(query["end"]), int(query.get("skip", 0))
            if not 0 < end - start < math.inf or skip < 0:
                raise ValueError
        except (KeyError, ValueError):
            raise web.HTTPBadRequest(text="Give start and end in seconds since 1970.") from None
        filters = {name: query.get(name, "") for name in ("camera", "zone", "label")}
        day = partial(self._review.day, start, end, skip=skip, **filters)
        answer = await asyncio.wrap_future(self._worker.submit(day))
        return web.json_response(answer | {"site": self._site})


async def json_object(request: web.Request, example: str) -> dict[str, Any]:
    try:
        content = await request.json()
    except (ValueError, LookupError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise web.HTTPBadRequest(text=f"Send an object, such as {example}.")
    return content


def _send(path: Path | None) -> web.FileResponse:
    if path is None or path.suffix not in _MEDIA:
        raise web.HTTPNotFound(text="This event has no such file, or it has been deleted.")
    return web.FileResponse(path, headers={"Content-Type": _MEDIA[path.suffix]})
