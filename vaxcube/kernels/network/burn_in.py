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
from vaxcube.kernels.network.transmission import virus_of
from vaxcube.kernels.network.world import PARTNERSHIP, Rows, World, empty_world, partnerships_so_far


class Outset(NamedTuple):
    behaviour: Behaviour
    men: Rows
    #: Those under way at time 0.
    partnerships: Rows
    formed_a_year: float

    def world(self, horizon: float, stream: Stream) -> World:
        room = self.partnerships.size + math.ceil(1.1 * self.formed_a_year * horizon)
        world = empty_world(self.men, horizon, min(room, 10_000_000), stream)
        resume(world, self.partnerships)
        return world


def outset_of(cell: NetworkCell, seed: int) -> Outset:
    """Cells that differ only in infection, vaccine or design share it."""
    return _burn_in(PartnershipParameters.of(cell), seed)


@lru_cache(maxsize=16)
def _burn_in(partnerships: PartnershipParameters, study_seed: int) -> Outset:
    """A year at a time, forgetting the partnerships that have ended."""
    cell = NetworkCell.of(partnerships)
    seed, virus = Seed(philox_key(study_seed), 0), virus_of(cell)
    stream, men = new_stream(seed, stream_ids.BURN_IN), men_of(cell)
    outset = Outset(behaviour_of(cell), men, np.empty(0, PARTNERSHIP), men.size)
    years = math.ceil(cell.burn_in)
    for _ in range(years):
        span = cell.burn_in / years
        world = advance(outset.world(span, stream), outset.behaviour, virus, seed, span)
        held = partnerships_so_far(world)
        alive = held[held["end"] > span]
        alive["start"] -= span
        alive["end"] -= span
        formed = (held.size - outset.partnerships.size) / span
        outset = outset._replace(partnerships=alive, formed_a_year=formed)
    return outset
