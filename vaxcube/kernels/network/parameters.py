"""The network's own parameters, by process."""

from dataclasses import dataclass

from vaxcube.core.kinds import DAYS_A_YEAR, Count, Fraction, Label, ListOf, Number, Time
from vaxcube.core.parameters import Parameters, parameter
from vaxcube.design.parameters import MAX_PARTICIPANTS, TimedCell
from vaxcube.kernels.partners import PartnerParameters

MAX_LIMIT = 5
_PROBABILITY, _WEIGHT, _FACTOR = Fraction(ge=0, le=1), Number(ge=0, le=1e9), Number(ge=0.1, le=10)
_WAIT = Time(ge=0.002, le=1000)


def _days(*days: float) -> tuple[float, ...]:
    return tuple(day / DAYS_A_YEAR for day in days)


@dataclass(frozen=True)
class PartnershipParameters(Parameters):
    """How partnerships form and end. The burn-in depends on these alone."""

    population: int = parameter(Count(ge=10, le=1_000_000), 4400, "Men; nobody joins them")
    limit_shares: tuple[float, ...] = parameter(
        ListOf(_WEIGHT, MAX_LIMIT),
        (0.75, 0.25, 0.0, 0.0, 0.0),
        "Relative numbers of men who have at most 1, 2, ... 5 partners at once",
    )
    high_activity_share: float = parameter(
        _PROBABILITY, 0.5, "Proportion of men whose activity is high"
    )
    preference_shares: tuple[float, ...] = parameter(
        ListOf(_WEIGHT, 3),
        (0.35, 0.35, 0.3),
        "Relative numbers who prefer insertive anal, receptive anal and oral sex",
    )
    monogamous_wait: float = parameter(
        _WAIT, 60 / DAYS_A_YEAR, "Mean wait until a single man with a limit of 1 seeks a partner"
    )
    concurrent_waits: tuple[float, ...] = parameter(
        ListOf(_WAIT, MAX_LIMIT),
        _days(8, 16, 24, 32, 40),
        "The same for a man with a higher limit, by his 0, 1, ... 4 partners; calibrated",
    )
    wait_factors: tuple[float, ...] = parameter(
        ListOf(_FACTOR, 2), (1.25, 0.75), "Factor on those waits for low and for high activity"
    )
    acceptance: tuple[float, ...] = parameter(
        ListOf(_PROBABILITY, MAX_LIMIT),
        (0.9, 1.0, 1.0, 1.0, 1.0),
        "Probability that a candidate who may take 1, 2, ... 5 more partners does not decline",
    )
    preference_match: tuple[tuple[float, ...], ...] = parameter(
        ListOf(ListOf(_PROBABILITY, 3), 3),
        ((0.5, 1.0, 0.8), (1.0, 0.5, 0.8), (0.8, 0.8, 1.0)),
        "Probability that preferences match: a row for the seeker's, a column for the candidate's",
    )
    mixing: float = parameter(
        Number(gt=0, le=1e6),
        1.0,
        "Unlike activity is accepted with probability 1 / mixing; below 1, like activity with "
        "probability mixing",
    )
    partnership_durations: tuple[float, ...] = parameter(
        ListOf(_WAIT, 5), _days(2, 6, 30, 180, 800), "Mean duration of each kind of partnership"
    )
    duration_weights: tuple[tuple[float, ...], ...] = parameter(
        ListOf(ListOf(_WEIGHT, 5), 3),
        (
            (0.25, 0.15, 0.2, 0.295, 0.105),
            (0.25, 0.2, 0.25, 0.27, 0.03),
            (0.3, 0.25, 0.25, 0.2, 0.0),
        ),
        "Weights of those kinds. Rows: both men have a limit of 1; one has; neither has",
    )
    duration_factors: tuple[float, ...] = parameter(
        ListOf(_FACTOR, 3),
        (1.25, 1.0, 0.75),
        "Factor on the duration when 0, 1 or 2 of the pair have high activity",
    )
    burn_in: float = parameter(
        Time(ge=0, le=100), 15.0, "How long partnerships form and end before anyone is infected"
    )


@dataclass(frozen=True)
class TransmissionParameters(Parameters):
    episode_gaps: tuple[float, ...] = parameter(
        ListOf(Time(ge=0.001, le=100), 3),
        _days(4, 4, 4),
        "Mean time between episodes of sex, by preference; a pair has the mean of its two",
    )
    gap_factors: tuple[float, ...] = parameter(
        ListOf(_FACTOR, 3),
        (1.25, 1.0, 0.75),
        "Factor on that time when 0, 1 or 2 of the pair have high activity",
    )
    role_weights: tuple[tuple[float, ...], ...] = parameter(
        ListOf(ListOf(_WEIGHT, 4), 3),
        ((0.7, 0.1, 0.1, 0.1), (0.1, 0.7, 0.1, 0.1), (0.05, 0.05, 0.45, 0.45)),
        "Either man chooses an episode's act. By his preference, the weights of his being "
        "insertive anal, receptive anal, insertive oral and receptive oral",
    )
    second_contact: float = parameter(
        _PROBABILITY, 0.25, "Probability of a second contact in an episode, roles swapped"
    )
    contact_transmission: float = parameter(
        _PROBABILITY,
        0.0028,
        "Probability that a contact infects, before the factors for role and stage; calibrated",
    )
    role_factors: tuple[float, ...] = parameter(
        ListOf(_WEIGHT, 4),
        (0.1, 1.0, 0.004, 0.04),
        "Factor on it by the uninfected man's role, in the order of role_weights",
    )
    stage_factors: tuple[float, ...] = parameter(
        ListOf(_WEIGHT, 3), (60.0, 1.0, 8.0), "Factor on it by the source's stage"
    )
    stage_durations: tuple[float, ...] = parameter(
        ListOf(Time(ge=0.01, le=1000), 3),
        (2 / 12, 8.0, 2.0),
        "Mean time in each stage of infection before death",
    )
    infected: int = parameter(Count(ge=0, le=1_000_000), 400, "Men infected when the trial opens")
    stage_shares: tuple[float, ...] = parameter(
        ListOf(_WEIGHT, 3), (0.08, 0.76, 0.16), "Relative numbers of them in each stage"
    )


@dataclass(frozen=True)
class TracingParameters(Parameters):
    tracing_rule: str = parameter(
        Label("timing", "exact"),
        "timing",
        "Judge a case's exposures from dates and related viruses, or from the true infections",
        planned=True,
    )
    traced_share: float = parameter(
        _PROBABILITY, 1.0, "Probability that a partnership of a case is traced"
    )
    linkage_error: float = parameter(
        _PROBABILITY,
        0.0,
        "Probability that related viruses are typed as unrelated, and the reverse (timing)",
    )
    recall_error: float = parameter(
        Time(ge=0, le=100),
        0.0,
        "Standard deviation of the error in the dates that a case reports (timing)",
    )


@dataclass(frozen=True)
class NetworkCell(
    TimedCell, PartnerParameters, TracingParameters, PartnershipParameters, TransmissionParameters
):
    participants: int = parameter(
        Count(ge=2, le=MAX_PARTICIPANTS), 600, "People to enrol", planned=True
    )
    enrolment_profile: tuple[tuple[float, ...], ...] | None = parameter(
        ListOf(ListOf(_PROBABILITY, MAX_LIMIT), 2),
        None,
        "Proportions of participants sought with each limit, in a row for low and one for high "
        "activity; the rest are taken at random",
        planned=True,
    )
