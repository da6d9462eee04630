"""How much work a network trial takes, which sizes its tasks and refuses one that is too long."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vaxcube.core.parameters import CellError
from vaxcube.kernels.network.parameters import MAX_LIMIT, NetworkCell, PartnershipParameters

#: A trial keeps every partnership, some three for each man and year at the defaults.
MAX_MAN_YEARS = 5_000_000
#: The expected number is approximate, so a trial may keep more partnerships than it may expect.
MAX_EXPECTED_PARTNERSHIPS, MAX_PARTNERSHIPS = 40_000_000, 55_000_000
#: Attempts to find a partner and episodes of sex, in the burn-in and one trial together.
MAX_EVENTS = 20_000_000_000
_ITERATIONS = 60


class Turnover(NamedTuple):
    """For each man: attempts to find a partner and partnerships formed in a year, and partners."""

    attempts: float
    partnerships: float
    partners: float


@lru_cache(maxsize=4096)
def expected_turnover(cell: PartnershipParameters) -> Turnover:
    """A mean-field approximation to the steady state.

    Each man's number of partners is a birth and death process, in which he meets an average
    candidate and his partnerships have the average duration.
    """
    limit, held = np.arange(1, MAX_LIMIT + 1)[:, None, None], np.arange(MAX_LIMIT + 1)
    activity = np.array([1 - cell.high_activity_share, cell.high_activity_share])
    men = np.outer(_normalised(cell.limit_shares), activity)[..., None]
    is_available = held < limit  # These arrays are indexed by [limit, activity, partners].
    waits = np.where(limit == 1, cell.monogamous_wait, [*cell.concurrent_waits, np.inf])
    rates = 1 / (waits * np.array(cell.wait_factors)[:, None])
    seeking = rates * is_available
    accepting = np.array(cell.acceptance)[(limit - held - 1).clip(0)] * is_available
    preference, alike = _normalised(cell.preference_shares), activity @ activity
    match = preference @ np.array(cell.preference_match) @ preference
    match *= alike * min(cell.mixing, 1) + (1 - alike) * min(1 / cell.mixing, 1)
    durations = [_normalised(row) @ cell.partnership_durations for row in cell.duration_weights]
    state, formed, available = men * (held == 0), 0.0, 1.0
    for _ in range(_ITERATIONS):
        available = max((state * is_available).sum(), 1e-12)
        gain = seeking * (state * accepting).sum() + accepting * (state * seeking).sum()
        gain *= match / available
        if not (formed := (state * gain).sum()):
            break
        concurrent, active = (state * gain)[1:].sum() / formed, (state * gain)[:, 1].sum() / formed
        duration = _of_a_pair(concurrent) @ durations * (_of_a_pair(active) @ cell.duration_factors)
        odds = np.cumprod(gain[..., :-1] * duration / held[1:], axis=-1)
        odds = np.concatenate([np.ones_like(men), odds], axis=-1)
        state = (state + men * odds / odds.sum(axis=-1, keepdims=True)) / 2
    return Turnover(float(available * rates.max()), formed / 2, float((state * held).sum()))


def _normalised(weights: tuple[float, ...]) -> np.ndarray:
    return np.array(weights) / sum(weights)


def _of_a_pair(probability: float) -> np.ndarray:
    """The probabilities that none, one and both of two men have some trait."""
    return np.array([(1 - probability) ** 2, 2 * probability * (1 - probability), probability**2])


def check_workload(cell: NetworkCell) -> None:
    years = cell.accrual + cell.follow_up
    if (man_years := cell.population * years) > MAX_MAN_YEARS:
        raise CellError(
            f"population × (accrual + follow_up) is {man_years:,.0f} years, above the limit of "
            f"{MAX_MAN_YEARS:,}."
        )
    turnover = expected_turnover(PartnershipParameters.of(cell))
    # The burn-in keeps a year of partnerships at a time.
    formed = cell.population * turnover.partnerships * max(years, min(cell.burn_in, 1))
    if formed > MAX_EXPECTED_PARTNERSHIPS:
        raise CellError(
            f"about {formed:.2g} partnerships would form, and the limit is "
            f"{MAX_EXPECTED_PARTNERSHIPS:,}. Lower population or follow_up."
        )
    events = _events_in_a_trial(cell) + cell.population * cell.burn_in * turnover.attempts
    if events > MAX_EVENTS:
        raise CellError(
            f"there would be about {events:.2g} attempts to find a partner and episodes of sex, "
            f"and the limit is {MAX_EVENTS:,}. Lower population, burn_in or follow_up."
        )


def _events_in_a_trial(cell: NetworkCell) -> float:
    """Episodes are simulated in discordant partnerships only, which are taken to be a quarter."""
    turnover = expected_turnover(PartnershipParameters.of(cell))
    episodes = turnover.partners / 8 / (np.mean(cell.episode_gaps) * np.mean(cell.gap_factors))
    return cell.population * (cell.accrual + cell.follow_up) * float(turnover.attempts + episodes)


def seconds_a_trial(cell: NetworkCell) -> float:
    formed_a_year = cell.population * expected_turnover(PartnershipParameters.of(cell)).partnerships
    formed = formed_a_year * (cell.accrual + cell.follow_up)
    return 3e-4 + 1.2e-8 * _events_in_a_trial(cell) + 1.5e-7 * formed
