"""The population's state and the force of infection on it, which both engines share.

A state has a row for each group (the women's six activity classes, then the men's) and a column
for each compartment. People with AIDS have no partners and do not count towards recruitment, so
they leave the state.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.epidemic.declaration import EpidemicParameters

CLASSES = 6
GROUPS = 2 * CLASSES
STAGES = 3
#: Columns: susceptibles outside the trial, stages 1 to 3, and uninfected participants.
SUSCEPTIBLE, STAGE_1, ENROLLED = 0, 1, 4
COMPARTMENTS = 5
#: The first rows of the two groups that can be enrolled; each spans four classes.
SEX_WORKERS, CLIENTS, COHORT_CLASSES = 2, CLASSES + 2, 4


class Population(NamedTuple):
    sizes: Floats  # by group, at the start
    #: [group, partner's class]: the weight of one person of that class as a partner.
    partner_weight: Floats
    #: [group, partner's class, stage]: `partner_weight` × transmission × rate of new partners.
    infectivity: Floats
    progression: Floats  # the rate of leaving each stage for the next
    turnover: float  # the rate of leaving for other reasons, and of recruitment
    first_cases: int
    cohort: int  # SEX_WORKERS or CLIENTS


def population_of(cell: EpidemicParameters) -> Population:
    women = cell.population // 2
    sizes = np.concatenate(
        [
            _apportion(women, cell.shares_women),
            _apportion(cell.population - women, cell.shares_men),
        ]
    )
    partners = np.array([cell.partners_women, cell.partners_men])
    table_row = np.full((CLASSES, CLASSES), 2)  # [woman's class, man's class]
    if cell.activity == "homogeneous":
        partners[:] = cell.homogeneous_partners
    else:
        table_row[:2] = [0, 0, 1, 1, 1, 1]
    by_pair = np.array(cell.transmission)[table_row]
    transmission = np.concatenate(
        [by_pair * cell.male_transmission_factor, by_pair.transpose(1, 0, 2)]
    )
    preference = np.where(np.eye(CLASSES), cell.mixing, 1.0)
    partner_weight = np.concatenate([preference * partners[1], preference * partners[0]])
    sex_workers = sizes[SEX_WORKERS:CLASSES].sum()
    return Population(
        sizes=sizes,
        partner_weight=partner_weight,
        infectivity=np.ascontiguousarray(
            (partners.reshape(GROUPS, 1) * partner_weight)[:, :, None] * transmission
        ),
        progression=1 / np.array(cell.stage_durations),
        turnover=1 / cell.active_life,
        first_cases=math.ceil(sex_workers * cell.initial_prevalence * (1 - 1e-12)),
        cohort=SEX_WORKERS if cell.cohort == "sex_workers" else CLIENTS,
    )


def _apportion(total: int, weights: tuple[float, ...]) -> Floats:
    """Whole numbers in proportion to `weights` that add up to `total`."""
    return np.diff(np.round(total * np.cumsum([0.0, *weights]) / sum(weights)))


@inlined
def active(state: Floats, group: int) -> float:
    people = 0.0
    for compartment in range(COMPARTMENTS):
        people += state[group, compartment]
    return people


@inlined
def infected(state: Floats, first: int, groups: int) -> float:
    people = 0.0
    for group in range(first, first + groups):
        for stage in range(STAGES):
            people += state[group, STAGE_1 + stage]
    return people


@inlined
def update_force(population: Population, state: Floats, force: Floats) -> None:
    """Set each group's force of infection: its new partners times the risk from one of them."""
    for group in range(GROUPS):
        other_sex = CLASSES if group < CLASSES else 0
        risk = choice = 0.0
        for partner in range(CLASSES):
            row = other_sex + partner
            choice += population.partner_weight[group, partner] * active(state, row)
            from_class = 0.0
            for stage in range(STAGES):
                infectivity = population.infectivity[group, partner, stage]
                from_class += infectivity * state[row, STAGE_1 + stage]
            risk += from_class
        force[group] = risk / choice if choice > 0 else 0.0


@inlined
def cohort_force(population: Population, state: Floats, force: Floats) -> float:
    """The mean force of infection on the cohort's uninfected people, before any protection.

    While nobody is uninfected it is the mean over the classes, at their first sizes.
    """
    total = people = by_size = size = 0.0
    for group in range(population.cohort, population.cohort + COHORT_CLASSES):
        uninfected = state[group, SUSCEPTIBLE] + state[group, ENROLLED]
        total += force[group] * uninfected
        people += uninfected
        by_size += force[group] * population.sizes[group]
        size += population.sizes[group]
    return total / people if people > 0 else by_size / size


@inlined
def take_susceptible(state: Floats, first: int, stream: Stream) -> int:
    """Remove a random susceptible from the four classes from row `first`; the row, or -1."""
    one = state[first, SUSCEPTIBLE]
    two = one + state[first + 1, SUSCEPTIBLE]
    three = two + state[first + 2, SUSCEPTIBLE]
    everyone = three + state[first + 3, SUSCEPTIBLE]
    if everyone == 0:
        return -1
    place = uniform(stream) * everyone
    group = first + int(place >= one) + int(place >= two) + int(place >= three)
    state[group, SUSCEPTIBLE] -= 1
    return group


@inlined
def start_epidemic(population: Population, state: Floats, stream: Stream) -> None:
    for group in range(GROUPS):
        for compartment in range(COMPARTMENTS):
            state[group, compartment] = 0.0
        state[group, SUSCEPTIBLE] = population.sizes[group]
    for _ in range(population.first_cases):
        state[take_susceptible(state, SEX_WORKERS, stream), STAGE_1] += 1


@inlined
def copy_state(source: Floats, target: Floats) -> None:
    for group in range(GROUPS):
        for compartment in range(COMPARTMENTS):
            target[group, compartment] = source[group, compartment]
