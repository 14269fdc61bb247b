import logging
import os
import shutil
from pathlib import Path

import pytest

from gcvo_ros.cli.main import main


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In parallel, a file's tests share their cached runs, and no two nodes run at once."""
    for item in items:
        group = "ros" if "ros" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def missing(what):
    (pytest.fail if os.environ.get("GCVO_REQUIRE_ALL") else pytest.skip)(what)


@pytest.fixture(scope="session")
def data():
    if not Path(os.environ.get("GCVO_DATA", "/nowhere")).is_dir():
        missing("set GCVO_DATA to the folder of the real recordings")
    return Path(os.environ["GCVO_DATA"])


@pytest.fixture(scope="session")
def ros():
    """The harness class. Tests import ROS only after asking for this."""
    try:
        import tf2_msgs.msg  # noqa: F401

        from benchmarks.harness import Harness
    except ImportError:
        missing("ROS 2 is not installed")
    return Harness


@pytest.fixture
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    return found or missing("Chromium is not installed")


@pytest.fixture
def gcvo(capsys):
    """Runs the command; returns its status, output and errors."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    yield run
    logging.getLogger("gcvo_ros").handlers.clear()
