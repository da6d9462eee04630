"""Secondary attack rates among the traced partners of cases."""

import math

import numpy as np

from vaxcube.core.record import Contacts, Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings, Status
from vaxcube.estimators.ratio import NO_CONTROL_CASES, no_vaccine_cases, wald
from vaxcube.estimators.risk_ratio import risk_ratio
from vaxcube.survival.record_batch import on_one_record


def traced_infectiousness(record: Record, settings: Settings) -> Result:
    return _times_attack_rate_ratio(record.contacts(), 0.0, 0.0, settings)


def traced_combined(record: Record, settings: Settings) -> Result:
    """Given who the cases are, their transmissions are independent of the risk ratio."""
    cases, people = record.first_cases(), record.arm_sizes()
    if not cases.all():
        return on_one_record(risk_ratio, record, settings)
    control, vaccine = cases / people
    variance = float(np.sum(1 / cases - 1 / people))
    return _times_attack_rate_ratio(
        record.contacts(), math.log(vaccine / control), variance, settings
    )


def _times_attack_rate_ratio(
    contacts: Contacts, log_factor: float, variance: float, settings: Settings
) -> Result:
    """The result for a factor, whose log has a variance, times the ratio of the two rates."""
    exposures, transmissions = (np.bincount(contacts.arm, column, 2) for column in contacts[1:])
    if not exposures.all() or not transmissions.any():
        return NO_INFORMATION
    if not transmissions[0]:
        return NO_CONTROL_CASES
    if not transmissions[1]:
        # One case's transmissions are not independent, so the exact test counts only his first.
        odds = np.array([exposures[1] / exposures[0] * math.exp(-log_factor)])
        return no_vaccine_cases(odds, np.array([np.sum(contacts.transmissions > 0)]), settings)
    rates = transmissions / exposures
    residuals = contacts.transmissions - rates[contacts.arm] * contacts.exposures
    variance += float(np.sum((residuals / transmissions[contacts.arm]) ** 2))
    log_ratio = log_factor + math.log(rates[1] / rates[0])
    if variance < 1e-14:  # within each arm every case has the same rate
        return Result(-math.expm1(log_ratio), p_value=1.0, status=Status.BOUNDARY)
    return wald(log_ratio, math.sqrt(variance), settings)
