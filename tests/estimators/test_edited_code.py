"""A user's code is edited between two runs in one process: the code on disk is what runs."""

import hashlib
import importlib
import json
import os
import sys
import time
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest

import vaxcube
from tests.support import run, write_study

STUDY = {
    "model": "cohort",
    "replicates": 2,
    "estimators": ["est:f"],
    "parameters": {"participants": 50},
}
RETURN_K = "def f(trial): return K"
#: The file that is edited holds "{}" where the estimate goes.
PROJECTS = {
    "the module": {"est.py": "def f(trial): return {}"},
    "a constant": {"est.py": f"K = {{}}\n{RETURN_K}"},
    "a helper": {"est.py": "import aid\ndef f(t): return aid.g()", "aid.py": "def g(): return {}"},
    "a helper's helper": {
        "est.py": f"from aid import K\n{RETURN_K}",
        "aid.py": "from deep import K",
        "deep.py": "K = {}",
    },
    "an import in the function": {
        "est.py": "def f(trial):\n from aid import K\n return K",
        "aid.py": "K = {}",
    },
    "a package": {
        "est/__init__.py": "from .inner import f",
        "est/inner.py": "from . import aid\ndef f(trial): return aid.K",
        "est/aid.py": "K = {}",
    },
    "a folder that is no package": {
        "est.py": "import lib.aid\ndef f(trial): return lib.aid.K",
        "lib/aid.py": "K = {}",
    },
    "a function that cannot be pickled": {
        "est.py": "import threading\nL = threading.Lock()\ndef f(trial):\n with L: return {}"
    },
    "a function that is pickled by name": {
        "est.py": "import functools\n@functools.cache\ndef g(): return {}\ndef f(t): return g()"
    },
}


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in list(sys.modules):
        if name.partition(".")[0] in ("est", "aid", "deep", "lib", "other"):
            del sys.modules[name]


def write(files, value, folder="."):
    """Every version of a file has one size and one time, so that its .pyc file seems current."""
    for name, text in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or "{}" in text:
            path.write_text(text.replace("{}", str(value)))
            os.utime(path, (1e9, 1e9))


def imported(name):
    sys.path.insert(0, str(Path.cwd()))
    importlib.invalidate_caches()
    return importlib.import_module(name)


def outcome(study=STUDY, **options):
    """The one estimate of all trials, and the recorded hash."""
    cube = run(study, **options)
    (estimate,) = set(cube.estimate.values.ravel())
    return estimate, json.loads(cube.attrs["revisions"])[cube.estimator.item()]


def hash_of(files, value):
    texts = sorted(text.replace("{}", str(value)).encode() for text in files.values())
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


@pytest.mark.parametrize("by_the_user", [False, True])
@pytest.mark.parametrize("edited", PROJECTS)
def test_an_edit_is_run_and_recorded(edited, by_the_user):
    files = PROJECTS[edited]
    write(files, 0.1)
    if by_the_user:
        assert imported("est").f(None) == 0.1
    for value in (0.2, 0.3):
        write(files, value)
        assert outcome() == (value, hash_of(files, value))


def test_a_reload_mixes_nothing():
    files = PROJECTS["the module"]
    write(files, 0.1)
    module = imported("est")
    run(STUDY, "old")
    write(files, 0.2)
    run(STUDY, "new")
    importlib.reload(module)  # This reads the old .pyc file.
    assert outcome(out="new", replicates=4)[0] == 0.2
    with pytest.raises(vaxcube.CubeError, match=r"was 0.1 and is now 0.2"):
        run(STUDY, "old", replicates=4)


def test_two_estimators_that_share_a_helper_both_follow_it():
    files = PROJECTS["a helper's helper"]
    for value in (0.1, 0.2):
        write(files | {"other.py": files["est.py"]}, value)
        assert (run(STUDY | {"estimators": ["est:f", "other:f"]}).estimate == value).all()


def test_a_helper_whose_name_is_computed_is_imported_again():
    function = "import importlib\ndef f(trial): return importlib.import_module('a' + 'id').K"
    for value in (0.1, 0.2):
        write({"est.py": function, "aid.py": "K = {}"}, value)
        assert outcome()[0] == value


def test_a_data_file_that_is_read_on_import_is_read_again():
    files = PROJECTS["a helper's helper"] | {
        "deep.py": "import pathlib\nK = float(pathlib.Path('k.txt').read_text())",
        "k.txt": "{}",
    }
    for value in (0.1, 0.25):
        write(files, value)
        assert outcome()[0] == value


@pytest.mark.parametrize("edited", ["a helper", "an import in the function", "a package"])
def test_two_folders_have_modules_of_one_name(edited):
    for folder, value in (("a", 0.1), ("b", 0.2), ("a", 0.1)):
        write(PROJECTS[edited], value, folder)
        found = outcome(write_study(STUDY, f"{folder}/study.toml"))
        assert found == (value, hash_of(PROJECTS[edited], value))
    with pytest.raises(vaxcube.StudyError, match="cannot import est"):
        run(STUDY)


def test_a_mistake_in_an_edit_is_reported_until_it_is_mended():
    write({"est.py": "def f(trial): return {}"}, 0.1)
    module = imported("est")
    for text, message in (("def f(:", "SyntaxError"), ("1 / 0", "Zero"), ("", "no function f")):
        Path("est.py").write_text(text)
        for _ in range(2):
            with pytest.raises(vaxcube.StudyError, match=message):
                run(STUDY)
    write({"est.py": "def f(trial): return {}"}, 0.2)
    assert outcome()[0] == module.f(None) == 0.2


def test_a_value_that_the_program_sets_lasts_until_the_file_changes(monkeypatch, caplog):
    write(PROJECTS["a constant"], 0.1)
    started = time.time() + 1
    monkeypatch.setattr("vaxcube.estimators.user.importing._start_of_process", lambda: started)
    imported("est").K = 0.5
    assert outcome()[0] == outcome()[0] == 0.5
    write(PROJECTS["a constant"], 0.2)
    assert outcome()[0] == 0.2
    assert "changed the value of K" in caplog.text


def test_bytecode_that_an_earlier_process_left_is_not_trusted(monkeypatch):
    write(PROJECTS["a constant"], 0.1)
    del sys.modules[imported("est").__name__]
    write(PROJECTS["a constant"], 0.2)
    started = time.time() + 1
    monkeypatch.setattr("vaxcube.estimators.user.importing._start_of_process", lambda: started)
    assert imported("est").K == 0.1
    assert outcome()[0] == 0.2


@pytest.mark.parametrize(
    "cell",
    [
        "import aid\ndef f(trial): return aid.g()",
        "from aid import g\ndef f(trial): return g()",
        "def f(trial):\n import aid\n return aid.g()",
    ],
)
def test_a_notebooks_function_follows_its_helper_and_its_own_redefinition(cell, monkeypatch):
    notebook, study = ModuleType("__main__"), STUDY | {"estimators": ["__main__:f"]}
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    files = {"aid.py": "def g(): return {}"}
    write(files, 0.1)
    imported("aid")
    exec(cell, vars(notebook))
    found = [outcome(study)]
    write(files, 0.2)
    found.append(outcome(study))
    exec("def f(trial): return 0.3", vars(notebook))
    estimates, hashes = zip(*found, outcome(study), strict=True)
    assert estimates == (0.1, 0.2, 0.3)
    assert len(set(hashes)) == 3


def test_analyze_and_size_run_the_edit():
    table = pd.DataFrame({"arm": ["vaccine", "placebo"], "event": [0, 1], "time": [2, 1]})
    files = {"est.py": "def f(trial): raise ValueError('version {}')"}
    for value in (1, 2):
        write(files, value)
        with pytest.raises(Exception, match=f"version {value}"):
            vaxcube.analyze(table, estimators="est:f")
    for value in (3, 4):
        write(files, value)
        with pytest.raises(vaxcube.RunError, match=f"version {value}"):
            vaxcube.size(STUDY, 0.8, workers=0, progress=False)


def test_an_edit_during_a_run_does_not_reach_it():
    edit = "import pathlib; pathlib.Path('aid.py').write_text('K = 0.9')"
    files = {"est.py": f"def f(t):\n {edit}\n import aid\n return aid.K", "aid.py": "K = {}"}
    write(files, 0.1)
    assert outcome() == (0.1, hash_of(files, 0.1))


@pytest.mark.slow
def test_the_workers_of_a_lasting_client_run_the_edit():
    from vaxcube.pipeline.cluster.local import local_cluster

    with local_cluster(1) as cluster:
        cluster.reconcile(1)
        for number, files in enumerate(PROJECTS.values()):
            for value in (0.1, 0.2):
                write(files, value, str(number))
                study = write_study(STUDY, f"{number}/study.toml")
                found = outcome(study, workers=None, client=cluster.client)
                assert found == (value, hash_of(files, value))
