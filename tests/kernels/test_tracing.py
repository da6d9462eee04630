"""The tracing rules on histories built by hand."""

import math

import numpy as np
import pytest

from tests.support import assert_mean, assert_proportion
from vaxcube.core.streams import Seed, philox_key
from vaxcube.kernels.network import tracing
from vaxcube.kernels.network.parameters import TracingParameters
from vaxcube.kernels.network.state import HEALTH, PARTNERSHIP

NEVER, PERFECT, SEED = (
    math.inf,
    TracingParameters(traced_share=1.0, linkage_error=0.0, recall_error=0.0),
    Seed(philox_key(1), 0),
)
#: The case is infected at 0.5. Each partnership: start, end, the partner's infection, by whom.
FIVE_KINDS = {
    "source": (0.4, 0.7, -math.inf, "other"),
    "ended before infection": (0.1, 0.3, NEVER, None),
    "infected elsewhere": (0.9, 1.2, 0.2, "other"),
    "exposed": (1.0, 1.4, NEVER, None),
    "infected by the case": (1.1, 3.0, 1.5, "case"),
}


def history(partnerships):
    """Man 0 is the case, and the partner in row k is man k + 1."""
    health = np.zeros(len(partnerships) + 2, HEALTH)
    health["source"] = health["partnership"] = -1
    pairs = np.zeros(len(partnerships), PARTNERSHIP)
    for row, (name, (start, end, infection, by)) in enumerate(partnerships.items()):
        men = (0, row + 1) if row % 2 else (row + 1, 0)
        pairs[row] = (*men, start, end, 0, 0)
        health[row + 1]["infection"] = infection
        if by == "case":
            health[row + 1]["source"], health[row + 1]["partnership"] = 0, row
        if name == "source":
            health[0]["infection"], health[0]["source"], health[0]["partnership"] = (
                0.5,
                row + 1,
                row,
            )
    return tracing.partnerships_of_cases(pairs, health, np.array([0]), 2.0)


def judged(rule, partnerships, errors=PERFECT):
    truth, reports = tracing.trace(history(partnerships), errors, 2.0, SEED)
    verdicts = tracing.by_truth(truth) if rule == "exact" else tracing.by_timing(reports)
    names = np.array(list(partnerships))[truth.partner - 1]
    return tuple(set(names[flags]) for flags in verdicts)


@pytest.mark.parametrize("rule", ["timing", "exact"])
def test_the_five_kinds_of_partnership(rule):
    exposures, transmissions = judged(rule, FIVE_KINDS)
    assert exposures == {"exposed", "infected by the case"}
    assert transmissions == {"infected by the case"}


def test_timing_misses_what_happens_before_the_source_has_left():
    kinds = FIVE_KINDS | {"early": (0.55, 0.6, NEVER, None)}
    assert "early" in judged("exact", kinds)[0] - judged("timing", kinds)[0]


def test_timing_takes_an_early_victim_for_the_source():
    kinds = {"source": FIVE_KINDS["source"], "victim": (0.55, 0.6, 0.56, "case")}
    assert judged("timing", kinds) == ({"source"}, {"source"})
    assert judged("exact", kinds) == ({"victim"}, {"victim"})


def test_timing_finds_nothing_while_the_source_stays():
    kinds = FIVE_KINDS | {"source": (0.4, 2.5, -math.inf, "other")}
    assert judged("timing", kinds) == (set(), set())
    assert judged("exact", kinds)[1] == {"infected by the case"}


def test_a_partner_infected_elsewhere_afterwards_is_an_exposure_only_in_truth():
    kinds = FIVE_KINDS | {"later": (0.8, 0.9, 1.7, "other")}
    assert "later" in judged("exact", kinds)[0] - judged("timing", kinds)[0]


def test_partnerships_that_ended_before_entry_are_not_traced():
    assert history(FIVE_KINDS | {"old": (-2, -1, NEVER, None)}).partner.tolist() == [1, 2, 3, 4, 5]


def test_viruses_all_mistyped_turn_the_story_round():
    exposures, transmissions = judged(
        "timing",
        FIVE_KINDS,
        TracingParameters(traced_share=1.0, linkage_error=1.0, recall_error=0.0),
    )
    assert (exposures, transmissions) == ({"exposed"}, set())


def test_errors_come_at_their_rates():
    many = {f"{k}": (0.2, 0.6, 0.1, "other") for k in range(6000)}
    truth, reports = tracing.trace(
        history(many),
        TracingParameters(traced_share=0.7, linkage_error=0.1, recall_error=0.05),
        2.0,
        SEED,
    )
    assert_proportion(np.isin(np.arange(1, 6001), truth.partner), 0.7)
    assert_proportion(reports.related, 0.1)
    assert_mean(reports.end, 0.6)
    assert_mean((reports.end - 0.6) ** 2, 0.05**2)
