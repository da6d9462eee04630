"""The notes and warnings that go with a trial's estimates, so that they are not misread."""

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
from vaxcube.io.follow_up import per_year
from vaxcube.io.options import option
from vaxcube.io.reading import TrialData
from vaxcube.text import listing, printable, show, show_label

#: These estimate efficacy at a given time, so they need to know the data's unit of time.
NEED_TIME_UNIT = ("hare", "heft")
_OPTION_FOR_DATA = {STRATA: "strata", VISITS: "id", MARKS: "mark", MARKER: "marker"}
_LONGEST_YEARS = 50


def why_not_applicable(estimator: Chosen, trial: TrialData) -> str:
    """Return why an estimator does not apply to the trial, or "" if it does."""
    for kind in sorted(estimator.needs - trial.observed):
        is_offered = kind in _OPTION_FOR_DATA and not trial.parameters
        return f"it needs {kind}" + (f" ({option(_OPTION_FOR_DATA[kind])})" if is_offered else "")
    if len(trial.term_names) > 1 and COVARIATES not in estimator.uses:
        return "it cannot adjust for covariates"
    return ""


def check_evaluation_time(trial: TrialData, typed: Any) -> None:
    """Refuse or warn of an `evaluation_time` that was probably meant in the table's unit.

    A number without a unit is in years, which a user whose table is in days may not expect.
    """
    if typed is None or isinstance(typed, str) or trial.unit in (None, "years"):
        return
    given, meant = (option("evaluation_time", x) for x in (typed, f"{typed:g} {trial.unit}"))
    if typed > _longest_follow_up(trial):
        raise StudyError(f"{given} is in years, and after all follow-up. Did you mean {meant}?")
    if typed >= 1:
        trial.notes.warn(f"{given} is in years. For {trial.unit}, say {meant}.")


def add_cautions(
    trial: TrialData, chosen: Sequence[Chosen], results: Mapping[str, Result], settings: Values
) -> None:
    """Add to the trial's notes what a reader needs to know about these results."""
    ran = [e for e in chosen if results[e.name].status != Status.NOT_APPLICABLE]
    for estimator in chosen:
        if reason := why_not_applicable(estimator, trial):
            trial.notes.add(f"{estimator.name} does not apply: {reason}.")
    _note_unused_options(trial, chosen)
    _note_covariates(trial, ran, results)
    _note_evaluation_time(trial, [e.name for e in ran if e.name in NEED_TIME_UNIT], settings)
    _note_monitoring(trial, settings)


def _longest_follow_up(trial: TrialData) -> float:
    return float(trial.record.first_event_process().stop.max(initial=0))


def _note_unused_options(trial: TrialData, chosen: Sequence[Chosen]) -> None:
    options, notes = trial.options, trial.notes
    for used, given in ((STRATA, options.strata), (OFFSET, options.offset or options.exposure)):
        users = [estimator.name for estimator in chosen if used in estimator.uses]
        if given and not users:
            known = listing(name for name, other in ESTIMATORS.items() if used in other.uses)
            notes.warn(f"None of these estimators uses the {used}; {known} do.")
        elif given and len(users) < len(chosen):
            notes.add(f"The other estimators ignore the {used}; these do not: {listing(users)}.")


def _note_covariates(
    trial: TrialData, ran: Sequence[Chosen], results: Mapping[str, Result]
) -> None:
    if len(trial.term_names) == 1:
        return
    options, notes = trial.options, trial.notes
    notes.add(f"Adjusted for: {listing(map(printable, trial.term_names[1:]), 20)}.")
    if options.interactions:
        places = (
            f"{x} = {show_label(options.at.get(x, 'its mean'))}" for x in options.interactions
        )
        notes.add(f"Efficacy is for {listing(places)}; change that with {option('at')}.")
    if exact := [e.name for e in ran if results[e.name].status == Status.BOUNDARY]:
        notes.warn(f"At a boundary the exact test does not adjust: {listing(exact, 20)}.")
    if own := [estimator.name for estimator in ran if not isinstance(estimator, Estimator)]:
        notes.warn(f"{listing(own)} adjusts only if it uses the terms in trial.episodes.")


def _note_evaluation_time(
    trial: TrialData, time_dependent: Sequence[str], settings: Values
) -> None:
    if not time_dependent:
        return
    years, unit, names = settings["evaluation_time"], trial.unit, " and ".join(time_dependent)
    also = f" ({years * per_year(unit):.4g} {unit})" if unit not in (None, "years") else ""
    trial.notes.add(
        f"For {names}, efficacy is read {years:.4g} years{also} after entry; change that with "
        f"{option('evaluation_time')}."
    )
    warn_if_unit_unknown(trial, names)


def warn_if_unit_unknown(trial: TrialData, names: str) -> None:
    """Warn if times were taken as years although their column's name or size suggests not."""
    by_name = re.search("day|week|month", str(trial.options.time), re.IGNORECASE)
    if trial.unit is None and (by_name or _longest_follow_up(trial) > _LONGEST_YEARS):
        trial.notes.warn(
            f"The times were taken as years, which they may not be. The result of {names} depends "
            f"on that: say, for example, {option('time_unit', 'days')}."
        )


def _note_monitoring(trial: TrialData, settings: Values) -> None:
    if trial.record.decision is None:
        return
    trial.notes.warn(
        "This trial was monitored. For efficacy, `reject` is the decision at its own stopping "
        "boundaries. The p-values and confidence intervals ignore the interim analyses, and "
        "stopping early exaggerates an estimate."
    )
    for name in ("alpha", "null_efficacy"):
        if settings[name] != (planned := trial.parameters[name]):
            trial.notes.warn(f"That decision was made with {name} = {show(planned)}.")
