"""The default epidemic trial as reactions for rebop, an exact simulator written in Rust.

It only counts cases and fits nothing. Its trial opens in the first week past the threshold.
"""

import itertools
import math
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from timing import Timed, timed

from vaxcube.kernels import MODELS

CELL = MODELS["epidemic"].defaults
#: A group is a sex (0 for women) and an activity class, from 0.
GROUPS = list(itertools.product(range(2), range(6)))
COHORT = GROUPS[2:6]
PARTNERS = (CELL["partners_women"], CELL["partners_men"])


def name(state: str, group: tuple[int, int]) -> str:
    return f"{state}x{group[0]}x{group[1]}"


def force(group: tuple[int, int], factor: float = 1.0) -> str:
    sex, own = group
    weighted, offered = [], []
    for other, partners in enumerate(PARTNERS[1 - sex]):
        woman, man = (other, own) if sex else (own, other)
        probabilities = CELL["transmission"][2 if woman > 1 else man > 1]
        for stage, probability in enumerate(probabilities):
            weighted.append(f"{partners * probability:.8f}*{name(f'I{stage}', (1 - sex, other))}")
        offered.append(f"{partners:.1f}*{name('A', (1 - sex, other))}")
    factor *= PARTNERS[sex][own] * (1 if sex else CELL["male_transmission_factor"])
    return f"{factor:.4f}*({'+'.join(weighted)})/({'+'.join(offered)})"


def reactions(in_trial: bool):
    """A is everyone active in a group; C and V are the uninfected of the two arms."""
    import rebop

    system, leaving = rebop.Gillespie(), 1 / CELL["active_life"]

    def leaves(rate: float, who: str, active: str) -> None:
        system.add_reaction(f"{rate:.10f}*{who}", [who, active], [])

    for group in GROUPS:
        active, stages = name("A", group), [name(f"I{k}", group) for k in range(3)]
        system.add_reaction(leaving, [active], [active, active, name("S", group)])
        for state in "SCV" if in_trial and group in COHORT else "S":
            who, rate = name(state, group), force(group, 1 - CELL["efficacy"] * (state == "V"))
            system.add_reaction(f"{who}*{rate}", [who], [stages[0], *["cases"] * (state == "C")])
            leaves(leaving, who, active)
        for stage, duration in enumerate(CELL["stage_durations"]):
            if stage < 2:
                system.add_reaction(1 / duration, [stages[stage]], [stages[stage + 1]])
            leaves(leaving + (stage == 2) / duration, stages[stage], active)
    return system


def outset(rng: np.random.Generator) -> dict[str, int]:
    state = {}
    for sex, weights in enumerate((CELL["shares_women"], CELL["shares_men"])):
        for own, weight in enumerate(weights):
            size = round(CELL["population"] / 2 * weight / sum(weights))
            state |= {name("A", (sex, own)): size, name("S", (sex, own)): size}
    sizes = [state[name("S", group)] for group in COHORT]
    infected = math.ceil(CELL["initial_prevalence"] * sum(sizes))
    for group, count in zip(COHORT, rng.multivariate_hypergeometric(sizes, infected), strict=True):
        state[name("S", group)] -= int(count)
        state[name("I0", group)] = int(count)
    return state


def opening(system, rng: np.random.Generator) -> dict[str, int]:
    state = outset(rng)
    while True:
        weeks = system.run(state, 0.25, 13, rng=rng, sparse=True)
        for week in weeks.to_dataframe().to_dict("records"):
            sizes = [week[name("S", group)] for group in COHORT]
            forces = [eval(force(group), {}, week) for group in COHORT]
            if np.average(forces, weights=sizes) >= CELL["start_incidence"]:
                return week
        state = week if any(n for key, n in week.items() if key[0] == "I") else outset(rng)


def rebop_trial() -> Callable[[], Timed] | None:
    """None if rebop is not installed."""
    if not find_spec("rebop"):
        return None
    before, during, rng = reactions(False), reactions(True), np.random.default_rng(1)

    def control_cases() -> float:
        state = opening(before, rng)
        for arm in "CV":
            sizes = [state[name("S", group)] for group in COHORT]
            enrolled = rng.multivariate_hypergeometric(sizes, CELL["participants"] // 2)
            for group, count in zip(COHORT, enrolled.tolist(), strict=True):
                state[name("S", group)] -= count
                state[name(arm, group)] = count
        return float(during.run(state, CELL["follow_up"], 1, rng=rng, sparse=True)["cases"][-1])

    return lambda: timed(control_cases)
