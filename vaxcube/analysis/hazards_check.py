"""Whether hazards are proportional: the test of Grambsch and Therneau (1994), from lifelines.

lifelines' own residuals take time as the square of the rows and refuse late entry, so it is
handed those of our Cox fit. Time is on the Kaplan-Meier scale, as in R: lifelines' default, the
rank, would depend on the order of tied rows.
"""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd

from vaxcube.core.record import Record
from vaxcube.estimators.regression.hazards import fit_hazards, sweep
from vaxcube.estimators.zero_events import first_event_sets
from vaxcube.survival.risk_set_index import index_risk_sets


def check_hazards(record: Record, term_names: Sequence[str]) -> pd.DataFrame:
    """A row for each term of the `cox` estimator's model; NaN where there are too few cases."""
    from lifelines.statistics import proportional_hazard_test

    index = pd.Index(term_names, name="term")
    table = pd.DataFrame(np.nan, index, ["chi_square", "p_value"])
    odds, vaccine_cases = first_event_sets(record)
    life, spells = record.life_table(), record.first_event_process().pooled()
    if not 0 < vaccine_cases < odds.size or life.time.size < 3:
        return table
    slots, is_case = index_risk_sets(spells), spells.event == 1
    if (fitted := fit_hazards(spells, slots=slots)) is None:
        return table
    means = sweep(slots, spells.design_matrix, fitted.coefficients, np.zeros(is_case.size)).means
    residuals = spells.design_matrix[is_case] - means[slots.last[is_case]]
    survival = np.cumprod(1 - life.cases.sum(axis=1) / life.at_risk.sum(axis=1))
    scaled_times = pd.Series(1 - survival[life.time.searchsorted(spells.stop[is_case])])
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
