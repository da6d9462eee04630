"""How partnerships form and end."""

from typing import NamedTuple

import numpy as np

from vaxcube.core.distributions import exponential, pick, pick_by_cumulative
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.network.parameters import MAX_LIMIT, NetworkCell
from vaxcube.kernels.network.queue import schedule
from vaxcube.kernels.network.state import MAN, NOBODY, PARTING, Network, Rows

#: Of each kind of man.
PREFERENCES, ACTIVITIES = np.divmod(np.arange(6), 2)


class Behaviour(NamedTuple):
    #: The highest rate at which anyone seeks a partner.
    top_rate: float
    #: [limit > 1, partners, activity]: the rate of seeking, as a proportion of the highest.
    relative_rate: Floats
    #: The probability that an approach succeeds, indexed by [seeker's kind, candidate's kind,
    #: candidate's spare capacity - 1].
    success: Floats
    #: [men with a limit above 1, kind of partnership]: cumulative probabilities.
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
    """Limit, preference and activity are independent, and their proportions are met exactly."""
    high = cell.high_activity_share
    proportions = np.outer(cell.limit_shares, np.outer(cell.preference_shares, [1 - high, high]))
    men = np.zeros(cell.population, MAN)
    mixes = cumulative(proportions.ravel()).searchsorted((np.arange(men.size) + 0.5) / men.size)
    men["limit"], men["kind"] = mixes // PREFERENCES.size + 1, mixes % PREFERENCES.size
    return men


@inlined
def erlang(stream: Stream, mean: float) -> float:
    """An Erlang variate of shape 2."""
    return (exponential(stream) + exponential(stream)) * mean / 2


@inlined
def seek(network: Network, behaviour: Behaviour) -> int:
    """Make one attempt to form a partnership, and return it or, more often, NOBODY.

    Attempts come at the top rate. Thinning them gives each man his own rate at every moment.
    """
    stream, available = network.stream, network.clock[0]["available"]
    place = pick(stream, available)
    seeker = network.men[network.available[place]]
    relative_rate = behaviour.relative_rate[
        min(seeker["limit"], 2) - 1, seeker["partners"], seeker["kind"] & 1
    ]
    variate = uniform(stream)
    if variate >= relative_rate or available < 2:
        return NOBODY
    other = pick(stream, available - 1)
    first, second = network.available[place], network.available[other + (other >= place)]
    candidate = network.men[second]
    spare = candidate["limit"] - candidate["partners"]
    if variate >= relative_rate * behaviour.success[seeker["kind"], candidate["kind"], spare - 1]:
        return NOBODY
    for slot in range(seeker["partners"]):
        if partner_in(network, network.held[first, slot], first) == second:
            return NOBODY
    concurrent = min(seeker["limit"], 2) + min(candidate["limit"], 2) - 2
    kind = pick_by_cumulative(stream, behaviour.weights[concurrent])
    mean = behaviour.durations[(seeker["kind"] & 1) + (candidate["kind"] & 1), kind]
    now = network.clock[0]["now"]
    return _form(network, first, second, now, now + erlang(stream, mean))


@inlined
def partner_in(network: Network, partnership: int, man: int) -> int:
    pair = network.partnerships[partnership]
    return pair["first"] + pair["second"] - man


@inlined
def _form(network: Network, first: int, second: int, start: float, end: float) -> int:
    partnership = network.clock[0]["partnerships"]
    network.clock[0]["partnerships"] += 1
    pair = network.partnerships[partnership]
    pair["first"], pair["second"], pair["start"], pair["end"] = first, second, start, end
    pair["attempts"] = 0
    for who in (first, second):
        man = network.men[who]
        network.held[who, man["partners"]] = partnership
        man["partners"] += 1
        if man["partners"] == man["limit"]:
            _withdraw(network, who)
    schedule(network, end, PARTING, partnership)
    return partnership


@inlined
def part(network: Network, partnership: int) -> None:
    pair, clock = network.partnerships[partnership], network.clock[0]
    pair["end"] = clock["now"]
    for who in (pair["first"], pair["second"]):
        man, slot = network.men[who], 0
        if man["partners"] == man["limit"]:
            network.available[clock["available"]], man["place"] = who, clock["available"]
            clock["available"] += 1
        while network.held[who, slot] != partnership:
            slot += 1
        man["partners"] -= 1
        network.held[who, slot] = network.held[who, man["partners"]]


@inlined
def die(network: Network, who: int) -> None:
    while network.men[who]["partners"]:
        part(network, network.held[who, 0])
    _withdraw(network, who)


@inlined
def _withdraw(network: Network, who: int) -> None:
    network.clock[0]["available"] -= 1
    last, place = network.available[network.clock[0]["available"]], network.men[who]["place"]
    network.available[place], network.men[last]["place"] = last, place


@kernel
def resume(network: Network, partnerships: Rows) -> None:
    """Start an empty network with these partnerships under way."""
    for pair in partnerships:
        _form(network, pair["first"], pair["second"], pair["start"], pair["end"])
