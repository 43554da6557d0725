import errno
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from prost import folder_lock
from prost.cli import main
from prost.folder_lock import FolderInUse, FolderLock
from prost.output_folder import claim_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def test_one_run_at_a_time_under_any_name(tmp_path):
    with FolderLock(tmp_path / "out"), pytest.raises(FolderInUse):
        FolderLock(tmp_path / "out/../out", patience=0.1).__enter__()
    with FolderLock(tmp_path / "out"):
        assert (tmp_path / "out").is_dir()


def test_a_run_without_results_leaves_no_folder(tmp_path):
    with FolderLock(tmp_path / "a/b"):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_kill_frees_the_folder(tmp_path):
    program = (
        "import pathlib, sys; from prost.folder_lock import FolderLock\n"
        "with FolderLock(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as child:
        child.stdout.readline()
        with pytest.raises(FolderInUse):
            FolderLock(tmp_path).renew()
        child.kill()
    with FolderLock(tmp_path) as lock:
        assert not lock.renew()


@posix
def test_a_deleted_folder_is_made_and_locked_again(tmp_path):
    with FolderLock(tmp_path / "out") as lock:
        shutil.rmtree(tmp_path / "out")
        assert lock.renew()
        with pytest.raises(FolderInUse):
            FolderLock(tmp_path / "out").renew()


@posix
def test_windows_locks_a_file(tmp_path, monkeypatch):
    import fcntl

    def locking(handle, mode, size):
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    monkeypatch.setattr(folder_lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "O_TEMPORARY", 0, raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with FolderLock(tmp_path), pytest.raises(FolderInUse):
        FolderLock(tmp_path).renew()
    with FolderLock(tmp_path):
        assert (tmp_path / ".prost-lock").exists()


@pytest.mark.parametrize(
    "command",
    [
        "decompose a.npy",
        "forecast a.csv",
        "evaluate set --masks set",
        "demo",
        "live a.mp4",
        "segment a.mp4",
        "segment a.mp4 b.mp4",
    ],
)
def test_every_command_is_refused_before_it_touches_anything(command, tmp_path, monkeypatch):
    from tests.video.clips import write_video

    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.eye(9))
    write_video(tmp_path / "a.mp4")
    shutil.copy("a.mp4", "b.mp4")
    (tmp_path / "a.csv").write_text("value\n" + "1\n2\n" * 20)
    for name in ("input", "groundtruth"):
        (tmp_path / "set/kind/video" / name).mkdir(parents=True)
    out = tmp_path / "out"
    with FolderLock(out):
        claim_folder(out, ["summary.json"], overwrite=False)
        (out / "summary.json").write_text("{}")
        before = {path: path.read_bytes() for path in out.iterdir()}
        result = CliRunner().invoke(main, [*command.split(), "-o", "out", "--overwrite"])
    assert (result.exit_code, "is writing there" in result.output) == (1, True), result.output
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_a_full_standard_output_ends_nothing():
    program = "from prost.cli.terminal import say; say('a'); say('b'); say('on', err=True)"
    with open("/dev/full", "w") as full:  # noqa: PTH123
        ended = subprocess.run([sys.executable, "-c", program], stdout=full, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (0, b"on\n")
