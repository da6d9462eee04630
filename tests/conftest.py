import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

GUARD = Path(__file__).parent / "guard"
#: A test that uses one of these fixtures is slow without being marked.
SLOW_FIXTURES = {"slurm", "browser"}

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run only the slow tests")
    parser.addoption(
        "--exhaustive", action="store_true", help="also run the slow tests and the longest checks"
    )


def pytest_configure(config):
    runpy.run_path(str(GUARD / "sitecustomize.py"))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(GUARD), os.getenv("PYTHONPATH")]))


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Fill the compile cache before several processes start on a whole suite."""
    config = session.config
    if config.getoption("numprocesses", None) and not config.getoption("file_or_dir"):
        # A model that fails here will fail in its own tests too, which say more.
        subprocess.run([sys.executable, "-m", "tests.warm"], cwd=config.rootpath, check=False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker("slow")
    config.hook.pytest_deselected(items=[item for item in items if not is_selected(item, config)])
    items[:] = [item for item in items if is_selected(item, config)]


def is_selected(item, config):
    """A file that is named on the command line runs its slow tests as well as its quick ones."""
    if item.get_closest_marker("exhaustive"):
        return config.getoption("--exhaustive")
    if item.get_closest_marker("slow"):
        return any(config.getoption(name) for name in ("--slow", "--exhaustive", "file_or_dir"))
    return not config.getoption("--slow")


@pytest.fixture(scope="session")
def blocked_sockets(tmp_path_factory):
    """The file in which the guard notes any socket that is aimed off the loopback interface."""
    path = tmp_path_factory.mktemp("guard") / "blocked"
    os.environ["VAXCUBE_TEST_STRAYS"] = str(path)
    return path


@pytest.fixture(autouse=True)
def in_own_folder_and_on_loopback(tmp_path, monkeypatch, blocked_sockets):
    monkeypatch.chdir(tmp_path)
    yield
    if blocked_sockets.exists():
        aimed = blocked_sockets.read_text()
        blocked_sockets.unlink()
        pytest.fail(f"a socket was aimed off the loopback interface:\n{aimed}")


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut even a tiny study into many blocks, of a few trials each."""
    monkeypatch.setattr("vaxcube.cube.layout._SHORTEST_TASK", 1e-3)
