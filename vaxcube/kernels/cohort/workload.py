"""How much work a cohort trial takes, which sizes its tasks and refuses one that is too long."""

import math

import numpy as np

from vaxcube.core.parameters import CellError
from vaxcube.design.parameters import looks_of
from vaxcube.design.protection import degrees_by_quantile, waning_rate
from vaxcube.kernels.cohort.exposure import incidence_of, marker_groups, mean_exposures
from vaxcube.kernels.cohort.marks import efficacies, is_plain, proportions_by_class
from vaxcube.kernels.cohort.parameters import CohortCell

#: What one trial may expect: episodes if they recur, and otherwise exposures that are blocked.
MAX_EPISODES = 3_000_000
MAX_BLOCKED_EXPOSURES = 1_000_000_000
#: With fewer exposures than this in a trial, those that are blocked are not worth estimating.
_FEW_EXPOSURES = 1_000_000
_QUANTILES = (np.arange(1024) + 0.5) / 1024


def check_workload(cell: CohortCell) -> None:
    if cell.recurrent:
        episodes = cell.participants * mean_exposures(cell) * _highest_susceptibility(cell)
        if episodes > MAX_EPISODES:
            raise CellError(
                f"participants × incidence × follow_up comes to {episodes:,.0f} episodes a trial; "
                f"the limit is {MAX_EPISODES:,}."
            )
    elif (blocked := _blocked_exposures(cell)) > MAX_BLOCKED_EXPOSURES:
        raise CellError(
            f"the incidence is so high, and protection so nearly complete, that a trial may have "
            f"{blocked:.2g} exposures that do not infect. Each is simulated, and the limit is "
            f"{MAX_BLOCKED_EXPOSURES:,}. Lower the incidence, follow_up or participants."
        )


def seconds_a_trial(cell: CohortCell) -> float:
    each, looks = mean_exposures(cell), looks_of(cell)
    exposures = cell.participants * (each if cell.recurrent else min(each, 1))
    dropouts = cell.participants * min(cell.dropout * cell.follow_up, 1)
    simulated = min(2 * looks[-1] / exposures, 1) if looks and exposures else 1
    listed = simulated * (exposures + dropouts)
    marking = 0.0 if is_plain(cell) else 2e-9 * cell.participants + 6e-8 * listed
    blocked = 0.0 if cell.recurrent else 2e-8 * simulated * _blocked_exposures(cell)
    return 2e-6 + (4e-8 + 2e-8 * len(looks)) * listed + marking + blocked


def _highest_susceptibility(cell: CohortCell) -> float:
    return max(1, 1 - min(map(min, efficacies(cell))))


def _blocked_exposures(cell: CohortCell) -> float:
    """Roughly the most that vaccinees can expect before their first infections.

    The kernel skips the exposures of someone whose protection is complete and constant. Anyone
    else has about one over their probability of infection, unless follow-up ends first.
    """
    highest = _highest_susceptibility(cell)
    each = mean_exposures(cell) * highest
    if each < 10 or cell.participants * each < _FEW_EXPOSURES:
        return 0.0
    _, degrees = degrees_by_quantile(cell, efficacies(cell), _QUANTILES)
    susceptibility = (1 - degrees) / highest  # [carrier, mark, quantile]
    lowest = np.where(susceptibility > 0, susceptibility, np.inf).min(axis=(0, 1))
    if degrees.shape[1] > 1 and cell.replacement_bias < 1:
        # Only the rarest mark may infect, and a blocked mark may be repeated many times.
        rarest = min(p for row in proportions_by_class(cell) for p in row if p)
        lowest = np.minimum(lowest, 1 / highest) * rarest * (1 - cell.replacement_bias)
    blocked = 1 / lowest
    if cell.waning_shape == "gradual" and (waning := waning_rate(cell)):
        # Protection that wanes is never complete. Susceptibility grows at first as waning × time.
        multiplier = max([1.0, *(multiplier for _, multiplier in cell.incidence_curve)])
        rate = incidence_of(cell) * multiplier * max(group.factor for group in marker_groups(cell))
        blocked = np.where((susceptibility > 0).all(axis=(0, 1)), blocked, np.inf)
        blocked = np.minimum(blocked, highest * (1 + math.sqrt(2 * rate / waning)))
    return cell.participants * cell.allocation * float(np.minimum(blocked, each).mean())
