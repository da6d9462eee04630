"""The disk cache of compiled kernels: shared, damaged, out of date, or refused by numba."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest

import vaxcube
from tests.support import ROOT, assert_same_cube, command, run, study, write_study
from vaxcube.core.jit import fixed_signature, kernel

PREAMBLE = """
import logging
logging.basicConfig(level="INFO")
from vaxcube.core.jit import inlined, kernel
"""
DRAWS = """
from vaxcube.core.distributions import exponential
from vaxcube.core.streams import Seed, new_stream, philox_key

@kernel
def total(stream):
    return exponential(stream) + exponential(stream)

print(total(new_stream(Seed(philox_key(1), 0), 0)))
"""


def write(path, source):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(PREAMBLE + textwrap.dedent(source))


def replace(path, old, new):
    source = Path(path).read_text("utf-8")
    assert old in source
    Path(path).write_text(source.replace(old, new), "utf-8")


def at_once(count, cache, script=DRAWS):
    """Run a script in several processes; return what all print, and whether any compiled."""
    # Python's own cache would miss an edit that keeps a file's size within the same second.
    env = os.environ | {"NUMBA_CACHE_DIR": str(Path(cache).absolute())}
    words = [sys.executable, "-B", "-c", PREAMBLE + textwrap.dedent(script)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": env}
    processes = [subprocess.Popen(words, **pipes) for _ in range(count)]
    outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0] * count, errors
    assert len(set(outputs)) == 1
    return outputs[0].strip(), any("ompiling" in e or "cannot be cached" in e for e in errors)


@pytest.mark.slow
def test_a_cold_a_warm_a_damaged_and_an_unwritable_cache():
    answer, compiled = at_once(6, "cache")
    assert compiled
    assert at_once(1, "cache") == (answer, False)
    for entry in Path("cache").rglob("*.bin"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert at_once(2, "cache") == (answer, True)
    assert at_once(1, "cache") == (answer, False)
    Path("file").touch()  # even root cannot make a folder inside a file
    assert at_once(3, "file/cache") == (answer, True)


@pytest.mark.slow
def test_a_change_in_a_called_file_is_not_served_stale():
    shutil.copytree(ROOT / "vaxcube", "vaxcube")
    before, _ = at_once(1, "cache")
    replace("vaxcube/core/streams.py", "* 2.0**-52", "* 2.0**-53")
    after, compiled = at_once(1, "cache")
    assert compiled and after != before


#: The ways in which a user's kernel reaches the 111 in another file: its import, and its result.
ROUTES = {
    "from_import": ("from own.helpers import helper", "helper()"),
    "dotted_import": ("import os, own.helpers", "own.helpers.helper()"),
    "alias": ("import own.helpers as h", "h.helper()"),
    "relative": ("from .helpers import helper", "helper()"),
    "relative_module": ("from . import (\n    empty,\n    helpers,\n)", "helpers.CONSTANT"),
    "star": ("from .helpers import *", "CONSTANT"),
    "other_package": ("from outside import indirect", "indirect()"),
    "conditional": ("if True:\n    from own.helpers import CONSTANT", "CONSTANT"),
    "dynamic": ("import importlib\nh = importlib.import_module('own.helpers')", "h.helper()"),
    "overload": ("from .empty import stub\nfrom . import overloads", "stub()"),
    "data_file": ("import numpy\nTABLE = numpy.loadtxt('table.txt', int)", "TABLE[0]"),
}


@pytest.mark.slow
def test_a_users_kernel_follows_a_change_in_any_file_that_it_reaches():
    write("own/__init__.py", "")
    write("own/empty.py", "def stub(): ...")
    write("own/helpers.py", "CONSTANT = 111\n@inlined\ndef helper(): return 111")
    write(
        "own/overloads.py",
        """
        from numba.extending import overload
        from .empty import stub
        from .helpers import helper
        overload(stub)(lambda: lambda: helper())
        """,
    )
    write("outside.py", "import own.helpers\n@kernel\ndef indirect(): return own.helpers.helper()")
    Path("table.txt").write_text("111 0")
    for name, (imports, result) in ROUTES.items():
        write(f"own/{name}.py", f"{imports}\n@kernel\ndef f(): return {result}")
    script = f"""
        import importlib
        print({{name: importlib.import_module("own." + name).f() for name in {list(ROUTES)}}})
    """
    assert at_once(1, "cache", script) == (str(dict.fromkeys(ROUTES, 111)), True)
    replace("own/helpers.py", "111", "222")
    replace("table.txt", "111", "222")
    assert at_once(1, "cache", script) == (str(dict.fromkeys(ROUTES, 222)), True)
    assert at_once(1, "cache", script) == (str(dict.fromkeys(ROUTES, 222)), False)


def test_kernels_that_no_file_tells_apart_have_their_own_entries():
    script = """
        from collections import namedtuple

        def closure(value):
            return kernel(lambda: value)

        def redefined(value):
            exec(f"@kernel\\ndef f(): return {value}", globals())
            return f

        def first_of(fields):
            return kernel(lambda pair: pair.first)(namedtuple("Pair", fields)(5, 6))

        print(closure(1)(), closure(2)(), redefined(3)(), redefined(4)(), end=" ")
        print(first_of("first second"), first_of("second first"))
    """
    assert at_once(1, "cache", script) == ("1 2 3 4 5 6", True)


def test_a_file_edited_after_its_import_does_not_leave_old_code_in_the_cache():
    write("helpers.py", "@inlined\ndef helper(): return 111")
    write("model.py", "from helpers import helper\n@kernel\ndef f(): return helper()")
    script = """
        import helpers, pathlib
        file = pathlib.Path("helpers.py")
        file.write_text(file.read_text().replace("111", "222"))
        import model
        print(model.f())
    """
    assert at_once(1, "cache", script) == ("111", True)
    assert at_once(1, "cache", script) == ("222", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del CompileResult._rebuild, CompileResult._reduce",
        "CompileResult._rebuild = CompileResult._reduce = lambda *arguments: 1 / 0",
        "del numba.core.codegen.CPUCodegen.magic_tuple",
    ],
)
def test_kernels_run_when_numbas_private_api_has_changed(change):
    script = """
        import numba.core.codegen
        from numba.core.compiler import CompileResult
        {}
        print(kernel(lambda x: x + 1)(1))
    """
    assert at_once(1, "warm", script.format("")) == ("2", True)
    for cache in ("warm", "cold"):
        assert at_once(1, cache, script.format(change)) == ("2", True)
    assert not list(Path("cold").rglob("*.*"))


def test_a_dispatcher_with_no_cache_attribute_is_used_as_it_is(monkeypatch, caplog):
    monkeypatch.setattr("numba.njit", lambda function, **options: function)
    assert kernel(lambda x: x + 1)(1) == 2
    assert "cannot be cached" in caplog.text


@pytest.mark.parametrize(
    ("overloads", "expected"),
    [
        ({"int": SimpleNamespace(entry_point=lambda x: "direct")}, "direct"),
        ({"int": SimpleNamespace(entry_point=lambda context, x: "direct")}, "dispatched"),
        ({"int": SimpleNamespace()}, "dispatched"),
        (None, "dispatched"),
    ],
)
def test_a_fixed_signature_falls_back_to_ordinary_dispatch(overloads, expected):
    def dispatcher(x):
        return "dispatched"

    dispatcher.overloads = overloads
    call = fixed_signature(dispatcher)
    assert [call(0), call(0), call(0)] == ["dispatched", expected, expected]


@pytest.mark.slow
def test_a_run_whose_workers_must_each_compile():
    Path("file").touch()
    typed = study(model="cohort", parameters={}, estimators=["risk_ratio"], replicates=2000)
    env = os.environ | {"NUMBA_CACHE_DIR": str(Path("file/cache").absolute())}
    done = command("run", write_study(typed), "--workers", 3, env=env)
    assert done.returncode == 0 and "Compiling" in done.stderr, done.stderr
    assert_same_cube(vaxcube.open_cube("small.zarr"), run(typed))
