"""The state of the network: its men, their partnerships, and what is due to happen."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream
from vaxcube.design.regimen import protection_table
from vaxcube.kernels.network.parameters import MAX_LIMIT

Rows = NDArray[Any]
NOBODY = -1

#: `kind` is 2 × preference + activity. `place` is in `Network.available`.
MAN = np.dtype(
    [("limit", "i1"), ("kind", "i1"), ("partners", "i1"), ("infected", "?"), ("place", "i4")]
)
HEALTH = np.dtype(
    [
        ("infection", "f8"),  # -inf if before the trial, inf if not yet
        ("second_stage", "f8"),
        ("third_stage", "f8"),
        ("death", "f8"),
        ("infectiousness", "f8"),  # relative to a control's
        ("entry", "f8"),  # of a participant or an enrolled partner; otherwise inf
        ("source", "i4"),
        ("partnership", "i4"),  # in which he was infected
    ]
)
#: `variate` is uniform. It belongs to the next contact that may infect, which is the
#: `attempts`-th in this partnership.
PARTNERSHIP = np.dtype(
    [
        ("first", "i4"),
        ("second", "i4"),
        ("start", "f8"),
        ("end", "f8"),
        ("variate", "f8"),
        ("attempts", "i8"),
    ]
)
EVENT = np.dtype([("time", "f8"), ("what", "i4"), ("which", "i4")])
#: The kinds of event. `which` is a partnership, or for a death a man.
PARTING, CONTACT, DEATH = 0, 1, 2
CLOCK = np.dtype(
    [
        ("now", "f8"),
        ("horizon", "f8"),  # nothing later is queued
        ("hazard_left", "f8"),  # until the next man may seek
        ("available", "i8"),
        ("partnerships", "i8"),
        ("queued", "i8"),
        ("discordant", "i8"),
    ]
)


class Network(NamedTuple):
    men: Rows
    health: Rows
    #: Each man's protection against infection, and against transmitting it.
    protection: Floats
    transmission_protection: Floats
    #: [man, from 0 to his number of partners]: his partnerships.
    held: NDArray[np.int32]
    #: The living men who are below their limit.
    available: NDArray[np.int32]
    #: Every partnership so far, followed by unused rows.
    partnerships: Rows
    #: A heap of events.
    queue: Rows
    clock: Rows
    #: For all that makes partnerships; and a spare, opened for one man or one partnership.
    stream: Stream
    spare: Stream


def empty_network(men: Rows, horizon: float, capacity: int, stream: Stream) -> Network:
    """The men, all single and uninfected."""
    men, size = men.copy(), men.size
    men["partners"], men["place"] = 0, np.arange(size)
    health = np.zeros(size, HEALTH)
    health["infection"] = health["death"] = health["entry"] = math.inf
    health["source"] = health["partnership"] = NOBODY
    clock = np.zeros(1, CLOCK)
    clock["horizon"], clock["available"], clock["hazard_left"] = horizon, size, math.nan
    # A parting and a contact for each partnership that is alive or was cut short by a death.
    queue = np.empty(3 * int(men["limit"].sum(dtype=np.int64)) + size, EVENT)
    held, available = np.empty((size, MAX_LIMIT), np.int32), np.arange(size, dtype=np.int32)
    people = men, health, protection_table(size), protection_table(size), held, available
    return Network(*people, np.empty(capacity, PARTNERSHIP), queue, clock, stream, stream.copy())


def partnerships_so_far(network: Network) -> Rows:
    return network.partnerships[: network.clock[0]["partnerships"]]
