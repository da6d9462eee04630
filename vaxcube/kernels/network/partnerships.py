"""How partnerships form and end."""

from typing import NamedTuple

import numpy as np

from vaxcube.core.distributions import exponential, pick, pick_by_shares
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.network.parameters import MAX_LIMIT, NetworkCell
from vaxcube.kernels.network.queue import schedule
from vaxcube.kernels.network.world import MAN, NOBODY, PARTING, Rows, World

#: Of each kind of man.
PREFERENCES, ACTIVITIES = np.divmod(np.arange(6), 2)


class Behaviour(NamedTuple):
    #: The highest rate at which anyone seeks, and [limit > 1, partners, activity] as a share of it.
    top_rate: float
    eagerness: Floats
    #: [seeker's kind, candidate's kind, candidate's spare capacity - 1]: the chance of success.
    success: Floats
    #: [men with a limit above 1, kind of partnership]: its cumulative share.
    weights: Floats
    #: [men with high activity, kind of partnership]: the mean duration.
    durations: Floats


def cumulative(weights: Floats) -> Floats:
    """Along the last axis, ending at exactly 1."""
    sums = np.cumsum(weights, axis=-1)
    return sums / sums[..., -1:]


def behaviour_of(cell: NetworkCell) -> Behaviour:
    waits = np.array([[cell.monogamous_wait] * MAX_LIMIT, cell.concurrent_waits])
    rates = 1 / np.multiply.outer(waits, cell.wait_factors)
    mixing, alike = cell.mixing, np.equal.outer(ACTIVITIES, ACTIVITIES)
    match = np.array(cell.preference_match)[np.ix_(PREFERENCES, PREFERENCES)]
    match *= np.where(alike, min(mixing, 1), min(1 / mixing, 1))
    return Behaviour(
        float(rates.max()),
        rates / rates.max(),
        np.multiply.outer(match, cell.acceptance),
        cumulative(np.array(cell.duration_weights)),
        np.outer(cell.duration_factors, cell.partnership_durations),
    )


def men_of(cell: NetworkCell) -> Rows:
    """Limit, preference and activity are independent, and each mix has its share to the man."""
    high = cell.high_activity_share
    shares = np.outer(cell.limit_shares, np.outer(cell.preference_shares, [1 - high, high]))
    men = np.zeros(cell.population, MAN)
    mixes = cumulative(shares.ravel()).searchsorted((np.arange(men.size) + 0.5) / men.size)
    men["limit"], men["kind"] = mixes // PREFERENCES.size + 1, mixes % PREFERENCES.size
    return men


@inlined
def erlang(stream: Stream, mean: float) -> float:
    """Of shape 2."""
    return (exponential(stream) + exponential(stream)) * mean / 2


@inlined
def seek(world: World, behaviour: Behaviour) -> int:
    """The partnership that forms when a man's turn comes at the top rate; mostly there is none.

    Waits are exponential, so thinning those turns gives each man his own rate at every moment.
    """
    stream, available = world.stream, world.clock[0]["available"]
    place = pick(stream, available)
    seeker = world.men[world.available[place]]
    eagerness = behaviour.eagerness[
        min(seeker["limit"], 2) - 1, seeker["partners"], seeker["kind"] & 1
    ]
    luck = uniform(stream)
    if luck >= eagerness or available < 2:
        return NOBODY
    other = pick(stream, available - 1)
    first, second = world.available[place], world.available[other + (other >= place)]
    candidate = world.men[second]
    spare = candidate["limit"] - candidate["partners"]
    if luck >= eagerness * behaviour.success[seeker["kind"], candidate["kind"], spare - 1]:
        return NOBODY
    for slot in range(seeker["partners"]):
        if partner_in(world, world.held[first, slot], first) == second:
            return NOBODY
    concurrent = min(seeker["limit"], 2) + min(candidate["limit"], 2) - 2
    kind = pick_by_shares(stream, behaviour.weights[concurrent])
    mean = behaviour.durations[(seeker["kind"] & 1) + (candidate["kind"] & 1), kind]
    now = world.clock[0]["now"]
    return _form(world, first, second, now, now + erlang(stream, mean))


@inlined
def partner_in(world: World, partnership: int, man: int) -> int:
    pair = world.partnerships[partnership]
    return pair["first"] + pair["second"] - man


@inlined
def _form(world: World, first: int, second: int, start: float, end: float) -> int:
    partnership = world.clock[0]["partnerships"]
    world.clock[0]["partnerships"] += 1
    pair = world.partnerships[partnership]
    pair["first"], pair["second"], pair["start"], pair["end"] = first, second, start, end
    pair["attempts"] = 0
    for who in (first, second):
        man = world.men[who]
        world.held[who, man["partners"]] = partnership
        man["partners"] += 1
        if man["partners"] == man["limit"]:
            _withdraw(world, who)
    schedule(world, end, PARTING, partnership)
    return partnership


@inlined
def part(world: World, partnership: int) -> None:
    pair, clock = world.partnerships[partnership], world.clock[0]
    pair["end"] = clock["now"]
    for who in (pair["first"], pair["second"]):
        man, slot = world.men[who], 0
        if man["partners"] == man["limit"]:
            world.available[clock["available"]], man["place"] = who, clock["available"]
            clock["available"] += 1
        while world.held[who, slot] != partnership:
            slot += 1
        man["partners"] -= 1
        world.held[who, slot] = world.held[who, man["partners"]]


@inlined
def die(world: World, who: int) -> None:
    while world.men[who]["partners"]:
        part(world, world.held[who, 0])
    _withdraw(world, who)


@inlined
def _withdraw(world: World, who: int) -> None:
    world.clock[0]["available"] -= 1
    last, place = world.available[world.clock[0]["available"]], world.men[who]["place"]
    world.available[place], world.men[last]["place"] = last, place


@kernel
def resume(world: World, partnerships: Rows) -> None:
    """Start an empty world with these partnerships under way."""
    for pair in partnerships:
        _form(world, pair["first"], pair["second"], pair["start"], pair["end"])
