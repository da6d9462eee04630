"""The test of proportional hazards of Grambsch and Therneau (1994), from lifelines.

lifelines is given the Schoenfeld residuals of our own Cox fit, because its own take quadratic time
and do not allow late entry. Time is on the Kaplan-Meier scale, as in R, because lifelines' default
scale, the rank, depends on the order of tied rows.
"""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd

from vaxcube.core.record import Record
from vaxcube.estimators.regression.hazards import fit_hazards, partial_likelihood
from vaxcube.estimators.zero_events import first_event_sets
from vaxcube.survival.risk_set_index import index_risk_sets


def check_proportional_hazards(record: Record, term_names: Sequence[str]) -> pd.DataFrame:
    """Test each term of the `cox` estimator's model. Too few cases give NaN."""
    from lifelines.statistics import proportional_hazard_test

    index = pd.Index(term_names, name="term")
    table = pd.DataFrame(np.nan, index, ["chi_square", "p_value"])
    odds, vaccine_cases = first_event_sets(record)
    life, rows = record.life_table(), record.first_event_process().pooled()
    if not 0 < vaccine_cases < odds.size or life.time.size < 3:
        return table
    risk_sets, is_case = index_risk_sets(rows), rows.event == 1
    if (fitted := fit_hazards(rows, index=risk_sets)) is None:
        return table
    means = partial_likelihood(
        risk_sets, rows.design_matrix, fitted.coefficients, np.zeros(is_case.size)
    ).means
    residuals = rows.design_matrix[is_case] - means[risk_sets.last[is_case]]
    survival = np.cumprod(1 - life.cases.sum(axis=1) / life.at_risk.sum(axis=1))
    scaled_times = pd.Series(1 - survival[life.time.searchsorted(rows.stop[is_case])])
    if scaled_times.nunique() == 1:
        return table
    model = SimpleNamespace(
        durations=scaled_times,
        event_observed=pd.Series(True, scaled_times.index),
        weights=None,
        params_=pd.Series(fitted.coefficients, index),
        standard_errors_=pd.Series(np.sqrt(np.diag(fitted.covariance)), index),
    )
    scaled = pd.DataFrame(len(residuals) * residuals @ fitted.covariance)
    result = proportional_hazard_test(model, None, "identity", precomputed_residuals=scaled)
    return table.assign(chi_square=np.asarray(result.test_statistic), p_value=result.p_value)
