"""What a cell's marks and marker come to: proportions, efficacies, rules and truths."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from vaxcube.core.effects import (
    EFFICACY,
    MARKER_IN_CONTROLS,
    MARKER_IN_VACCINEES,
    MARKER_INTERACTION,
    SIEVE_EFFECT,
    Effect,
)
from vaxcube.core.parameters import CellError
from vaxcube.design.parameters import check_efficacy, check_vaccine
from vaxcube.kernels.cohort.exposure import marker_groups, risk_of
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.text import count, show, show_briefly

Rows = list[list[float]]


def mark_count(cell: CohortCell) -> int:
    """0 for a cell without marks."""
    return len(_stated_proportions(cell)[0]) if cell.mark_shares else len(cell.efficacy_by_mark)


def is_plain(cell: CohortCell) -> bool:
    return not (cell.mark_shares or cell.efficacy_by_mark or cell.marker_share)


def _stated_proportions(cell: CohortCell) -> Sequence[Sequence[float]]:
    stated: Any = cell.mark_shares or (1.0,) * max(len(cell.efficacy_by_mark), 1)
    return stated if isinstance(stated[0], tuple) else [stated]


def proportions_by_class(cell: CohortCell) -> Rows:
    """[risk class, mark]. One row stands for every class, and one column for no marks."""
    rows = [(row, math.fsum(row)) for row in _stated_proportions(cell)]
    return [[proportion / total for proportion in row] for row, total in rows]


def _overall_proportions(cell: CohortCell) -> list[float]:
    """Each mark's proportion of the hazard at entry."""
    rows = proportions_by_class(cell)
    if len(rows) == 1:
        return rows[0]
    weights = risk_of(cell).exposures_by_class()
    return [_mean(column, weights) for column in zip(*rows, strict=True)]


def _mean(values: Sequence[float], weights: Sequence[float]) -> float:
    """For weights that sum to 1. Values that are all the same give exactly that value."""
    pairs = [(value, weight) for value, weight in zip(values, weights, strict=True) if weight]
    first = pairs[0][0]
    return first + math.fsum(weight * (value - first) for value, weight in pairs)


def _protected(cell: CohortCell) -> list[float]:
    chosen = set(cell.protected_marks)
    return [float(mark in chosen) for mark in range(mark_count(cell))]


def efficacies(cell: CohortCell) -> Rows:
    """[marker group, mark]: the mean reduction in risk per exposure at the peak of protection."""
    marks, carriers = max(mark_count(cell), 1), cell.marker_efficacy
    if cell.mode == "some_or_none":
        pattern = _protected(cell)
        others = [cell.stated_take * protected for protected in pattern]
        if carriers and cell.marker_share:
            carriers = min(carriers / _mean(pattern, _overall_proportions(cell)), 1.0)
    else:
        pattern, others = (
            [1.0] * marks,
            list(cell.efficacy_by_mark or [cell.efficacy] * marks),
        )
    if not cell.marker_share:
        return [others]
    return [others, others if carriers is None else [carriers * part for part in pattern]]


def truths(cell: CohortCell) -> dict[Effect, float]:
    """Relative risks per exposure are weighted by the hazard at entry."""
    if is_plain(cell):
        return {EFFICACY: cell.efficacy}
    table, proportions = efficacies(cell), _overall_proportions(cell)
    weights = [group.proportion * group.factor for group in marker_groups(cell)]
    by_marker = [_mean(row, proportions) for row in table]
    found = {EFFICACY: _mean(by_marker, weights)}
    if len(proportions) > 1:
        first, second = (_mean([row[mark] for row in table], weights) for mark in (0, 1))
        found[SIEVE_EFFECT] = _log_ratio(1 - second, 1 - first)
    if cell.marker_share:
        interaction = _log_ratio(1 - by_marker[1], 1 - by_marker[0])
        found[MARKER_INTERACTION] = interaction
        found[MARKER_IN_CONTROLS] = of_risk = _log_ratio(cell.marker_risk, 1.0)
        found[MARKER_IN_VACCINEES] = of_risk + interaction
    return found


def _log_ratio(above: float, below: float) -> float:
    """Risks that are the same, to within rounding, do not differ even if both are 0."""
    if math.isclose(above, below, rel_tol=1e-14):
        return 0.0
    if above > 0 and below > 0:
        return math.log(above) - math.log(below)
    return math.copysign(math.inf, above - below)


def check_marks(cell: CohortCell) -> None:
    """This stands in for `check_vaccine`."""
    if cell.replacement_bias and not mark_count(cell):
        raise CellError("replacement_bias needs marks: give mark_shares or efficacy_by_mark.")
    if cell.marker_share == 1 and not cell.marker_risk:
        raise CellError("marker_share 1 with marker_risk 0 leaves nobody at risk.")
    if cell.mark_shares:
        _check_proportions(cell)
    if cell.mode == "some_or_none" and mark_count(cell):
        _check_protected(cell)
        return
    for efficacy in dict.fromkeys(cell.efficacy_by_mark):
        check_efficacy(replace(cell, efficacy=efficacy), "efficacy_by_mark")
    if not cell.efficacy_by_mark:
        check_vaccine(cell)
    if cell.marker_share and cell.marker_efficacy is not None:
        check_efficacy(replace(cell, efficacy=cell.marker_efficacy), "marker_efficacy")


def _check_proportions(cell: CohortCell) -> None:
    marks, lists = mark_count(cell), len(_stated_proportions(cell))
    if len(cell.efficacy_by_mark) not in (0, marks):
        raise CellError(
            f"efficacy_by_mark ({show_briefly(cell.efficacy_by_mark)}) needs a value for each "
            f"of the {count(marks, 'mark')} in mark_shares."
        )
    classes = 2 if cell.risk == "two_point" else 4 if risk_of(cell).variance else 1
    if lists not in (1, classes):
        wanted = f"one list, or {classes}: one for each risk class, lowest first"
        if classes == 1:
            wanted = "one list, as everyone's risk is the same"
        raise CellError(f"mark_shares has {lists} lists, but {cell.risk} risk takes {wanted}.")


def _check_protected(cell: CohortCell) -> None:
    marks, protected, carriers = mark_count(cell), cell.protected_marks, cell.marker_efficacy
    if max(protected, default=0) >= marks or len(set(protected)) < len(protected):
        raise CellError(
            f"protected_marks ({show_briefly(protected)}) must be different marks from 0 to "
            f"{marks - 1}."
        )
    if cell.marker_share and carriers is not None:
        most = _mean(_protected(cell), _overall_proportions(cell))
        if not 0 <= carriers <= most * (1 + 1e-12):
            raise CellError(
                f"marker_efficacy ({show(carriers)}) must be from 0 to {most:.4g} when mode is "
                "some_or_none: that is the protected_marks' proportion of exposures."
            )
