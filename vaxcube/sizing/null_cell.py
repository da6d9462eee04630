"""The null hypothesis of an estimator's test, as a change to a cell's parameters.

The tested effect is put on the boundary of its null hypothesis, with no lag or waning. The design
and the nuisance parameters, such as the distribution of risk, stay as they are.
"""

import math
from dataclasses import replace
from typing import Any

from vaxcube.core.effects import (
    COMBINED,
    EFFICACY,
    INFECTIOUSNESS,
    MARKER_IN_CONTROLS,
    MARKER_IN_VACCINEES,
    MARKER_INTERACTION,
    SIEVE_EFFECT,
)
from vaxcube.design.parameters import Cell
from vaxcube.estimators.chosen import Chosen
from vaxcube.kernels.cohort.parameters import CohortCell, MarkParameters
from vaxcube.kernels.model import Model
from vaxcube.kernels.partners import PartnerParameters
from vaxcube.study.hypotheses import GLOBAL_TESTS

Changes = dict[str, Any]

_CONSTANT_PROTECTION = {"lag": 0.0, "waning_half_life": math.inf}
_MARKER_NULLS: dict[Any, Changes] = {
    MARKER_INTERACTION: {"marker_efficacy": None},
    MARKER_IN_CONTROLS: {"marker_risk": 1.0},
    MARKER_IN_VACCINEES: {"marker_efficacy": None, "marker_risk": 1.0},
}


def null_changes(model: Model[Any], cell: Cell, estimator: Chosen) -> Changes | None:
    """Return the parameter values that make the estimator's null hypothesis true.

    The result is None if a value would be outside its range, or if the effect has no known null.
    The caller must still check that the values go together with the rest of the cell.
    """
    if (changes := _without_effect(model, cell, estimator)) is None:
        return None
    changes = {k: x for k, x in (changes | _CONSTANT_PROTECTION).items() if k in model.parameters}
    try:
        for name, value in changes.items():
            if isinstance(value, float):
                model.parameters[name].parse(value)
    except ValueError:
        return None
    return changes


def _without_effect(model: Model[Any], cell: Cell, estimator: Chosen) -> Changes | None:
    effect, null = estimator.effect, cell.null_efficacy
    if effect == EFFICACY:
        return _with_efficacy(model, cell, null) | {"marker_efficacy": None}
    if effect == INFECTIOUSNESS:
        # Under some modes only responders have the effect, so the mean is a multiple of theirs.
        complete = replace(PartnerParameters.of(cell), infectiousness_efficacy=1.0)
        return {"infectiousness_efficacy": null / complete.against_infectiousness().efficacy}
    if effect == COMBINED:
        # A global test has the null hypothesis of no effect at all, whatever null_efficacy is.
        efficacy = 0.0 if estimator.name in GLOBAL_TESTS else null
        return {"efficacy": efficacy, "infectiousness_efficacy": 0.0}
    if effect == SIEVE_EFFECT:
        # Keeping the overall efficacy keeps about the same number of cases in each arm.
        mode = "all_or_none" if cell.mode == "some_or_none" else cell.mode
        return _same_for_every_mark(cell, _mean_over_marks(model, cell)) | {"mode": mode}
    return _MARKER_NULLS.get(effect)


def _with_efficacy(model: Model[Any], cell: Cell, efficacy: float) -> Changes:
    if cell.mode != "some_or_none":
        return _same_for_every_mark(cell, efficacy)
    # This mode's efficacy is proportional to take. With no responders, the mode is immaterial.
    if efficacy == 0:
        return _same_for_every_mark(cell, 0.0) | {"mode": "leaky"}
    highest = _mean_over_marks(model, replace(cell, take=1.0))
    return {"take": efficacy / highest if highest else math.inf}


def _same_for_every_mark(cell: Cell, efficacy: float) -> Changes:
    """`efficacy_by_mark` keeps its length, since that may be what sets the number of marks."""
    marks = len(MarkParameters.of(cell).efficacy_by_mark)
    return {"efficacy": efficacy, "efficacy_by_mark": (efficacy,) * marks}


def _mean_over_marks(model: Model[Any], cell: Cell) -> float:
    """Return the overall peak efficacy among those who do not carry the marker."""
    assert isinstance(cell, CohortCell)
    return model.truths(replace(cell, marker_efficacy=None))[EFFICACY]
