"""All that is needed to understand a study and to run it again."""

import json
from typing import Any, NamedTuple

from vaxcube.estimators import ESTIMATORS
from vaxcube.plots.labels import estimand_name
from vaxcube.reporting.contents import Contents
from vaxcube.reporting.study_file import study_file
from vaxcube.study import Study
from vaxcube.study.grid import Axis
from vaxcube.text import file_name, listing, show

_MAX_VALUES = 30


class Setting(NamedTuple):
    name: str
    values: list[str]
    meaning: str


class Methods(NamedTuple):
    axes: list[Setting]
    #: The fixed parameters that differ from their defaults, and the others.
    changed: list[Setting]
    defaults: list[Setting]
    #: Name, method, estimand and revision.
    estimators: list[tuple[str, str, str, Any]]
    own_estimators: list[str]
    model_revision: Any
    #: A line for each environment that wrote to the cube.
    versions: list[str]
    file: str
    toml: str


def methods_of(contents: Contents) -> Methods:
    study, summary = contents.study, contents.summary
    revisions = json.loads(summary.attrs["revisions"])
    fixed = [(name, v == study.model.defaults[name]) for name, v in study.grid.fixed.items()]
    estimators = [
        (name, _method(name), estimand_name(summary, effect), revisions.get(name, ""))
        for name, effect in zip(
            contents.labels["estimator"], summary["estimand"].values, strict=True
        )
    ]
    return Methods(
        axes=[_axis(study, axis) for axis in study.grid.axes],
        changed=[_fixed(study, name) for name, is_default in fixed if not is_default],
        defaults=[_fixed(study, name) for name, is_default in fixed if is_default],
        estimators=estimators,
        own_estimators=[name for name in study.estimator_names if name not in ESTIMATORS],
        model_revision=revisions["model"],
        versions=[
            ", ".join(f"{name} {version}" for name, version in environment.items())
            for environment in json.loads(summary.attrs["versions"])
        ],
        file=f"{file_name(study.name)}.toml",
        toml=study_file(study),
    )


def _method(name: str) -> str:
    return ESTIMATORS[name].summary if name in ESTIMATORS else "A function of the study's author"


def _meaning(study: Study, name: str) -> str:
    parameter = study.model.parameters[name]
    unit = parameter.kind.unit
    return f"{parameter.meaning} ({unit})" if unit else parameter.meaning


def _shown(study: Study, name: str, value: Any) -> str:
    parameter = study.model.parameters[name]
    return parameter.unset if value is None else show(parameter.kind.spell(value)).strip('"')


def _fixed(study: Study, name: str) -> Setting:
    return Setting(name, [_shown(study, name, study.grid.fixed[name])], _meaning(study, name))


def _axis(study: Study, axis: Axis) -> Setting:
    points = [{n: _shown(study, n, value) for n, value in point.items()} for point in axis.points]
    if not axis.bundled:
        values = listing((point[axis.name] for point in points), _MAX_VALUES)
        return Setting(axis.name, [values], _meaning(study, axis.name))
    lines = [
        f"{label}: {', '.join(f'{name} = {value}' for name, value in point.items())}"
        for label, point in zip(axis.labels, points, strict=True)
    ]
    if len(lines) > _MAX_VALUES:
        lines[_MAX_VALUES:] = [f"and {len(lines) - _MAX_VALUES:,} more"]
    meanings = ". ".join(f"{name}: {_meaning(study, name)}" for name in axis.parameters)
    return Setting(axis.name, lines, meanings)
