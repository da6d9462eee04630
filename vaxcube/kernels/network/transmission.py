"""Episodes of sex in discordant partnerships, and the course of an infection."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick_by_cumulative
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.core.streams import Seed, reopen, uniform
from vaxcube.design.regimen import highest_susceptibility, protection_of, susceptibility
from vaxcube.kernels.infectiousness import Effects, effects_of
from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.partnerships import (
    ACTIVITIES,
    PREFERENCES,
    cumulative,
    erlang,
    partner_in,
)
from vaxcube.kernels.network.queue import schedule
from vaxcube.kernels.network.state import CONTACT, DEATH, Network

#: The other man's role, for each of the four.
_SWAPPED = [1, 0, 3, 2]


class Virus(NamedTuple):
    #: [source's kind, other's kind]: the mean time between episodes.
    gaps: Floats
    #: [source's kind, other's kind, role]: the cumulative probabilities of the other's role.
    roles: Floats
    second_contact: float
    #: [source's stage, other's role]: the probability that a contact infects.
    probabilities: Floats
    stage_durations: Floats
    effects: Effects
    highest_susceptibility: float


def virus_of(cell: NetworkCell) -> Virus:
    gaps, weights = (np.array(x)[PREFERENCES] for x in (cell.episode_gaps, cell.role_weights))
    factors = np.array(cell.gap_factors)[np.add.outer(ACTIVITIES, ACTIVITIES)]
    own_choice = weights / weights.sum(axis=1, keepdims=True)
    effects = effects_of(cell)
    return Virus(
        np.add.outer(gaps, gaps) / 2 * factors,
        np.ascontiguousarray(cumulative(own_choice[:, None, _SWAPPED] + own_choice[None])),
        cell.second_contact,
        cell.contact_transmission * np.outer(cell.stage_factors, cell.role_factors),
        np.array(cell.stage_durations),
        effects,
        highest_susceptibility(effects.susceptibility),
    )


@inlined
def is_discordant(network: Network, partnership: int) -> bool:
    pair = network.partnerships[partnership]
    return network.men[pair["first"]]["infected"] != network.men[pair["second"]]["infected"]


@inlined
def _source_and_other(network: Network, partnership: int) -> tuple[int, int]:
    pair = network.partnerships[partnership]
    source = pair["first"] if network.men[pair["first"]]["infected"] else pair["second"]
    return source, partner_in(network, partnership, source)


@inlined
def await_contact(
    network: Network, virus: Virus, seed: Seed, partnership: int, is_new: np.bool_
) -> None:
    """Run a discordant pair's episodes up to the first that could infect, and queue that one.

    Whether it does is settled when it comes, since the other man may be vaccinated by then.
    """
    pair, stream, clock = network.partnerships[partnership], network.spare, network.clock[0]
    source, other = _source_and_other(network, partnership)
    kinds, health = (
        (network.men[source]["kind"], network.men[other]["kind"]),
        network.health[source],
    )
    reopen(stream, seed, stream_ids.EPISODES, partnership + (pair["attempts"] << 32))
    clock["discordant"] += pair["attempts"] == 0
    pair["attempts"] += 1
    time = clock["now"] + (0.0 if is_new else virus.gaps[kinds] * exponential(stream))
    while time < min(pair["end"], clock["horizon"]):
        stage = np.int64(time >= health["second_stage"]) + (time >= health["third_stage"])
        role = pick_by_cumulative(stream, virus.roles[kinds])
        first, second = uniform(stream), uniform(stream)
        # The episode infects a man whose relative susceptibility is above this variate.
        variate = first / virus.probabilities[stage, role]
        if uniform(stream) < virus.second_contact:
            variate = min(variate, second / virus.probabilities[stage, role ^ 1])
        if variate < health["infectiousness"] * virus.highest_susceptibility:
            pair["variate"] = variate / health["infectiousness"]
            schedule(network, time, CONTACT, partnership)
            return
        time += virus.gaps[kinds] * exponential(stream)


@inlined
def make_contact(network: Network, virus: Virus, seed: Seed, partnership: int) -> None:
    source, other = _source_and_other(network, partnership)
    health, now = network.health[other], network.clock[0]["now"]
    protection, since = protection_of(network.protection, other), now - health["entry"]
    variate = network.partnerships[partnership]["variate"]
    if variate < susceptibility(virus.effects.susceptibility, protection, since):
        health["infection"], health["source"], health["partnership"] = now, source, partnership
        protection = protection_of(network.transmission_protection, other)
        health["infectiousness"] = susceptibility(virus.effects.infectiousness, protection, since)
        reopen(network.spare, seed, stream_ids.PERSON, other)
        _start_course(network, virus, other, 0, erlang(network.spare, virus.stage_durations[0]))
    # Blocked, this partnership goes on; otherwise the man's own may have become discordant.
    for slot in range(network.men[other]["partners"]):
        held = network.held[other, slot]
        if is_discordant(network, held) and (held == partnership or network.men[other]["infected"]):
            await_contact(network, virus, seed, held, np.bool_(False))


@inlined
def _start_course(network: Network, virus: Virus, who: int, stage: int, left: float) -> None:
    """Draw the rest of an infection for a man with some time `left` in a stage, from 0."""
    health, time = network.health[who], network.clock[0]["now"] + left
    network.men[who]["infected"] = True
    health["second_stage"] = time if stage == 0 else -math.inf
    time += erlang(network.spare, virus.stage_durations[1]) if stage == 0 else 0.0
    health["third_stage"] = time if stage < 2 else -math.inf
    time += erlang(network.spare, virus.stage_durations[2]) if stage < 2 else 0.0
    health["death"] = time
    schedule(network, time, DEATH, who)


@kernel
def infect_at_opening(
    network: Network, virus: Virus, seed: Seed, chosen: Ints, stages: Ints
) -> None:
    """Each is as far through his stage as a man met at random would be."""
    for place, who in enumerate(chosen):
        network.health[who]["infection"], network.health[who]["infectiousness"] = -math.inf, 1.0
        reopen(network.spare, seed, stream_ids.PERSON, who)
        halves = exponential(network.spare) + (uniform(network.spare) < 0.5) * exponential(
            network.spare
        )
        left = halves * virus.stage_durations[stages[place]] / 2
        _start_course(network, virus, who, stages[place], left)
    for partnership in range(network.clock[0]["partnerships"]):
        if is_discordant(network, partnership):
            await_contact(network, virus, seed, partnership, np.bool_(False))
