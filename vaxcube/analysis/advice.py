"""What a reader must know for the estimators' numbers not to mislead."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from vaxcube.core.parameters import Values
from vaxcube.core.record import MARKER, MARKS, STRATA, VISITS
from vaxcube.core.results import Result, Status
from vaxcube.errors import StudyError
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.chosen import Chosen
from vaxcube.estimators.estimator import COVARIATES, OFFSET, Estimator
from vaxcube.io.reading import Reading
from vaxcube.io.spelling import option
from vaxcube.io.timeline import per_year
from vaxcube.text import listing, printable, show, show_label

#: They read the efficacy at a time in years.
NEED_A_UNIT = ("hare", "heft")
_GIVEN_BY = {STRATA: "strata", VISITS: "id", MARKS: "mark", MARKER: "marker"}
_LONGEST_YEARS = 50


def why_not(estimator: Chosen, reading: Reading) -> str:
    """Why an estimator does not apply; empty if it does."""
    for kind in sorted(estimator.needs - reading.observed):
        is_offered = kind in _GIVEN_BY and not reading.parameters
        return f"it needs {kind}" + (f" ({option(_GIVEN_BY[kind])})" if is_offered else "")
    if len(reading.term_names) > 1 and COVARIATES not in estimator.uses:
        return "it cannot adjust for covariates"
    return ""


def check_evaluation_time(reading: Reading, typed: Any) -> None:
    """A bare number is years, which someone whose table counts days may not expect."""
    if typed is None or isinstance(typed, str) or reading.unit in (None, "years"):
        return
    given, meant = (option("evaluation_time", x) for x in (typed, f"{typed:g} {reading.unit}"))
    if typed > _follow_up(reading):
        raise StudyError(f"{given} is in years, and after all follow-up. Did you mean {meant}?")
    if typed >= 1:
        reading.notes.warn(f"{given} is in years. For {reading.unit}, say {meant}.")


def advise(
    reading: Reading, chosen: Sequence[Chosen], results: Mapping[str, Result], settings: Values
) -> None:
    ran = [e for e in chosen if results[e.name].status != Status.NOT_APPLICABLE]
    for estimator in chosen:
        if reason := why_not(estimator, reading):
            reading.notes.say(f"{estimator.name} does not apply: {reason}.")
    _of_options(reading, chosen)
    _of_covariates(reading, ran, results)
    _of_the_unit(reading, [e.name for e in ran if e.name in NEED_A_UNIT], settings)
    _of_looks(reading, settings)


def _follow_up(reading: Reading) -> float:
    return float(reading.record.first_event_process().stop.max(initial=0))


def _of_options(reading: Reading, chosen: Sequence[Chosen]) -> None:
    layout, notes = reading.layout, reading.notes
    for used, given in ((STRATA, layout.strata), (OFFSET, layout.offset or layout.exposure)):
        users = [estimator.name for estimator in chosen if used in estimator.uses]
        if given and not users:
            known = listing(name for name, other in ESTIMATORS.items() if used in other.uses)
            notes.warn(f"None of these estimators uses the {used}; {known} do.")
        elif given and len(users) < len(chosen):
            notes.say(f"The other estimators ignore the {used}; these do not: {listing(users)}.")


def _of_covariates(reading: Reading, ran: Sequence[Chosen], results: Mapping[str, Result]) -> None:
    if len(reading.term_names) == 1:
        return
    layout, notes = reading.layout, reading.notes
    notes.say(f"Adjusted for: {listing(map(printable, reading.term_names[1:]), 20)}.")
    if layout.interactions:
        places = (f"{x} = {show_label(layout.at.get(x, 'its mean'))}" for x in layout.interactions)
        notes.say(f"Efficacy is for {listing(places)}; change that with {option('at')}.")
    if exact := [e.name for e in ran if results[e.name].status == Status.BOUNDARY]:
        notes.warn(f"At a boundary the exact test does not adjust: {listing(exact, 20)}.")
    if own := [estimator.name for estimator in ran if not isinstance(estimator, Estimator)]:
        notes.warn(f"{listing(own)} adjusts only if it uses the terms in trial.episodes.")


def _of_the_unit(reading: Reading, needy: Sequence[str], settings: Values) -> None:
    if not needy:
        return
    years, unit, names = settings["evaluation_time"], reading.unit, " and ".join(needy)
    also = f" ({years * per_year(unit):.4g} {unit})" if unit not in (None, "years") else ""
    reading.notes.say(
        f"For {names}, efficacy is read {years:.4g} years{also} after entry; change that with "
        f"{option('evaluation_time')}."
    )
    doubt_the_unit(reading, names)


def doubt_the_unit(reading: Reading, names: str) -> None:
    by_name = re.search("day|week|month", str(reading.layout.time), re.IGNORECASE)
    if reading.unit is None and (by_name or _follow_up(reading) > _LONGEST_YEARS):
        reading.notes.warn(
            f"The times were taken as years, which they may not be. The result of {names} depends "
            f"on that: say, for example, {option('time_unit', 'days')}."
        )


def _of_looks(reading: Reading, settings: Values) -> None:
    if reading.record.decision is None:
        return
    reading.notes.warn(
        "This trial was monitored. For efficacy, `reject` is its own decision at its bounds. The "
        "p-values and intervals ignore the looks, and stopping early exaggerates an estimate."
    )
    for name in ("alpha", "null_efficacy"):
        if settings[name] != (planned := reading.parameters[name]):
            reading.notes.warn(f"That decision was made with {name} = {show(planned)}.")
