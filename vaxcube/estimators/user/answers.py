"""Converting what a user's estimator returns to a `Result`."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.core.results import Result, Settings, Status
from vaxcube.estimators.ratio import wald
from vaxcube.text import fold, suggest

_NUMBERS = ("estimate", "se", "lower", "upper", "p_value")


def read_answer(answer: Any, settings: Settings) -> Result:
    """Build a full result. A missing confidence interval or test is derived from `se`, if given."""
    fields = _fields(answer)
    for key in fields:
        if key not in Result._fields:
            raise TypeError(
                f"it returned the unknown field {key!r}. {suggest(key, Result._fields)}"
            )
    if "estimate" not in fields and "status" not in fields:
        raise TypeError("it returned no field named estimate.")
    given = {key: _number(key, fields[key]) for key in _NUMBERS if fields.get(key) is not None}
    estimate, se = given.get("estimate", math.nan), given.get("se", math.nan)
    result = Result()
    if -math.inf < estimate < 1 and 0 < se < math.inf:
        result = wald(math.log1p(-estimate), se / (1 - estimate), settings)
    result = result._replace(**given)  # type: ignore[arg-type]
    if result.p_value < 0 or result.p_value > 1:
        raise ValueError(f"it returned the p_value {result.p_value}, which is not a probability.")
    status = _status(fields.get("status"), estimate)
    reject = fields.get("reject", result.p_value < settings.alpha)
    return result._replace(
        estimate=estimate if math.isfinite(estimate) else math.nan,
        reject=bool(reject) and status in (Status.OK, Status.BOUNDARY),
        status=status,
    )


def _fields(answer: Any) -> Mapping[Any, Any]:
    if isinstance(answer, pd.DataFrame) and len(answer) == 1:
        answer = answer.iloc[0]
    if isinstance(answer, pd.Series):
        return answer.to_dict()
    if hasattr(answer, "_asdict"):
        return answer._asdict()
    if isinstance(answer, Mapping):
        return answer
    if isinstance(answer, Real):
        return {"estimate": answer}
    if isinstance(answer, tuple) and len(answer) in (2, len(_NUMBERS)):
        return dict(zip(_NUMBERS, answer, strict=False))
    raise TypeError(
        f"it returned {type(answer).__name__}. Return the estimate, or a dict with estimate "
        "and any of se, lower, upper, p_value, reject and status."
    )


def _number(key: str, value: Any) -> float:
    if not isinstance(value, Real) and not (isinstance(value, np.ndarray) and value.ndim == 0):
        raise TypeError(f"it returned {type(value).__name__} for {key}, which must be a number.")
    return float(value)


def _status(given: Any, estimate: float) -> Status:
    labels = {status.label: status for status in Status if status != Status.PENDING}
    status = labels.get(fold(given)) if isinstance(given, str) else given
    if given is not None and status not in labels.values():
        raise ValueError(f"it returned the status {given!r}. {suggest(given, labels)}")
    if status is None or status == Status.OK:
        return Status.OK if math.isfinite(estimate) else Status.NO_INFORMATION
    return Status(status)
