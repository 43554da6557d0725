"""What a camera's page asks of its session, in values that can be sent to another process."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Protocol

from prost.errors import OutputError, ProstError, SettingsError
from prost.preview.pictures import Pictures
from prost.safe_files import write_bytes, writing

if TYPE_CHECKING:
    from prost.live.session import Session


class Unavailable(ProstError):
    """The camera has nothing to show for now."""


class Caller(Protocol):
    async def call(self, name: str, *arguments: Any) -> Any:
        """Call that method of a ``CameraControls``, wherever it is."""


class LocalCaller:
    """For a session in this process."""

    def __init__(self, session: "Session", worker: ThreadPoolExecutor) -> None:
        self._controls, self._worker = CameraControls(session), worker

    async def call(self, name: str, *arguments: Any) -> Any:
        if name == "status":  # it need not wait for pictures
            return self._controls.status()
        return await asyncio.wrap_future(
            self._worker.submit(getattr(self._controls, name), *arguments)
        )


class CameraControls:
    """Use it from one thread. Only ``status`` may be called from any."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self._pictures = Pictures(session)

    def status(self) -> dict[str, Any]:
        return self._session.status()

    def picture(self, panel: str, kind: str) -> bytes:
        self._need_a_frame()
        return self._pictures.png(panel) if kind == "png" else self._pictures.jpeg(panel)

    def recent_picture(self, event: int) -> bytes | None:
        picture = self._session.events.gallery.picture(event)
        return picture if isinstance(picture, bytes) else None

    def region_file(self, kind: str) -> str:
        return self._session.drawing.as_file(kind)

    def regions(self) -> dict[str, Any]:
        return self._session.drawing.describe()

    def change_regions(self, drawn: Mapping[str, Any]) -> dict[str, Any]:
        """They are in force from the next frame, also if they cannot be saved."""
        drawing, store = self._session.drawing, self._session.store
        drawing.change(drawn)
        message = "In force. Without -o they are not saved, so download them to keep them."
        if store is not None:
            try:
                drawing.save(store.need_folder())
                message = f"In force, and saved in {store.folder}."
            except OutputError as error:
                message = f"In force, but not saved. {error}"
        return drawing.describe() | {"message": " ".join([message, *drawing.unreachable()])}

    def control(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        session = self._session
        for name, value in changes.items():
            is_switch = name in ("frozen", "reset", "armed") and type(value) is bool
            if name != "sensitivity" and not is_switch:
                raise SettingsError(
                    "Set sensitivity to a number; frozen, armed or reset to true or false."
                )
        if "sensitivity" in changes:
            session.model.set_sensitivity(changes["sensitivity"])
        if changes.get("reset"):
            session.model.reset()
            session.journal.say("reset", "The background was reset.")
        if "frozen" in changes:
            session.model.frozen = changes["frozen"]
        if "armed" in changes:
            session.arming.choose(changes["armed"], "from the page")
        return self.status()

    def snapshot(self) -> tuple[str, bytes]:
        """Its file name, and the PNG. It is saved if the run has a folder."""
        self._need_a_frame()
        png = self._pictures.snapshot()
        name = f"snapshot-{datetime.now(UTC):%Y%m%d-%H%M%S%f}"[:-3] + ".png"
        if (store := self._session.store) is not None:
            folder = store.need_folder() / "snapshots"
            with writing(folder):
                folder.mkdir(exist_ok=True)
            write_bytes(folder / name, png)
        return name, png

    def _need_a_frame(self) -> None:
        if self._session.latest is None:
            raise Unavailable("No frame yet.")
