"""The passing of time in the network, one event after another."""

import math

import numpy as np

from vaxcube.core.distributions import exponential
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.parameters import CellError
from vaxcube.core.streams import Seed
from vaxcube.kernels.network.partnerships import Behaviour, die, part, seek
from vaxcube.kernels.network.queue import next_time, take_next
from vaxcube.kernels.network.state import DEATH, NOBODY, PARTING, Network
from vaxcube.kernels.network.transmission import Virus, await_contact, is_discordant, make_contact
from vaxcube.kernels.network.workload import MAX_PARTNERSHIPS


def advance(
    network: Network, behaviour: Behaviour, virus: Virus, seed: Seed, until: float
) -> Network:
    """The network at a later time. Its capacity for partnerships changes no result."""
    while not _advance(network, behaviour, virus, seed, until):
        capacity = network.partnerships.size
        if capacity >= MAX_PARTNERSHIPS:
            raise CellError(
                f"more than {MAX_PARTNERSHIPS:,} partnerships form, which is the limit. "
                "Lower population or follow_up."
            )
        larger = np.empty(min(2 * capacity + 1, MAX_PARTNERSHIPS), network.partnerships.dtype)
        larger[:capacity] = network.partnerships
        network = network._replace(partnerships=larger)
    return network


@kernel
def _advance(
    network: Network, behaviour: Behaviour, virus: Virus, seed: Seed, until: float
) -> bool:
    """False if the array of partnerships filled up first."""
    return _run(network, behaviour, virus, seed, until)


@inlined
def _run(network: Network, behaviour: Behaviour, virus: Virus, seed: Seed, until: float) -> bool:
    clock = network.clock[0]
    if math.isnan(clock["hazard_left"]):
        clock["hazard_left"] = exponential(network.stream)
    while clock["partnerships"] < network.partnerships.size:
        rate, due = clock["available"] * behaviour.top_rate, next_time(network)
        hazard = rate * (min(due, until) - clock["now"])
        if clock["hazard_left"] < hazard:
            clock["now"] = min(clock["now"] + clock["hazard_left"] / rate, due, until)
            clock["hazard_left"] = exponential(network.stream)
            formed = seek(network, behaviour)
            if formed != NOBODY and is_discordant(network, formed):
                await_contact(network, virus, seed, formed, np.bool_(True))
            continue
        clock["now"], clock["hazard_left"] = min(due, until), clock["hazard_left"] - hazard
        if due > until:
            return True
        _happen(network, virus, seed)
    return False


@inlined
def _happen(network: Network, virus: Virus, seed: Seed) -> None:
    """The next event in the queue, unless a death or another infection has overtaken it."""
    what, which = take_next(network)
    if what == DEATH:
        die(network, which)
    elif network.partnerships[which]["end"] < network.clock[0]["now"]:
        return
    elif what == PARTING:
        part(network, which)
    elif is_discordant(network, which):
        make_contact(network, virus, seed, which)
