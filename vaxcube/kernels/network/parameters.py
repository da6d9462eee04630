"""The network's own parameters, by process."""

from vaxcube.core.kinds import DAYS_A_YEAR, Count, Fraction, Label, ListOf, Number, Time
from vaxcube.parameters import Parameter

MAX_LIMIT = 5
_CHANCE, _WEIGHT, _FACTOR = Fraction(ge=0, le=1), Number(ge=0, le=1e9), Number(ge=0.1, le=10)
_WAIT = Time(ge=0.002, le=1000)


def _days(*days: float) -> tuple[float, ...]:
    return tuple(day / DAYS_A_YEAR for day in days)


#: All that the burn-in depends on.
PARTNERSHIPS = (
    Parameter("population", Count(ge=10, le=1_000_000), 4400, "Men; nobody joins them"),
    Parameter(
        "limit_shares",
        ListOf(_WEIGHT, MAX_LIMIT),
        (0.75, 0.25, 0.0, 0.0, 0.0),
        "Relative numbers of men who have at most 1, 2, ... 5 partners at once",
    ),
    Parameter("high_activity_share", _CHANCE, 0.5, "Share of men whose activity is high"),
    Parameter(
        "preference_shares",
        ListOf(_WEIGHT, 3),
        (0.35, 0.35, 0.3),
        "Relative numbers who prefer insertive anal, receptive anal and oral sex",
    ),
    Parameter(
        "monogamous_wait",
        _WAIT,
        60 / DAYS_A_YEAR,
        "Mean wait until a single man with a limit of 1 seeks a partner",
    ),
    Parameter(
        "concurrent_waits",
        ListOf(_WAIT, MAX_LIMIT),
        _days(8, 16, 24, 32, 40),
        "The same for a man with a higher limit, by his 0, 1, ... 4 partners; calibrated",
    ),
    Parameter(
        "wait_factors",
        ListOf(_FACTOR, 2),
        (1.25, 0.75),
        "Factor on those waits for low and for high activity",
    ),
    Parameter(
        "acceptance",
        ListOf(_CHANCE, MAX_LIMIT),
        (0.9, 1.0, 1.0, 1.0, 1.0),
        "Chance that a candidate with room for 1, 2, ... 5 more partners does not decline",
    ),
    Parameter(
        "preference_match",
        ListOf(ListOf(_CHANCE, 3), 3),
        ((0.5, 1.0, 0.8), (1.0, 0.5, 0.8), (0.8, 0.8, 1.0)),
        "Chance that preferences go together: a row for the seeker's, a column for the candidate's",
    ),
    Parameter(
        "mixing",
        Number(gt=0, le=1e6),
        1.0,
        "Unlike activity is accepted with chance 1 / mixing; below 1, like with chance mixing",
    ),
    Parameter(
        "partnership_durations",
        ListOf(_WAIT, 5),
        _days(2, 6, 30, 180, 800),
        "Mean duration of each kind of partnership",
    ),
    Parameter(
        "duration_weights",
        ListOf(ListOf(_WEIGHT, 5), 3),
        (
            (0.25, 0.15, 0.2, 0.295, 0.105),
            (0.25, 0.2, 0.25, 0.27, 0.03),
            (0.3, 0.25, 0.25, 0.2, 0.0),
        ),
        "Weights of those kinds. Rows: both men have a limit of 1; one has; neither has",
    ),
    Parameter(
        "duration_factors",
        ListOf(_FACTOR, 3),
        (1.25, 1.0, 0.75),
        "Factor on the duration when 0, 1 or 2 of the pair have high activity",
    ),
    Parameter(
        "burn_in",
        Time(ge=0, le=100),
        15.0,
        "How long partnerships form and end before anyone is infected",
    ),
)

TRANSMISSION = (
    Parameter(
        "episode_gaps",
        ListOf(Time(ge=0.001, le=100), 3),
        _days(4, 4, 4),
        "Mean time between episodes of sex, by preference; a pair has the mean of its two",
    ),
    Parameter(
        "gap_factors",
        ListOf(_FACTOR, 3),
        (1.25, 1.0, 0.75),
        "Factor on that time when 0, 1 or 2 of the pair have high activity",
    ),
    Parameter(
        "role_weights",
        ListOf(ListOf(_WEIGHT, 4), 3),
        ((0.7, 0.1, 0.1, 0.1), (0.1, 0.7, 0.1, 0.1), (0.05, 0.05, 0.45, 0.45)),
        "Either man chooses an episode's act. By his preference, the weights of his being "
        "insertive anal, receptive anal, insertive oral and receptive oral",
    ),
    Parameter(
        "second_contact", _CHANCE, 0.25, "Chance of a second contact in an episode, roles swapped"
    ),
    Parameter(
        "contact_transmission",
        _CHANCE,
        0.0028,
        "Chance that a contact infects, before the factors for role and stage; calibrated",
    ),
    Parameter(
        "role_factors",
        ListOf(_WEIGHT, 4),
        (0.1, 1.0, 0.004, 0.04),
        "Factor on it by the uninfected man's role, in the order of role_weights",
    ),
    Parameter(
        "stage_factors", ListOf(_WEIGHT, 3), (60.0, 1.0, 8.0), "Factor on it by the source's stage"
    ),
    Parameter(
        "stage_durations",
        ListOf(Time(ge=0.01, le=1000), 3),
        (2 / 12, 8.0, 2.0),
        "Mean time in each stage of infection before death",
    ),
    Parameter("infected", Count(ge=0, le=1_000_000), 400, "Men infected when the trial opens"),
    Parameter(
        "stage_shares",
        ListOf(_WEIGHT, 3),
        (0.08, 0.76, 0.16),
        "Relative numbers of them in each stage",
    ),
)

ENROLMENT_PROFILE = Parameter(
    "enrolment_profile",
    ListOf(ListOf(_CHANCE, MAX_LIMIT), 2),
    None,
    "Shares of participants sought with each limit, in a row for low and one for high activity; "
    "the rest are taken at random",
)

TRACING = (
    Parameter(
        "tracing_rule",
        Label("timing", "exact"),
        "timing",
        "Judge a case's exposures from dates and related viruses, or from the true infections",
    ),
    Parameter("traced_share", _CHANCE, 1.0, "Chance that a partnership of a case is traced"),
    Parameter(
        "linkage_error",
        _CHANCE,
        0.0,
        "Chance that related viruses are typed as unrelated, and the reverse (timing)",
    ),
    Parameter(
        "recall_error",
        Time(ge=0, le=100),
        0.0,
        "Standard deviation of the error in the dates that a case reports (timing)",
    ),
)
