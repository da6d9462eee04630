"""The package declares every library that it imports, at versions that the lock files meet."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = {canonicalize_name(r.name): r for r in map(Requirement, PROJECT["dependencies"])}


def imported_packages():
    for path in (ROOT / "vaxcube").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_imported_library_is_declared():
    providers = packages_distributions()
    libraries = set(imported_packages()) - sys.stdlib_module_names - {"vaxcube"}
    undeclared = {
        library
        for library in libraries
        if not DECLARED.keys() & map(canonicalize_name, providers.get(library, [library]))
    }
    assert "numba" in libraries and not undeclared


@pytest.mark.parametrize("library", ["numba", "llvmlite"])
def test_a_library_whose_private_api_has_no_fallback_has_an_upper_bound(library):
    assert any(bound.operator == "<" for bound in DECLARED[library].specifier)


@pytest.mark.parametrize("lock", ["requirements.lock", "requirements-dev.lock"])
def test_the_locked_versions_are_within_the_declared_bounds(lock):
    lines = (ROOT / lock).read_text().splitlines()
    pins = [Requirement(line) for line in lines if line and not line.startswith("#")]
    assert DECLARED.keys() <= {pin.name for pin in pins}
    for pin in pins:
        if pin.name in DECLARED:
            (exact,) = pin.specifier
            assert exact.version in DECLARED[pin.name].specifier, pin
