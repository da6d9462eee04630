"""The Cox model as lifelines fits it, for those who want that library's own numbers."""

import warnings

import pandas as pd
from lifelines import CoxPHFitter, CoxTimeVaryingFitter
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from vaxcube.core.record import Record
from vaxcube.core.results import NOT_CONVERGED, Result, Settings
from vaxcube.estimators.ratio import wald
from vaxcube.estimators.zero_events import zero_event_result

# With its default tolerances, lifelines stops up to 1e-4 short of the maximum.
_TO_THE_MAXIMUM = {"precision": 1e-10, "r_precision": 1e-14}


def cox_lifelines(record: Record, settings: Settings) -> Result:
    # With no cases in an arm lifelines returns a huge ratio and a test that never rejects.
    if result := zero_event_result(record, settings):
        return result
    process = record.first_event_process()
    table = (
        pd.DataFrame(process.design_matrix)
        .add_prefix("term_")
        .assign(time=process.stop, event=process.event)
    )
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            if process.start.min() == process.start.max():
                fit = CoxPHFitter().fit(table, "time", "event", fit_options=_TO_THE_MAXIMUM)
            else:
                table = table.assign(start=process.start)[process.stop > process.start]
                fit = CoxTimeVaryingFitter().fit(
                    table, "event", stop_col="time", fit_options=_TO_THE_MAXIMUM
                )
        except ConvergenceError:
            return NOT_CONVERGED
    if any("failed to converge" in str(warning.message) for warning in warned):
        return NOT_CONVERGED
    return wald(float(fit.params_["term_0"]), float(fit.standard_errors_["term_0"]), settings)
