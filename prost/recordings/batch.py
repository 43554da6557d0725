"""Many recordings: here, in other processes or on a cluster, and one list of all their events."""

import dataclasses
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prost import __version__, runners
from prost.errors import InputError, OutputError, ProstError
from prost.events.event_files import event_columns
from prost.events.label_files import EVENT_LABEL_COLUMNS, LabelFields
from prost.events.lines import AtomicLineFile
from prost.events.options import Recording
from prost.events.page import PAGE, Footage, read_events, write_page
from prost.events.store import Store
from prost.folder_lock import FolderLock
from prost.labels.pretrained import detector_for, load_detector
from prost.output_folder import check_folder, claim_folder, is_claimed_with, permit
from prost.recordings.folders import choose_folders, subfolders
from prost.recordings.job import Job
from prost.recordings.run import Reporter
from prost.recordings.summary import read_summary
from prost.run_files import FILES
from prost.safe_files import PARTIAL_SUFFIX
from prost.threads import limit_threads, thread_limit
from prost.video.time_of_day import SPAN_COLUMNS

INDEX_FILES = ("events.csv", "events.jsonl", PAGE)
_INDEX_NAMES = (*INDEX_FILES, *(name + PARTIAL_SUFFIX for name in INDEX_FILES))
_LINKS = ("clip", "picture", "crop")
_PERMITS = ".prost-run-"
_PERMIT_SECONDS = 0.2  # between checks of the permit, which may be on a network disk
_LOCK_SECONDS = 10.0  # for the task of a run that was killed to notice, and to end


@dataclass
class Outcome:
    """``summary`` is None if there was an ``error``."""

    summary: dict[str, Any] | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Task:
    """One recording, for another process. Safe to repeat after a crash."""

    job: Job
    path: Path
    folder: Path
    permit: Path  # the task runs only while this file exists
    threads: int
    version: str = __version__

    def __call__(self) -> Outcome:
        runners.check_worker(self.version, self.permit)
        if thread_limit() != self.threads:
            limit_threads(self.threads)
        outcome = Outcome()
        reporter = Reporter(warn=outcome.warnings.append)

        def stop_without_permit() -> None:
            while not reporter.stop.wait(_PERMIT_SECONDS):
                if not os.path.exists(self.permit):  # noqa: PTH110, which never raises
                    reporter.stop.set()

        threading.Thread(target=stop_without_permit, daemon=True).start()
        is_output = self.folder == self.permit.parent  # which the command itself has locked
        try:
            with nullcontext() if is_output else FolderLock(self.folder, _LOCK_SECONDS):
                outcome.summary = self.job.run([self.path], self.folder, reporter)
        except ProstError as error:
            outcome.error = str(error)
        finally:
            reporter.stop.set()
        return outcome


class Batch:
    """Each of ``paths`` gets a folder of its own within ``output``, if it is ``nested``."""

    def __init__(
        self,
        job: Job,
        paths: Sequence[Path],
        output: Path,
        *,
        nested: bool,
        warn: Callable[[str], object],
    ) -> None:
        self.paths, self.output = paths, output
        # An earlier index is brought up to date, even if this batch writes no events.
        self.has_index = nested and (
            job.scene.recording.events or is_claimed_with(output, INDEX_FILES)
        )
        self.folders = [output]
        if nested:
            reserved = _INDEX_NAMES if self.has_index else ()
            self.folders = choose_folders(
                paths, output, reserved=reserved, resume=job.resume, warn=warn
            )
        self.outcomes: dict[int, Outcome] = {}
        self.job = job
        # A folder can endanger only the inputs within it; checking all would take quadratic time.
        self._inputs_within: dict[Path, list[Path]] = defaultdict(list)
        for path in job.protected:
            real = path.resolve()
            for folder in (real, *real.parents):
                self._inputs_within[folder].append(path)
        if self.has_index:
            self._claim_index(check_only=True)

    def status(self, position: int) -> str | None:
        """That of its summary, or None if it has not ended."""
        if (outcome := self.outcomes.get(position)) is None:
            return None
        return str(outcome.summary["status"]) if outcome.summary else "failed"

    def _job_for(self, position: int) -> Job:
        inside = self._inputs_within.get(self.folders[position].resolve(), [])
        return dataclasses.replace(self.job, protected=inside)

    def check_options(self) -> None:
        """Raise once what each worker on this machine would, and download the detector once."""
        self.job.make_subtractor()
        if labelling := self.job.scene.recording.labelling:
            detector_for(labelling)
            load_detector.cache_clear()

    def run_here(self, reporter: Reporter) -> Generator[tuple[int, Outcome], None, None]:
        """Each position with its outcome, in order, until ``reporter`` is stopped."""
        for position, (path, folder) in enumerate(zip(self.paths, self.folders, strict=True)):
            if reporter.stop.is_set():
                return
            try:
                with FolderLock(folder):
                    outcome = Outcome(self._job_for(position).run([path], folder, reporter))
            except (InputError, OutputError) as error:
                outcome = Outcome(error=str(error))
            yield position, outcome

    def run_elsewhere(
        self, *, jobs: int, threads: int, scheduler: str | None
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Each position with its outcome, as it comes. Closing this stops the tasks."""
        again = self.job.resume or self.job.overwrite
        with (
            runners.cluster(scheduler) as client,
            permit(self.output, _PERMITS, revoke_others=again) as allowed,
        ):
            tasks = {}
            # Longest first, so that no worker is left with a long video at the end.
            for position in sorted(range(len(self.paths)), key=self._size, reverse=True):
                job, folder = self._job_for(position), self.folders[position]
                try:
                    check_folder(folder, FILES, overwrite=job.may_overwrite(folder))
                except OutputError as error:
                    yield position, Outcome(error=str(error))
                    continue
                # From here on, what is in the folder may be left of a worker that was killed.
                job = dataclasses.replace(job, overwrite=True)
                tasks[position] = Task(job, self.paths[position], folder, allowed, threads)
            positions, waiting = list(tasks), list(tasks.values())
            if client is None:
                ended = runners.run_in_processes(waiting, min(jobs, len(waiting)))
            else:
                ended = runners.run_on_cluster(waiting, client)
            with closing(ended):
                for number, outcome in ended:
                    if isinstance(outcome, Exception):
                        path = self.paths[positions[number]]
                        outcome = Outcome(error=f"{path}: {runners.describe(outcome)}")
                    yield positions[number], outcome

    def write_index(self) -> int | None:
        """One table and one page of the events in all folders.

        Returns their number, or None if no recording was searched for any: then there is no index.
        """
        listed = list(filter(None, map(self._listing, range(len(self.paths)))))
        for folder in sorted({*subfolders(self.output)} - {*self.folders}):  # of an earlier batch
            if (summary := read_summary(folder)) and "events" in summary["written"]:
                listed.append((Footage.of(summary, folder), read_events(folder)))
        self._claim_index()
        if not listed:
            return None
        rows = [
            event
            | {key: f"{footage.folder.name}/{event[key]}" for key in _LINKS if event.get(key)}
            | {"folder": footage.folder.name}
            for footage, events in listed
            for event in events
        ]
        clips = self.job.scene.recording.clips or any("clip" in row for row in rows)
        recording = Recording(events=True, clips=clips)
        columns = [*event_columns(recording, live=False, located=True), "folder"]
        if any(footage.recorded for footage, _ in listed):
            columns += SPAN_COLUMNS
        if self.job.scene.has_places or any("zones" in row for row in rows):
            columns.append("zones")
        own = LabelFields(self.job.scene.recording, Store(self.output)).event_columns
        columns += [
            c for c in (*EVENT_LABEL_COLUMNS, "crop") if c in own or any(c in row for row in rows)
        ]
        with (
            closing(AtomicLineFile(self.output / "events.csv")) as table,
            closing(AtomicLineFile(self.output / "events.jsonl")) as records,
        ):
            table.write_rows(columns, *([row.get(key) for key in columns] for row in rows))
            for row in rows:
                records.write_json(row)
        write_page(self.output / PAGE, f"{len(listed)} recordings", listed)
        return len(rows)

    def _listing(self, position: int) -> tuple[Footage, list[dict[str, Any]]] | None:
        folder, outcome = self.folders[position], self.outcomes.get(position)
        if outcome is not None and outcome.summary is not None:
            if "events" not in outcome.summary["written"]:
                return None
            return Footage.of(outcome.summary, folder), read_events(folder)
        problem = outcome.error if outcome else "The run was interrupted before it was done."
        if (earlier := read_summary(folder)) and "events" in earlier["written"]:
            footage = Footage.of(earlier, folder)
            problems = [f"{problem} The events are those that its folder holds.", *footage.problems]
            return dataclasses.replace(footage, problems=problems), read_events(folder)
        if not self.job.scene.recording.events:
            return None
        return Footage(str(self.paths[position]), folder, problems=[problem or ""]), []

    def _claim_index(self, *, check_only: bool = False) -> None:
        for path in (self.output / name for name in _INDEX_NAMES):
            if os.path.isdir(path):  # noqa: PTH112, which never raises
                raise OutputError(f"{path}: the list of all events needs this name. Rename it.")
        # An earlier index is made anew from the folders, so nothing is lost with it.
        overwrite = self.job.overwrite or is_claimed_with(self.output, INDEX_FILES)
        claim = check_folder if check_only else claim_folder
        claim(self.output, INDEX_FILES, overwrite=overwrite, inputs=self.job.protected)

    def _size(self, position: int) -> int:
        with suppress(OSError):
            return self.paths[position].stat().st_size
        return 0
