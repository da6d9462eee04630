"""The GEE as statsmodels fits it, for those who want that library's own numbers."""

import warnings

import numpy as np
from statsmodels.genmod.families import Binomial, links
from statsmodels.genmod.generalized_estimating_equations import GEE

from vaxcube.core.record import Record
from vaxcube.core.results import NOT_CONVERGED, Result, Settings
from vaxcube.estimators.gee import with_no_positives
from vaxcube.estimators.regression.fit import Fitted, efficacy, with_intercept


def gee_statsmodels(record: Record, settings: Settings) -> Result:
    if zero_events := with_no_positives(record, settings):
        return zero_events
    visits = record.visits()
    model = GEE(
        visits.event.astype(np.float64),
        with_intercept(visits.design_matrix),
        visits.person,
        family=Binomial(links.CLogLog()),
        offset=np.log(visits.exposure),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A failed fit is reported by its status.
        try:
            fit = model.fit()
        except (np.linalg.LinAlgError, ValueError):
            return NOT_CONVERGED
    if fit is None or not fit.converged:
        return NOT_CONVERGED
    return efficacy(Fitted(fit.params, fit.cov_params()), settings)
