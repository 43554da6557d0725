import logging
import signal
import subprocess
import sys
from importlib import metadata

from click.testing import CliRunner

from prost import __version__, backends
from prost.cli import main, terminal


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from prost.cli import main; main(['--help'], standalone_mode=False); "
        "print({'av', 'cv2', 'numba', 'numpy', 'torch'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "segment" in output
    assert output.splitlines()[-1] == "set()"


def test_signal_that_arrives_twice_at_once_only_asks_to_stop(monkeypatch):
    monkeypatch.setattr(terminal.time, "monotonic", lambda: 5.0)
    before = signal.getsignal(signal.SIGTERM)
    with terminal.stop_on_signal() as stop:
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
    assert stop.is_set()
    assert signal.getsignal(signal.SIGTERM) == before


def test_info_says_why_a_backend_is_unavailable_and_the_log_is_shown(monkeypatch):
    def status():
        logging.getLogger("prost").info("Compiling.")
        logging.getLogger("prost.backends").warning("Falling back.")
        return {"cpu": None, "cuda": "no GPU"}

    monkeypatch.setattr(backends, "backend_status", status)
    result = CliRunner().invoke(main, ["info"], catch_exceptions=False)
    assert result.stdout.startswith(f"prost {__version__}\n")
    assert result.stdout.endswith("cpu      available\n  cuda     unavailable: no GPU\n")
    assert result.stderr == "Compiling.\nWarning: Falling back.\n"


def test_info_names_a_clash_of_opencv_flavours(monkeypatch):
    def warnings(versions):
        def version(name):
            if name not in versions:
                raise metadata.PackageNotFoundError
            return versions[name]

        monkeypatch.setattr(metadata, "version", version)
        return CliRunner().invoke(main, ["info"], catch_exceptions=False).stderr

    monkeypatch.setattr(backends, "backend_status", dict)
    assert warnings({"opencv-python": "4.10"}) == ""
    remedy = warnings({"opencv-python-headless": "5.1", "opencv-python": "4.10"})
    assert "uninstall -y opencv-python-headless`" in remedy
    assert "--no-deps opencv-python==4.10`" in remedy
