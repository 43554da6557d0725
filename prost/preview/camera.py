"""What a camera's page asks of its session, in values that can be sent to another process."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Protocol

from prost.errors import ProstError
from prost.preview.pictures import Pictures

if TYPE_CHECKING:
    from prost.live.session import Session


class Unavailable(ProstError):
    """The camera has nothing to show for now."""


class Caller(Protocol):
    async def call(self, name: str, *arguments: Any) -> Any:
        """Call that method of a ``CameraView``, wherever it is."""


class LocalCaller:
    """For a session in this process."""

    def __init__(self, session: "Session", worker: ThreadPoolExecutor) -> None:
        self._view, self._worker = CameraView(session), worker

    async def call(self, name: str, *arguments: Any) -> Any:
        if name == "status":  # it need not wait for pictures
            return self._view.status()
        return await asyncio.wrap_future(self._worker.submit(getattr(self._view, name), *arguments))


class CameraView:
    """For one thread, but for ``status``."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self._pictures = Pictures(session)

    def status(self) -> dict[str, Any]:
        return self._session.status()

    def picture(self, view: str, kind: str) -> bytes:
        self._need_a_frame()
        return self._pictures.png(view) if kind == "png" else self._pictures.jpeg(view)

    def recent_picture(self, event: int) -> bytes | None:
        picture = self._session.gallery.picture(event)
        return picture if isinstance(picture, bytes) else None

    def region_file(self, kind: str) -> str:
        return self._session.drawing.as_file(kind)

    def regions(self) -> dict[str, Any]:
        return self._session.drawing.describe()

    def change_regions(self, drawn: Mapping[str, Any]) -> dict[str, Any]:
        return self._session.change_regions(drawn)

    def control(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        self._session.control(changes)
        return self.status()

    def snapshot(self) -> tuple[str, bytes]:
        """Its file name, and the PNG."""
        self._need_a_frame()
        data = self._pictures.snapshot()
        return self._session.keep_snapshot(data), data

    def _need_a_frame(self) -> None:
        if self._session.latest is None:
            raise Unavailable("No frame yet.")
