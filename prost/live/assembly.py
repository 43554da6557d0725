"""From a camera's options to its session, for ``prost live`` and each camera of ``prost watch``."""

import dataclasses
import logging
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from prost.errors import InputError, SettingsError
from prost.events.roi import Roi
from prost.labels.server import serve_detectors
from prost.live.fitting import result_aspect, result_shape
from prost.live.folder import MODEL, LiveFolder
from prost.live.options import LiveOptions
from prost.live.plan import Plan
from prost.live.progress import Progress
from prost.live.regions import Regions
from prost.live.retention import Retention
from prost.live.second_stream import SecondStream
from prost.live.session import Session
from prost.run_files import picture_sinks
from prost.subtractor import BackgroundSubtractor
from prost.tracking.observer import warm_up as warm_up_tracking
from prost.video.live_inputs import check_source, is_camera, open_live
from prost.video.realtime import LiveSource, Playback
from prost.video.source import Reading

_logger = logging.getLogger("prost")


class Assembly:
    """Entering it locks the folder and loads the model. Then ``connect``, ``session``, ``run``."""

    def __init__(self, options: LiveOptions, stop: threading.Event) -> None:
        self.options, self.stop = options, stop

    def __enter__(self) -> Self:
        options, scene, folder = self.options, self.options.scene, self.options.folder
        resume = options.unattended.resume
        with ExitStack() as stack:
            self._receivers = options.unattended.receivers(options.camera, folder)
            if options.reading.record_from is not None:
                check_source(options.reading.record_from, for_copying=True)
            self._lock = stack.enter_context(LiveFolder(folder)) if folder else None
            scene.check_save_model(overwrite=options.overwrite or resume)
            resumed = _resumed_model(options, folder / MODEL) if folder and resume else None
            self._is_resumed = resumed is not None
            self.subtractor = resumed or options.model.subtractor(scene.load_model)
            stack.enter_context(serve_detectors([scene.recording], self.stop))
            warm_up_tracking()  # before the source opens, as it may have to be compiled
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def connect(self) -> LiveSource:
        """Wait for the first frame. After an ``InputError`` it may be called again."""
        reading, recording = self.options.reading, self.options.scene.recording
        source = open_live(
            self.options.source,
            self.stop,
            size=reading.size,
            rate=reading.fps,
            timeout=reading.timeout,
            ca_file=reading.ca_file,
            insecure=reading.insecure,
            packets=recording.clips,
            copy=recording.copy,
            parts=Reading(**self.options.parts),
        )
        self._stack.callback(source.close)
        return source

    def take_folder(self, *inputs: Path) -> Progress:
        """Returns the point to go on from."""
        options = self.options
        if self._lock is None:
            return Progress()
        return self._lock.take(
            resume=options.unattended.resume,
            overwrite=options.overwrite,
            inputs=[*inputs, *options.scene.inputs()],
        )

    def session(self, source: LiveSource) -> Session:
        options, scene, folder = self.options, self.options.scene, self.options.folder
        unattended = options.unattended
        files = [source.file.path] if isinstance(source, Playback) else []
        if scene.save_model and any(scene.save_model.resolve() == file.resolve() for file in files):
            raise SettingsError("--save-model names the input. Give another file name.")
        size = None if is_camera(options.source) else options.reading.size
        if self._is_resumed:
            _forget_unless_it_fits(self.subtractor, source, size)
        shape = result_shape(source, self.subtractor, size)
        places, second = scene.places(), options.reading.record_from
        places.fit(shape)  # a zone outside the frame is refused before the folder is taken
        plan = Plan(
            shape=shape,
            folder=folder,
            lock=self._lock,
            recording=scene.recording,
            camera=options.camera,
            regions=Regions(Roi(scene.roi, scene.exclude), shape),
            places=places,
            frozen=scene.freeze,
            duration=options.duration,
            save=scene.save,
            spare_model=folder / MODEL if folder and not scene.save_model else None,
            save_interval=options.save_interval,
            receivers=self._receivers,
            retention=Retention(unattended.keep_days, unattended.keep_size),
            options=scene.summary(),
            schedule=unattended.schedule,
            check_view=not unattended.no_view_check,
            second_stream=None if second is None else SecondStream(self._connect_second),
        )
        self.subtractor.warm_up()
        earlier = self.take_folder(*files, *([Path(second)] if second else []))
        return Session(source, self.subtractor, dataclasses.replace(plan, earlier=earlier))

    def run(self, session: Session) -> dict[str, Any]:
        """Returns the summary."""
        kinds, folder, source = self.options.kinds, self.options.folder, session.source
        aspect = result_aspect(source, session.plan.shape)
        sinks = picture_sinks(kinds, folder, source.frame_rate, aspect) if folder else {}
        return session.run(sinks)

    def _connect_second(self, stop: threading.Event) -> LiveSource:
        reading = self.options.reading
        assert reading.record_from is not None
        return open_live(
            reading.record_from,
            stop,
            timeout=reading.timeout,
            ca_file=reading.ca_file,
            insecure=reading.insecure,
            packets=True,
            copy=True,
            decode=False,
        )


def _resumed_model(options: LiveOptions, spare: Path) -> BackgroundSubtractor | None:
    """The newest saved model, if one can be used. The options' settings apply on top."""
    model, scene = options.model, options.scene
    saved = [path for path in (scene.save_model, spare) if path is not None and path.exists()]
    if not saved or scene.freeze:
        return None
    newest = max(saved, key=lambda path: path.stat().st_mtime)
    given = scene.load_model
    if given is not None and (not given.exists() or given.stat().st_mtime > newest.stat().st_mtime):
        return None
    settings = dataclasses.asdict(model.settings()) if model.preset else model.overrides()
    try:
        subtractor = BackgroundSubtractor.load(newest, model.backend, device=model.device)
        subtractor.configure(**settings)
    except (InputError, SettingsError) as error:
        if isinstance(error, InputError) and newest != spare:
            raise  # it may be some other file of the user's, which a save would replace
        _logger.warning("The saved model is not used. %s", error)
        return None
    return subtractor


def _forget_unless_it_fits(
    subtractor: BackgroundSubtractor, source: LiveSource, size: tuple[int, int] | None
) -> None:
    """A camera that has been set to another format must not keep a service from starting."""
    try:
        fits = size in (None, result_shape(source, subtractor, size)[1::-1])
    except InputError:
        fits = False
    if not fits:
        _logger.warning("The saved model is for frames of another size.")
        subtractor.reset()
