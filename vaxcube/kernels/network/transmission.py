"""Episodes of sex in discordant partnerships, and the course of an infection."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick_by_shares
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.core.streams import Seed, reopen, uniform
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
from vaxcube.kernels.network.world import CONTACT, DEATH, World
from vaxcube.kernels.vaccine import Protection, highest_susceptibility, susceptibility

#: The other man's role, for each of the four.
_SWAPPED = [1, 0, 3, 2]


class Virus(NamedTuple):
    #: [source's kind, other's kind]: the mean time between episodes.
    gaps: Floats
    #: [source's kind, other's kind, role]: the cumulative shares of the other's role.
    roles: Floats
    second_contact: float
    #: [source's stage, other's role]: the chance that a contact infects.
    chances: Floats
    stage_durations: Floats
    effects: Effects


def virus_of(cell: NetworkCell) -> Virus:
    gaps, weights = (np.array(x)[PREFERENCES] for x in (cell.episode_gaps, cell.role_weights))
    factors = np.array(cell.gap_factors)[np.add.outer(ACTIVITIES, ACTIVITIES)]
    own_choice = weights / weights.sum(axis=1, keepdims=True)
    return Virus(
        np.add.outer(gaps, gaps) / 2 * factors,
        np.ascontiguousarray(cumulative(own_choice[:, None, _SWAPPED] + own_choice[None])),
        cell.second_contact,
        cell.contact_transmission * np.outer(cell.stage_factors, cell.role_factors),
        np.array(cell.stage_durations),
        effects_of(cell),
    )


@inlined
def is_discordant(world: World, partnership: int) -> bool:
    pair = world.partnerships[partnership]
    return world.men[pair["first"]]["infected"] != world.men[pair["second"]]["infected"]


@inlined
def _source_and_other(world: World, partnership: int) -> tuple[int, int]:
    pair = world.partnerships[partnership]
    source = pair["first"] if world.men[pair["first"]]["infected"] else pair["second"]
    return source, partner_in(world, partnership, source)


@inlined
def await_contact(
    world: World, virus: Virus, seed: Seed, partnership: int, is_new: np.bool_
) -> None:
    """Run a discordant pair's episodes up to the first that could infect, and queue that one.

    Whether it does is settled when it comes, since the other man may be vaccinated by then.
    """
    pair, stream, clock = world.partnerships[partnership], world.spare, world.clock[0]
    source, other = _source_and_other(world, partnership)
    kinds, health = (world.men[source]["kind"], world.men[other]["kind"]), world.health[source]
    reopen(stream, seed, stream_ids.EPISODES, partnership + (pair["attempts"] << 32))
    clock["discordant"] += pair["attempts"] == 0
    pair["attempts"] += 1
    time = clock["now"] + (0.0 if is_new else virus.gaps[kinds] * exponential(stream))
    while time < min(pair["end"], clock["horizon"]):
        stage = np.int64(time >= health["second_stage"]) + (time >= health["third_stage"])
        role = pick_by_shares(stream, virus.roles[kinds])
        first, second = uniform(stream), uniform(stream)
        # The episode infects a man whose relative susceptibility is above its luck.
        luck = first / virus.chances[stage, role]
        if uniform(stream) < virus.second_contact:
            luck = min(luck, second / virus.chances[stage, role ^ 1])
        if luck < health["infectiousness"] * highest_susceptibility(virus.effects.susceptibility):
            pair["luck"] = luck / health["infectiousness"]
            schedule(world, time, CONTACT, partnership)
            return
        time += virus.gaps[kinds] * exponential(stream)


@inlined
def make_contact(world: World, virus: Virus, seed: Seed, partnership: int) -> None:
    source, other = _source_and_other(world, partnership)
    health, now = world.health[other], world.clock[0]["now"]
    protection = Protection(health["protection"], health["start"], health["end"])
    cut, since = Protection(health["cut"], health["start"], health["end"]), now - health["entry"]
    luck = world.partnerships[partnership]["luck"]
    if luck < susceptibility(virus.effects.susceptibility, protection, since):
        health["infection"], health["source"], health["partnership"] = now, source, partnership
        health["infectiousness"] = susceptibility(virus.effects.infectiousness, cut, since)
        reopen(world.spare, seed, stream_ids.PERSON, other)
        _start_course(world, virus, other, 0, erlang(world.spare, virus.stage_durations[0]))
    # Blocked, this partnership goes on; otherwise the man's own may have become discordant.
    for slot in range(world.men[other]["partners"]):
        held = world.held[other, slot]
        if is_discordant(world, held) and (held == partnership or world.men[other]["infected"]):
            await_contact(world, virus, seed, held, np.bool_(False))


@inlined
def _start_course(world: World, virus: Virus, who: int, stage: int, left: float) -> None:
    """For a man with some time `left` in a stage, from 0."""
    health, time = world.health[who], world.clock[0]["now"] + left
    world.men[who]["infected"] = True
    health["second_stage"] = time if stage == 0 else -math.inf
    time += erlang(world.spare, virus.stage_durations[1]) if stage == 0 else 0.0
    health["third_stage"] = time if stage < 2 else -math.inf
    time += erlang(world.spare, virus.stage_durations[2]) if stage < 2 else 0.0
    health["death"] = time
    schedule(world, time, DEATH, who)


@kernel
def infect_at_outset(world: World, virus: Virus, seed: Seed, chosen: Ints, stages: Ints) -> None:
    """Each is as far through his stage as a man met at random would be."""
    for place, who in enumerate(chosen):
        world.health[who]["infection"], world.health[who]["infectiousness"] = -math.inf, 1.0
        reopen(world.spare, seed, stream_ids.PERSON, who)
        halves = exponential(world.spare) + (uniform(world.spare) < 0.5) * exponential(world.spare)
        left = halves * virus.stage_durations[stages[place]] / 2
        _start_course(world, virus, who, stages[place], left)
    for partnership in range(world.clock[0]["partnerships"]):
        if is_discordant(world, partnership):
            await_contact(world, virus, seed, partnership, np.bool_(False))
