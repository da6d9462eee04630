"""How a trial is run: the parameters that every model shares."""

import math

from vaxcube.core.kinds import Count, Fraction, Rate, Time
from vaxcube.parameters import Cell, CellError, Parameter
from vaxcube.text import show

MAX_PARTICIPANTS = 1_000_000

ENROLMENT = (
    Parameter("participants", Count(ge=2, le=MAX_PARTICIPANTS), 4000, "People to enrol"),
    Parameter(
        "allocation",
        Fraction(gt=0, lt=1),
        0.5,
        "Share of participants who get the vaccine, rounded to an exact count",
    ),
)

FOLLOW_UP = (
    Parameter("follow_up", Time(gt=0, le=100), 2.0, "How long each participant is followed"),
    Parameter("accrual", Time(ge=0, le=50), 0.0, "How long enrolment takes"),
    Parameter("dropout", Rate(ge=0, le=100), 0.0, "Hazard of leaving follow-up"),
    Parameter(
        "count_from",
        Time(ge=0, le=100),
        0.0,
        "Time after entry at which person-time starts; earlier cases leave the analysis",
    ),
    Parameter(
        "visit_interval",
        Time(ge=0, le=100),
        0.0,
        "Time between the visits that find infections; 0 gives exact times",
    ),
)


def check_enrolment(cell: Cell) -> None:
    participants, allocation = cell["participants"], cell["allocation"]
    if not 0 < math.floor(participants * allocation + 0.5) < participants:
        raise CellError(
            f"allocation ({show(allocation)}) of {participants} participants leaves an arm empty."
        )


def check_follow_up(cell: Cell) -> None:
    if cell["count_from"] >= cell["follow_up"]:
        raise CellError(
            f"count_from ({cell['count_from']:g} years) must be less than follow_up "
            f"({cell['follow_up']:g} years), or no case could count."
        )
