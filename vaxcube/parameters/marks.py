"""Types of pathogen, and a baseline marker of people: the parameters of sieve and correlates."""

import math
from typing import Any

from vaxcube.core.kinds import Count, Fraction, Kind, ListOf, Number, plain
from vaxcube.parameters import Parameter
from vaxcube.parameters.vaccine import EFFICACY
from vaxcube.text import show_briefly

MAX_MARKS = 1000
#: Shares may miss 1 by this much, so that 0.333 will do for a third.
_ROUNDING = 0.0011
_SHARES = ListOf(Fraction(ge=0, le=1), most=MAX_MARKS)


class Shares(Kind):
    """Shares that sum to 1, or a list of such lists."""

    depth = 2

    @property
    def rule(self) -> str:
        return (
            f"a list of up to {MAX_MARKS:,} shares that sum to 1, or one such for each risk class"
        )

    def parse(self, value: Any) -> tuple[Any, ...]:
        items = plain(value)
        if not isinstance(items, list | tuple) or len(items) > MAX_MARKS:
            raise self.refusal(value)
        if not any(isinstance(plain(item), list | tuple) for item in items):
            return _summing_to_one(items) if items else ()
        lists = []
        for place, item in enumerate(items, start=1):
            try:
                lists.append(_summing_to_one(item))
            except ValueError as error:
                raise ValueError(f"list {place}: {error}") from None
        if len(set(map(len, lists))) > 1:
            raise self.refusal(value, "Each list needs a share for every mark.")
        return tuple(lists)


def _summing_to_one(value: Any) -> tuple[float, ...]:
    shares = _SHARES.parse(value)
    if abs(math.fsum(shares) - 1) > _ROUNDING:
        raise ValueError(
            f"must sum to 1, but {show_briefly(shares)} sums to {math.fsum(shares):g}."
        )
    return shares


MARK_PARAMETERS = (
    Parameter(
        "mark_shares",
        Shares(),
        (),
        "Share of exposures with each mark (pathogen type); by risk class, the lowest comes first",
    ),
    Parameter(
        "efficacy_by_mark",
        ListOf(EFFICACY, most=MAX_MARKS),
        (),
        "Efficacy against each mark, in place of efficacy; without mark_shares they are equal",
    ),
    Parameter(
        "protected_marks",
        ListOf(Count(ge=0, lt=MAX_MARKS), most=MAX_MARKS),
        (0,),
        "The marks, numbered from 0, against which responders are protected (some_or_none)",
    ),
    Parameter(
        "replacement_bias",
        Fraction(ge=0, le=1),
        0.0,
        "Chance that the exposure after a blocked one repeats its mark; otherwise it is drawn anew",
    ),
)

MARKER_PARAMETERS = (
    Parameter("marker_share", Fraction(ge=0, le=1), 0.0, "Share who carry a baseline marker"),
    Parameter(
        "marker_risk",
        Number(ge=0, le=1e6),
        1.0,
        "Carriers' hazard relative to the others', in both arms; the mean stays the same",
    ),
    Parameter(
        "marker_efficacy",
        EFFICACY,
        None,
        "Efficacy among carriers",
        unset="the same as among the others",
    ),
)
