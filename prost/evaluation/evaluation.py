"""A run of several methods over several videos, in one output folder."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from prost import output_folder, runners
from prost.errors import InputError, OutputError
from prost.evaluation.layout import Video
from prost.evaluation.methods import MasksMethod, Method, ProstMethod
from prost.evaluation.scorer import VideoScore
from prost.evaluation.task import Task
from prost.safe_files import writing

RESULTS = "results"
JSON, CSV, REPORT = SUMMARIES = "scores.json", "scores.csv", "report.html"
_STATE = ".prost-evaluate"
_PATTERNS = (*SUMMARIES, f"{RESULTS}/*/*/bin######.png", f"{_STATE}/*/*/*.json", f"{_STATE}/run-*")


@dataclass
class Evaluation:
    """What to score and, after ``run``, what came of it. The first method is the main one."""

    dataset: Path
    found: Sequence[Video]
    videos: Sequence[Video]  # those of `found` that pass the filters
    methods: Sequence[Method]
    output: Path
    scores: dict[tuple[str, Video], VideoScore] = field(default_factory=dict)  # by method's name
    failures: dict[tuple[str, Video], str] = field(default_factory=dict)
    interrupted: bool = False

    def frames(self) -> int:
        """About how many frames the run will take, for a progress bar."""
        return len(self.methods) * sum(map(_length, self.videos))

    def run(
        self,
        *,
        resume: bool = False,
        overwrite: bool = False,
        jobs: int = 1,
        threads: int = 1,
        scheduler: str | None = None,
        progress: Callable[[int], object] = lambda frames_done: None,
    ) -> None:
        """Score every video that can be scored. Ctrl-C ends the run and keeps what is finished."""
        if scheduler is None:  # a cluster may have what this machine lacks
            for method in self.methods:
                method.check()
        with runners.cluster(scheduler) as client, self._claim(resume, overwrite) as permit:
            # Longest first, so that no worker is left with a long video at the end.
            tasks = [
                Task(method, video, self._record(method, video), permit, threads)
                for video in sorted(self.videos, key=_length, reverse=True)
                for method in self.methods
            ]
            done = 0

            def on_frame(frames: int) -> None:
                progress(done + frames)

            if client is not None:
                outcomes = runners.run_on_cluster(tasks, client)
            elif min(jobs, len(tasks)) > 1:
                outcomes = runners.run_in_processes(tasks, min(jobs, len(tasks)))
            else:
                outcomes = runners.run_here([partial(task, on_frame) for task in tasks])
            try:
                with closing(outcomes):
                    for position, outcome in outcomes:
                        self._keep(tasks[position], outcome)
                        done += _length(tasks[position].video)
                        progress(done)
            except KeyboardInterrupt:
                self.interrupted = True

    def _keep(self, task: Task, outcome: VideoScore | Exception) -> None:
        key = task.method.name, task.video
        if isinstance(outcome, VideoScore):
            self.scores[key] = outcome
        else:
            self.failures[key] = runners.describe(outcome)

    def _record(self, method: Method, video: Video) -> Path:
        # Whatever its preset, the main method has the one folder of masks.
        name = "prost" if isinstance(method, ProstMethod) and method.results else method.name
        return self.output / _STATE / name / video.category / f"{video.name}.json"

    def _claim(self, resume: bool, overwrite: bool) -> AbstractContextManager[Path]:
        """Take the output folder. Gives the file that permits this run's tasks to write there."""
        state = self.output / _STATE
        with writing(self.output):
            if state.is_dir() and not (resume or overwrite):
                raise OutputError(
                    f"{self.output}: holds an earlier evaluation. "
                    "Go on with --resume, replace it with --overwrite, or choose another folder."
                )
            if not (resume and state.is_dir()):
                read = [method for method in self.methods if isinstance(method, MasksMethod)]
                inputs = [method.mask_folder(video) for method in read for video in self.videos]
                output_folder.claim_folder(
                    self.output, _PATTERNS, overwrite=overwrite, inputs=inputs
                )
            for name in SUMMARIES:  # they must not outlive what they describe
                (self.output / name).unlink(missing_ok=True)
        return output_folder.permit(state, "run-", revoke_others=True)


def _length(video: Video) -> int:
    try:
        return video.scored_range()[-1]
    except InputError:  # its task will report that
        return 0
