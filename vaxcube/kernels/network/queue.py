"""The events that are due, as a binary heap on their times."""

import math

from vaxcube.core.jit import inlined
from vaxcube.kernels.network.state import Network, Rows


@inlined
def next_time(network: Network) -> float:
    return network.queue[0]["time"] if network.clock[0]["queued"] else math.inf


@inlined
def schedule(network: Network, time: float, what: int, which: int) -> None:
    if time <= network.clock[0]["horizon"]:
        network.clock[0]["queued"] += 1
        _rise(network.queue, network.clock[0]["queued"] - 1, time, what, which)


@inlined
def take_next(network: Network) -> tuple[int, int]:
    """The gap sinks to the bottom, where the last event fills it: that needs fewer branches."""
    queue, size = network.queue, network.clock[0]["queued"] - 1
    what, which, place = queue[0]["what"], queue[0]["which"], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += queue[child + 1]["time"] < queue[child]["time"]
        queue[place] = queue[child]
        place = child
    _rise(queue, place, queue[size]["time"], queue[size]["what"], queue[size]["which"])
    network.clock[0]["queued"] = size
    return what, which


@inlined
def _rise(queue: Rows, place: int, time: float, what: int, which: int) -> None:
    while place and queue[(place - 1) >> 1]["time"] > time:
        queue[place] = queue[(place - 1) >> 1]
        place = (place - 1) >> 1
    queue[place]["time"], queue[place]["what"], queue[place]["which"] = time, what, which
