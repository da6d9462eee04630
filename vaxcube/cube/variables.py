"""The variables of a cube, each declared once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import TrialOutput
from vaxcube.core.results import Status


class Variable(NamedTuple):
    dtype: str
    attrs: Mapping[str, Any]


#: Over the axes, `estimator` and `replicate`, in the order of a Result's fields.
RESULTS = {
    "estimate": Variable("<f8", {"long_name": "estimate"}),
    "se": Variable("<f8", {"long_name": "standard error of the estimate"}),
    "lower": Variable("<f8", {"long_name": "lower confidence limit"}),
    "upper": Variable("<f8", {"long_name": "upper confidence limit"}),
    "p_value": Variable("<f8", {"long_name": "p-value against the null"}),
    "reject": Variable("|b1", {"long_name": "whether the null is rejected"}),
    "status": Variable(
        "|i1",
        {
            "long_name": "how the fit ended",
            "flag_values": [int(status) for status in Status],
            "flag_meanings": " ".join(status.label for status in Status),
        },
    ),
}

REFERENCE_TRUTH, REFERENCE_MCSE = "reference_truth", "reference_truth_mcse"
REFERENCE_TRIALS, REFERENCE_TIME = "reference_trials", "reference_time"
#: Over the axes: the results of reference trials. They are NaN in a cell that has none.
REFERENCE_ATTRS = {
    REFERENCE_TRUTH: {"long_name": "cumulative efficacy in the reference trials"},
    REFERENCE_MCSE: {"long_name": "Monte Carlo standard error of reference_truth"},
    REFERENCE_TRIALS: {"long_name": "number of reference trials"},
    REFERENCE_TIME: {"long_name": "end of the reference trials' window", "units": "years"},
}
#: Over the axes and `estimator`. `truth_mcse` is NaN while reference trials are pending.
TRUTH_ATTRS = {
    "truth": {"long_name": "true value"},
    "truth_mcse": {"long_name": "Monte Carlo standard error of the true value"},
}
#: In the order in which they are saved. `reference_time` and `truth_mcse` each mark the
#: arrays before them as complete.
TRUTH_ARRAYS = (*REFERENCE_ATTRS, *TRUTH_ATTRS)


def output_variable(output: TrialOutput) -> Variable:
    """Declare a trial-level output. Counts are floats too, so that a pending one is NaN."""
    return Variable(
        "|b1" if output.is_flag else "<f8", {"long_name": output.meaning} | unit_attrs(output.unit)
    )


def unit_attrs(unit: str) -> dict[str, str]:
    return {"units": {"a year": "1/year"}.get(unit, unit)} if unit else {}


def blank(shape: tuple[int, ...], dtype: str) -> NDArray[Any]:
    """Return an array of what a variable holds while it is pending: NaN, False or PENDING."""
    return np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)
