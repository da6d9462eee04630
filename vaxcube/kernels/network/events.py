"""The passing of time in the network, one event after another."""

import math

import numpy as np

from vaxcube.core.distributions import exponential
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.parameters import CellError
from vaxcube.core.streams import Seed
from vaxcube.kernels.network.partnerships import Behaviour, die, part, seek
from vaxcube.kernels.network.queue import next_time, take_next
from vaxcube.kernels.network.transmission import Virus, await_contact, is_discordant, make_contact
from vaxcube.kernels.network.world import DEATH, NOBODY, PARTING, World

MAX_PARTNERSHIPS = 30_000_000


def advance(world: World, behaviour: Behaviour, virus: Virus, seed: Seed, until: float) -> World:
    """The world at a later time. How much room it had for partnerships changes nothing."""
    while not _advance(world, behaviour, virus, seed, until):
        room = world.partnerships.size
        if room >= MAX_PARTNERSHIPS:
            raise CellError(
                f"more than {MAX_PARTNERSHIPS:,} partnerships form, which is the limit. "
                "Lower population or follow_up."
            )
        larger = np.empty(min(2 * room + 1, MAX_PARTNERSHIPS), world.partnerships.dtype)
        larger[:room] = world.partnerships
        world = world._replace(partnerships=larger)
    return world


@kernel
def _advance(world: World, behaviour: Behaviour, virus: Virus, seed: Seed, until: float) -> bool:
    """False if the room for partnerships ran out first."""
    return _run(world, behaviour, virus, seed, until)


@inlined
def _run(world: World, behaviour: Behaviour, virus: Virus, seed: Seed, until: float) -> bool:
    clock = world.clock[0]
    if math.isnan(clock["hazard_left"]):
        clock["hazard_left"] = exponential(world.stream)
    while clock["partnerships"] < world.partnerships.size:
        rate, due = clock["available"] * behaviour.top_rate, next_time(world)
        hazard = rate * (min(due, until) - clock["now"])
        if clock["hazard_left"] < hazard:
            clock["now"] = min(clock["now"] + clock["hazard_left"] / rate, due, until)
            clock["hazard_left"] = exponential(world.stream)
            formed = seek(world, behaviour)
            if formed != NOBODY and is_discordant(world, formed):
                await_contact(world, virus, seed, formed, np.bool_(True))
            continue
        clock["now"], clock["hazard_left"] = min(due, until), clock["hazard_left"] - hazard
        if due > until:
            return True
        _happen(world, virus, seed)
    return False


@inlined
def _happen(world: World, virus: Virus, seed: Seed) -> None:
    """The next event in the queue, unless a death or another infection has overtaken it."""
    what, which = take_next(world)
    if what == DEATH:
        die(world, which)
    elif world.partnerships[which]["end"] < world.clock[0]["now"]:
        return
    elif what == PARTING:
        part(world, which)
    elif is_discordant(world, which):
        make_contact(world, virus, seed, which)
