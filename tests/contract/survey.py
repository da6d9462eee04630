"""List what the importable vaxcube offers its users, as JSON.

`released.json` is this script's output under the last release:

    mkdir release && git archive 41a5f3d | tar -x -C release
    PYTHONPATH=release python -P tests/contract/survey.py > tests/contract/released.json

It therefore uses only what every release has.
"""

import contextlib
import inspect
import json
import tempfile
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import vaxcube
from vaxcube.cli import main

SMALL = {
    "cohort": {"participants": 300, "incidence": 0.5, "looks": [20, 40], "risk": "two_point"},
    "epidemic": {"population": 100_000, "participants": 300, "follow_up": 1, "step": 0.05},
    "couples": {"partner_design": "randomized"},
    "network": {"population": 1500, "burn_in": 3, "partner_design": "retrospective"},
}
#: Settings that give a trial further tables and columns.
VARIANTS = {
    "cohort": [
        {"recurrent": True, "visit_interval": 0.25, "count_from": 0.1},
        {"mark_shares": [0.5, 0.5], "marker_share": 0.3},
    ],
    "epidemic": [{"visit_interval": 0.25, "count_from": 0.1}],
    "couples": [{"partner_design": "retrospective"}],
    "network": [{"partner_design": "observed"}],
}


def cli(*words):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def signature(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def python_interface():
    found = {"names": {"vaxcube": vaxcube.__all__, "plots": vaxcube.plots.__all__}}
    found["signatures"] = {"Trial": signature(vaxcube.Trial)}
    for module in (vaxcube, vaxcube.plots):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                found["signatures"][f"{module.__name__}.{name}"] = signature(thing)
            elif inspect.isclass(thing) and issubclass(thing, Exception):
                found["names"][f"bases of {name}"] = [base.__name__ for base in thing.__mro__]
                found.setdefault("values", {})[f"{name}.exit_code"] = thing.exit_code
    found["values"] |= {f"Status.{s.name}": [s.value, s.label] for s in vaxcube.Status}
    return found


def flags():
    found = {}
    for name, command in main.commands.items():
        context = click.Context(command)
        for place, option in enumerate(command.params):
            default = option.get_default(context)
            has_default = isinstance(default, int | float | str) and default is not False
            how = [option.required, option.multiple, getattr(option, "is_flag", False)]
            is_argument = isinstance(option, click.Argument)
            for word in [f"argument {place}"] if is_argument else option.opts:
                found[f"{name} {word}"] = [*how, default if has_default else None]
    return found


def add_cube(found, model):
    grid = {"efficacy": [0, 0.5]}
    study = {"model": model, "replicates": 3, "parameters": SMALL[model], "grid": grid}
    if model == "couples":
        study["estimators"] = ["risk_ratio", "partner_joint"]
    cube = vaxcube.run(study, f"{model}.zarr", workers=0, progress=False)
    summary = vaxcube.summarize(cube, null={"efficacy": 0})
    for title, data in ((f"{model} cube", cube), (f"{model} summary", summary)):
        found["names"][f"attributes of the {title}"] = list(data.attrs)
        for name, variable in data.variables.items():
            found["values"][f"{title}: {name}"] = [variable.dims, variable.dtype.kind]
    found["values"][f"{model} estimands"] = cube["estimand"].values.tolist()
    found["names"][f"keys of a {model} study"] = list(json.loads(cube.attrs["study"]))
    for extra in ([], ["--null", "efficacy=0"]):
        table = cli("summary", f"{model}.zarr", "--csv", *extra)
        found["columns"][" ".join([f"summary of {model}", *extra])] = header(table)


def add_trials(found, model):
    defaults = vaxcube.simulate(model).parameters
    found["values"] |= {f"{model} default {name}": repr(x) for name, x in defaults.items()}
    for place, variant in enumerate([{}, *VARIANTS[model]]):
        trial = vaxcube.simulate(model, **SMALL[model] | variant)
        found["names"][f"{model} trial {place}"] = public(trial)
        found["names"][f"facts of {model} trial {place}"] = list(trial.facts)
        found["names"][f"observed in {model} trial {place}"] = sorted(trial.observed)
        for name in trial.tables:
            found["columns"][f"{model} trial {place}: {name}"] = columns(getattr(trial, name))


def add_tables(found):
    trial = vaxcube.simulate("cohort", participants=500, incidence=0.5)
    trial.participants.to_csv("trial.csv", index=False)
    Path("study.toml").write_text('model = "cohort"\nestimators = ["cox"]\n')
    description = vaxcube.describe_trial(trial)
    sizes = vaxcube.size("study.toml", 0.8, replicates=100, workers=0, progress=False)
    tables = {
        "analyze": vaxcube.analyze(trial, "cox"),
        "analyze terms": vaxcube.analyze(trial, "cox", terms=True),
        "efficacy_curve": vaxcube.efficacy_curve(trial, times=[0.5]),
        "efficacy_over_time": vaxcube.efficacy_over_time([1]),
        "risk_enrichment": vaxcube.risk_enrichment([1], risk="gamma"),
        "size": sizes.cells,
        "size, worst": sizes.worst,
        "reproduce": vaxcube.reproduce("cove", workers=0, progress=False),
    }
    found["names"]["sizes"] = public(sizes)
    found["names"]["a description"] = public(description)
    for name in public(description):
        if isinstance(table := getattr(description, name), pd.DataFrame):
            tables[f"description.{name}"] = table
    for name, table in tables.items():
        found["columns"][name] = columns(table)
        found["names"][f"attributes of {name}"] = list(table.attrs)
    quick = ("--workers", 0, "--replicates", 100, "--csv")
    for words in (
        ("analyze", "trial.csv", "--csv", "--estimator", "cox"),
        ("size", "study.toml", "--power", 0.8, *quick),
        ("reproduce", "cove", "--workers", 0, "--csv"),
    ):
        found["columns"][f"vaxcube {words[0]} --csv"] = header(cli(*words))


def columns(table):
    return [*filter(None, table.index.names), *map(str, table.columns)]


def header(text):
    return text.splitlines()[0].split(",")


def listed_by_describe():
    """The bundled studies, the models and the estimators."""
    lines = cli("describe").splitlines()
    return [line.split()[0] for line in lines if line[:2] == "  " and line[2] != " "]


def survey():
    """Four kinds of promise: signatures, sets of names, exact values and orders of columns."""
    from vaxcube.pipeline.slurm.profile import Profile

    found = python_interface() | {"columns": {}}
    found["values"] |= flags()
    found["values"] |= {f"profile {key}": value for key, value in Profile().model_dump().items()}
    found["names"]["described"] = listed_by_describe()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for model in SMALL:
            add_cube(found, model)
            add_trials(found, model)
        add_tables(found)
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    sections = (
        f'"{kind}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for kind, entries in survey().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
