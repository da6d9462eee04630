"""Event-driven and group-sequential designs: the parameters that decide when a trial stops."""

import itertools

from vaxcube.core.kinds import Count, Label, ListOf
from vaxcube.parameters import Cell, CellError, Parameter
from vaxcube.text import show

MAX_LOOKS = 50
_CASES = Count(ge=1, le=10_000_000)

MONITORING = (
    Parameter("target_cases", _CASES, None, "The analysis is cut when this many cases are found"),
    Parameter(
        "looks",
        ListOf(_CASES, most=MAX_LOOKS),
        (),
        "Case counts at which the trial is analysed and may stop; the last is the target",
    ),
    Parameter(
        "spending",
        Label("obrien_fleming", "pocock"),
        None,
        "How alpha is spent over the looks, unless success_cases sets the bounds",
        unset="obrien_fleming",
    ),
    Parameter(
        "success_cases",
        ListOf(Count(ge=-1, le=10_000_000), most=MAX_LOOKS),
        (),
        "For each look, the most vaccine cases that stop the trial for success; -1 for none",
    ),
    Parameter(
        "futility_cases",
        ListOf(_CASES, most=MAX_LOOKS),
        (),
        "For the first looks, the fewest vaccine cases that stop the trial for futility",
    ),
)


def looks_of(cell: Cell) -> tuple[int, ...]:
    """Empty for a trial that runs to the end of follow-up."""
    return cell.get("looks") or ((cell["target_cases"],) if cell.get("target_cases") else ())


def check_monitoring(cell: Cell) -> None:
    looks = looks_of(cell)
    if any(early >= late for early, late in itertools.pairwise(looks)):
        raise CellError(f"looks ({show(looks)}) must be case counts that rise.")
    if cell["target_cases"] and cell["target_cases"] != looks[-1]:
        raise CellError(
            f"the last of looks ({looks[-1]}) is the target, but target_cases is "
            f"{cell['target_cases']}. Leave target_cases out."
        )
    if cell["spending"] and not looks:
        raise CellError("spending needs looks, the case counts over which alpha is spent.")
    if cell["success_cases"] or cell["futility_cases"]:
        _check_counts(cell, looks)


def _check_counts(cell: Cell, looks: tuple[int, ...]) -> None:
    success, futility = cell["success_cases"], cell["futility_cases"]
    if cell["spending"]:
        raise CellError("the bounds come from spending or from success_cases, not from both.")
    if len(success) != len(looks) or not success or len(futility) > len(looks):
        raise CellError(
            f"success_cases needs one count for each of the {len(looks)} looks, and "
            f"futility_cases at most one; they have {len(success)} and {len(futility)}."
        )
    for place, (look, most) in enumerate(zip(looks, success, strict=True)):
        if most >= look:
            raise CellError(f"success_cases ({most}) must be fewer than its look's {look} cases.")
        if place < len(futility) and futility[place] <= most:
            raise CellError(
                f"futility_cases ({futility[place]}) must be above success_cases ({most}) "
                f"at the look at {look} cases."
            )
