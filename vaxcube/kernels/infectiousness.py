"""A vaccine with two effects: on its recipient's susceptibility, and on his infectiousness."""

from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.jit import allocating, inlined
from vaxcube.core.streams import Seed, Stream, reopen
from vaxcube.kernels.partners import PartnerParameters
from vaxcube.kernels.vaccine import Protection, Vaccine, draw_protection, vaccine_of


class Effects(NamedTuple):
    susceptibility: Vaccine
    infectiousness: Vaccine


class Responses(NamedTuple):
    """The two `response` streams are the same, so both effects take, start and end together."""

    response: Stream
    level: Stream
    same_response: Stream
    other_level: Stream


def effects_of(cell: PartnerParameters) -> Effects:
    return Effects(vaccine_of(cell), vaccine_of(cell.against_infectiousness()))


@allocating
def open_responses(seed: Seed) -> Responses:
    states = np.empty((4, 4), np.uint64)
    streams = Responses(states[0], states[1], states[2], states[3])
    reopen_responses(streams, seed, 0)
    return streams


@inlined
def reopen_responses(streams: Responses, seed: Seed, index: int) -> None:
    reopen(streams.response, seed, stream_ids.RESPONSE, index)
    reopen(streams.level, seed, stream_ids.PROTECTION_LEVEL, 2 * index)
    reopen(streams.same_response, seed, stream_ids.RESPONSE, index)
    reopen(streams.other_level, seed, stream_ids.PROTECTION_LEVEL, 2 * index + 1)


@inlined
def draw_effects(effects: Effects, streams: Responses) -> tuple[Protection, Protection]:
    """The next vaccinee's protection, and the cut in his infectiousness."""
    return (
        draw_protection(effects.susceptibility, streams.response, streams.level),
        draw_protection(effects.infectiousness, streams.same_response, streams.other_level),
    )
