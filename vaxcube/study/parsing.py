"""Turning a study as typed into a Study, or an error that names the key and the rule."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from vaxcube.core.kinds import Count, Label, Number, plain
from vaxcube.core.measures import MEASURES
from vaxcube.errors import StudyError
from vaxcube.estimators.chosen import estimator_names
from vaxcube.kernels import MODELS
from vaxcube.kernels.model import Model
from vaxcube.study import Study
from vaxcube.study.axes import BadKeyError, build_grid
from vaxcube.study.error_messages import explain
from vaxcube.study.estimands import ESTIMAND_NAME, ESTIMANDS, PEAK
from vaxcube.study.limits import MAX_ESTIMATES, MAX_ESTIMATORS, MAX_REPLICATES
from vaxcube.text import fold, suggest

SEED = Count(ge=0, le=1e38)
_REPLICATES = Count(ge=1, le=MAX_REPLICATES)
_Name = Annotated[str, Field(min_length=1, max_length=200, description="a short text")]


class _Typed(BaseModel):
    """The top level of a study. Each description is the rule that an error states."""

    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)

    model: Annotated[
        str, BeforeValidator(Label(*MODELS).parse), Field(description=Label(*MODELS).rule)
    ]
    name: _Name = "study"
    description: str = Field("", description="a text")
    replicates: Annotated[int, BeforeValidator(_REPLICATES.parse)] = 200
    seed: Annotated[int, BeforeValidator(SEED.parse)] = 1
    estimators: Annotated[list[str] | None, BeforeValidator(plain)] = Field(
        None,
        min_length=1,
        max_length=MAX_ESTIMATORS,
        description=f'a list of 1 to {MAX_ESTIMATORS} names, such as ["cox"]',
    )
    estimand: Annotated[str, BeforeValidator(ESTIMAND_NAME.parse)] = PEAK.name
    target_mcse: dict[str, Annotated[float, BeforeValidator(Number(gt=0).parse)]] = Field(
        {}, description="a table of measures, such as { bias = 0.005, power = 0.01 }"
    )
    parameters: dict[str, Any] = Field({}, description="a table of parameters")
    grid: dict[str, Any] = Field({}, description="a table of axes")


def parse_study(typed: Mapping[str, Any], source: str, folder: Path | None = None) -> Study:
    """Check each key and value. `validate` goes on to check each cell."""
    try:
        study = _parse(_with_time_as_parameter(typed), source, folder)
    except BadKeyError as error:
        raise StudyError(f"{source}: {error}") from None
    estimates = study.grid.size * len(study.estimator_names) * study.replicates
    if estimates > MAX_ESTIMATES:
        raise study.error(
            "replicates",
            f"cells × estimators × replicates is {estimates:,}; the limit is {MAX_ESTIMATES:,}.",
        )
    return study


def _with_time_as_parameter(typed: Mapping[str, Any]) -> dict[str, Any]:
    """`estimand_time` is a parameter, but it may also stand at the top, beside `estimand`."""
    study, name = dict(typed), "estimand_time"
    if name in study and isinstance(parameters := study.get("parameters", {}), Mapping):
        if name in parameters:
            raise BadKeyError(name, "is set in two places, the top and parameters. Keep one.")
        study["parameters"] = {**parameters, name: study.pop(name)}
    return study


def _parse(typed: Mapping[str, Any], source: str, folder: Path | None) -> Study:
    try:
        top = _Typed.model_validate(dict(typed))
    except ValidationError as error:
        for key in typed:
            if any(key in model.parameters for model in MODELS.values()):
                raise BadKeyError(
                    key, "is a parameter. Put it in [parameters] or [grid]."
                ) from None
        raise BadKeyError(*explain(error, _Typed)) from None
    model = MODELS[top.model]
    return Study(
        name=top.name,
        description=top.description,
        model=model,
        replicates=top.replicates,
        seed=top.seed,
        estimator_names=_estimators(model, top.estimators),
        grid=build_grid(model, top.parameters, top.grid),
        estimand=ESTIMANDS[top.estimand],
        target_mcse=_targets(top.target_mcse),
        source=source,
        folder=folder,
    )


def _estimators(model: Model, typed: list[str] | None) -> tuple[str, ...]:
    try:
        return estimator_names(typed or model.default_estimators)
    except ValueError as error:
        raise BadKeyError("estimators", str(error)) from None


def _targets(typed: Mapping[str, float]) -> dict[str, float]:
    targets = {}
    for name, error in typed.items():
        if fold(name) not in MEASURES:
            hint = suggest(name, MEASURES)
            raise BadKeyError(f"target_mcse.{name}", f"there is no such measure. {hint}")
        if fold(name) in targets:
            raise BadKeyError(f"target_mcse.{name}", "is repeated.")
        targets[fold(name)] = error
    return targets
