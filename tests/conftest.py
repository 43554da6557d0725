import os
import signal
from functools import partialmethod
from pathlib import Path

import pytest
from click.testing import CliRunner, Result
from hypothesis import settings

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# As pyproject.toml has it for the tests themselves, for the commands that they start.
os.environ["PYTHONWARNINGS"] = (
    "error::DeprecationWarning,error::FutureWarning,"
    "error:The demuxer did not use,error:The muxer did not use,error:No encoder or the muxer"
)

if hasattr(CliRunner(), "mix_stderr"):  # before 8.2, click gave the two streams apart or together
    CliRunner.__init__ = partialmethod(CliRunner.__init__, mix_stderr=False)
    Result.output = property(lambda result: result.stdout + result.stderr)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "once: slow, and not repeated by scripts/test-versions")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A page's scripts and the scores on real video do not depend on the libraries' versions."""
    for item in items:
        if {"browser", "shared_data"}.intersection(item.fixturenames):
            item.add_marker("once")


@pytest.fixture(scope="session")
def shared_data():
    """Real labelled video, which may not be redistributed and so lives beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no real video beside the checkout")
    return folder
