import os
import runpy
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

GUARD = Path(__file__).parent / "guard"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the longest checks")


def pytest_configure(config):
    runpy.run_path(str(GUARD / "sitecustomize.py"))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(GUARD), os.getenv("PYTHONPATH")]))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--exhaustive"):
        long = [item for item in items if item.get_closest_marker("exhaustive")]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if item not in long]


@pytest.fixture(scope="session")
def strays(tmp_path_factory):
    path = tmp_path_factory.mktemp("guard") / "strays"
    os.environ["VAXCUBE_TEST_STRAYS"] = str(path)
    return path


@pytest.fixture(autouse=True)
def in_own_folder_and_on_loopback(tmp_path, monkeypatch, strays):
    monkeypatch.chdir(tmp_path)
    yield
    if strays.exists():
        aimed = strays.read_text()
        strays.unlink()
        pytest.fail(f"a socket was aimed off the loopback interface:\n{aimed}")


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut even a tiny study into many blocks, of a few trials each."""
    monkeypatch.setattr("vaxcube.cube.layout._SHORTEST_TASK", 1e-3)
