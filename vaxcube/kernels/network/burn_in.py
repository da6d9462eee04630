"""The partnerships that every replicate starts from."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.streams import Seed, Stream, new_stream, philox_key
from vaxcube.kernels.network.events import advance
from vaxcube.kernels.network.parameters import NetworkCell, PartnershipParameters
from vaxcube.kernels.network.partnerships import Behaviour, behaviour_of, men_of, resume
from vaxcube.kernels.network.state import (
    PARTNERSHIP,
    Network,
    Rows,
    empty_network,
    partnerships_so_far,
)
from vaxcube.kernels.network.transmission import virus_of


class InitialPartnerships(NamedTuple):
    behaviour: Behaviour
    men: Rows
    #: Those under way at time 0.
    partnerships: Rows
    formed_a_year: float

    def network(self, horizon: float, stream: Stream) -> Network:
        capacity = self.partnerships.size + math.ceil(1.1 * self.formed_a_year * horizon)
        network = empty_network(self.men, horizon, min(capacity, 10_000_000), stream)
        resume(network, self.partnerships)
        return network


def initial_partnerships(cell: NetworkCell, seed: int) -> InitialPartnerships:
    """Return the burn-in's result, which does not depend on infection, vaccine or design."""
    return _burn_in(PartnershipParameters.of(cell), seed)


@lru_cache(maxsize=16)
def _burn_in(partnerships: PartnershipParameters, study_seed: int) -> InitialPartnerships:
    """A year at a time, forgetting the partnerships that have ended."""
    cell = NetworkCell.of(partnerships)
    seed, virus = Seed(philox_key(study_seed), 0), virus_of(cell)
    stream, men = new_stream(seed, stream_ids.BURN_IN), men_of(cell)
    initial = InitialPartnerships(behaviour_of(cell), men, np.empty(0, PARTNERSHIP), men.size)
    years = math.ceil(cell.burn_in)
    for _ in range(years):
        span = cell.burn_in / years
        network = advance(initial.network(span, stream), initial.behaviour, virus, seed, span)
        held = partnerships_so_far(network)
        alive = held[held["end"] > span]
        alive["start"] -= span
        alive["end"] -= span
        formed = (held.size - initial.partnerships.size) / span
        initial = initial._replace(partnerships=alive, formed_a_year=formed)
    return initial
