"""A vaccine with two effects: on its recipient's susceptibility, and on their infectiousness."""

from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.jit import allocating, inlined
from vaxcube.core.streams import Seed, Stream, reopen
from vaxcube.design.regimen import Protection, Regimen, draw_protection, regimen_of
from vaxcube.kernels.partners import PartnerParameters


class Effects(NamedTuple):
    susceptibility: Regimen
    infectiousness: Regimen


class Responses(NamedTuple):
    """The two response streams are the same, so both effects take, start and end together."""

    response: Stream
    degree: Stream
    same_response: Stream
    other_degree: Stream


def effects_of(cell: PartnerParameters) -> Effects:
    return Effects(regimen_of(cell), regimen_of(cell.against_infectiousness()))


@allocating
def open_responses(seed: Seed) -> Responses:
    states = np.empty((4, 4), np.uint64)
    streams = Responses(states[0], states[1], states[2], states[3])
    reopen_responses(streams, seed, 0)
    return streams


@inlined
def reopen_responses(streams: Responses, seed: Seed, index: int) -> None:
    reopen(streams.response, seed, stream_ids.RESPONSE, index)
    reopen(streams.degree, seed, stream_ids.PROTECTION_DEGREE, 2 * index)
    reopen(streams.same_response, seed, stream_ids.RESPONSE, index)
    reopen(streams.other_degree, seed, stream_ids.PROTECTION_DEGREE, 2 * index + 1)


@inlined
def draw_effects(effects: Effects, streams: Responses) -> tuple[Protection, Protection]:
    """The next vaccinee's protection against infection, and against transmitting it."""
    return (
        draw_protection(effects.susceptibility, streams.response, streams.degree),
        draw_protection(effects.infectiousness, streams.same_response, streams.other_degree),
    )
