"""Saving the model of a live run, at intervals and at the end."""

from prost.errors import OutputError
from prost.live.journal import Journal
from prost.live.model import SteeredModel
from prost.live.plan import Plan
from prost.live.store import LiveStore

FIRST_SAVE_SECONDS = 5.0  # so that even a run that is killed early leaves a model


class ModelSaver:
    """``start`` is the time of the run's first frame."""

    def __init__(
        self,
        model: SteeredModel,
        plan: Plan,
        store: LiveStore | None,
        journal: Journal,
        start: float,
    ) -> None:
        self._model, self._plan, self._store, self._journal = model, plan, store, journal
        self._due = start + min(plan.save_interval, FIRST_SAVE_SECONDS)

    def save_if_due(self, time: float) -> None:
        """A failure is only a warning."""
        if time >= self._due:
            self._due = time + self._plan.save_interval
            try:
                self.save()
            except OutputError as error:
                self._journal.say("write_failed", f"{error} Detection and messages go on.")

    def save(self) -> None:
        """Raises if the file of ``--save-model`` cannot be written."""
        spare, store = self._plan.spare_model, self._store
        if spare and store and self._model.subtractor.frame_shape:
            with store.trying("the model"):
                store.need_folder()
                self._model.save(lambda subtractor: subtractor.save(spare))
        if self._plan.save is not None:
            self._model.save(self._plan.save)
