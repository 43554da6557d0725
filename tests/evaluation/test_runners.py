"""Real processes, a real Dask cluster on loopback, and real signals."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import pytest

from prost import runners
from prost.errors import ProstError
from tests.evaluation.synthetic import counts, make_video, read_scores

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals and process groups")

PATIENCE = 300  # seconds, for a loaded machine that still has to compile the kernels
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def started(*arguments, cwd=None):
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(
        command,
        cwd=cwd,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def evaluating(dataset, output, *options):
    """With a relative output path, which workers in other folders must still find."""
    arguments = dataset, "-o", output.name, "--compare", "knn", *options
    return started("prost", "evaluate", *arguments, cwd=output.parent)


def finish(process, status=0):
    # The pipe ends only when every child has ended too.
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == status, errors
    assert "Traceback" not in errors


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def wait_for_a_mask(output):
    wait_for(lambda: any(output.glob("results/*/*/bin000001.png")))


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("dataset")
    for seed, name in enumerate(("yard/gate", "yard/shed", "street/door")):
        make_video(root / name, frames=250, seed=seed)
    return root


@pytest.fixture(scope="module")
def one_job(dataset, tmp_path_factory):
    output = tmp_path_factory.mktemp("one_job")
    with evaluating(dataset, output) as run:
        finish(run)
    assert len(counts(output)) == 6
    return counts(output)


def test_two_jobs_give_the_same_counts_after_ctrl_c_a_kill_and_resume(dataset, one_job, tmp_path):
    with evaluating(dataset, tmp_path, "--jobs", 2) as run:
        wait_for_a_mask(tmp_path)
        os.killpg(run.pid, signal.SIGINT)
        finish(run, status=1)
    assert read_scores(tmp_path)["interrupted"]

    with evaluating(dataset, tmp_path, "--jobs", 2, "--resume") as run:
        wait_for(
            lambda: (
                any(tmp_path.glob("results/yard/gate/bin000100.png"))
                and not (tmp_path / "scores.json").exists()
            )
        )
        run.kill()
        finish(run, status=-signal.SIGKILL)
    assert not (tmp_path / "scores.json").exists()

    with evaluating(dataset, tmp_path, "--jobs", 2, "--resume") as run:
        finish(run)
    assert counts(tmp_path) == one_job
    assert len(list(tmp_path.glob("results/*/*/*"))) == 750


def test_a_process_that_dies_costs_only_its_own_task():
    tasks = [partial(os._exit, 1), partial(os._exit, 1), partial(abs, -2), partial(int, "x")]
    outcomes = dict(runners.run_in_processes(tasks, 2))
    assert "died" in str(outcomes[0])
    assert "died" in str(outcomes[1])
    assert outcomes[2] == 2
    assert isinstance(outcomes[3], ValueError)


def test_dask_gives_the_same_counts_though_a_worker_is_killed(dataset, one_job, tmp_path):
    pytest.importorskip("distributed")
    contact, output = tmp_path / "scheduler.json", tmp_path / "out"
    with ExitStack() as stack:
        stack.enter_context(
            started("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", contact)
        )
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        victim, survivor = (
            stack.enter_context(
                started("dask", "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1)
            )
            for _ in range(2)
        )
        with runners.cluster(address) as client:
            client.wait_for_workers(2, timeout=PATIENCE)

        survivor.send_signal(signal.SIGSTOP)  # so the first mask is the victim's
        with evaluating(dataset, output, "--scheduler", address) as run:
            wait_for_a_mask(output)
            victim.kill()
            assert run.poll() is None
            survivor.send_signal(signal.SIGCONT)
            finish(run)
    assert counts(output) == one_job


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ProstError, match=f"{address}: cannot reach"):
            runners.cluster(address)


@pytest.mark.parametrize(
    "address", ["htp://127.0.0.1:0", "tcp://127.0.0.1:port", "tls://127.0.0.1:0"]
)
def test_an_unusable_address_is_refused_before_any_client_is_made(address, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", None)
    with pytest.raises(ProstError, match="tcp://HOST:8786"):
        runners.cluster(address)
