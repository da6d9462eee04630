"""Who joins the trial: participants, and in two designs the partners they then have."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core import stream_ids
from vaxcube.core.distributions import pick
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Ints
from vaxcube.core.streams import Seed, open_stream
from vaxcube.design.regimen import keep_protection
from vaxcube.kernels.infectiousness import (
    Effects,
    Responses,
    draw_effects,
    open_responses,
    reopen_responses,
)
from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.partnerships import partner_in
from vaxcube.kernels.network.state import NOBODY, Network, Rows
from vaxcube.kernels.partners import PartnerEnrolment

PARTICIPANT = np.dtype([("man", "i4"), ("partner", "i4"), ("arm", "i1"), ("partner_arm", "i1")])


class Register(NamedTuple):
    """A trial's enrolment so far."""

    #: The men picked at the opening, in order of entry; then those who may stand in for them.
    candidates: Ints
    is_picked: NDArray[np.bool_]
    participants: Rows
    #: Partners of controls, partners of vaccinees, participants, and stand-ins looked at.
    counts: Ints


ENROLLED, _LOOKED_AT = 2, 3


@kernel
def shuffled(size: int, seed: Seed, index: int) -> Ints:
    stream, order = open_stream(seed, stream_ids.ENROLMENT, index), np.empty(size, np.int64)
    for place in range(size):
        other = pick(stream, place + 1)
        order[place] = order[other]
        order[other] = place
    return order


def new_register(cell: NetworkCell, men: Rows, uninfected: Ints, seed: Seed) -> Register:
    """`uninfected` is in random order. All are picked first, so partners displace nobody."""
    size, candidates = cell.participants, uninfected
    if cell.enrolment_profile:
        profile = np.array(cell.enrolment_profile)
        quotas = np.diff(np.floor(profile.cumsum() * size + 0.5), prepend=0).astype(int)
        groups = (men["kind"][uninfected] & 1) * profile.shape[1] + men["limit"][uninfected] - 1
        is_sought = np.zeros(uninfected.size, bool)
        for group, quota in enumerate(quotas):
            is_sought[np.flatnonzero(groups == group)[:quota]] = True
        # The first of each group were taken, so the rest are no longer in random order.
        rest = uninfected[~is_sought]
        candidates = np.concatenate([uninfected[is_sought], rest[shuffled(rest.size, seed, 1)]])
        candidates[:size] = candidates[shuffled(size, seed, 2)]
    is_picked = np.zeros(men.size, bool)
    is_picked[candidates[:size]] = True
    return Register(candidates, is_picked, np.empty(size, PARTICIPANT), np.zeros(4, np.int64))


@kernel
def enrol(
    network: Network,
    register: Register,
    planned: PartnerEnrolment,
    effects: Effects,
    wave: Ints,
    seed: Seed,
) -> None:
    """Enrol a wave of picked men now. For one who has been infected, another stands in."""
    responses, counts = open_responses(seed), register.counts
    for picked in wave:
        who = _stand_in(network, register) if network.men[picked]["infected"] else picked
        if who == NOBODY:
            continue
        row = register.participants[counts[ENROLLED]]
        arm = planned.arm[counts[ENROLLED]]
        counts[ENROLLED] += 1
        partner = (
            _free_partner(network, register, who) if counts[arm] < planned.partners[arm] else -1
        )
        partner_arm = planned.partner_arm[counts[arm]]
        counts[arm] += partner != NOBODY
        row["man"], row["arm"], row["partner"], row["partner_arm"] = who, arm, partner, partner_arm
        for man, given in ((who, arm), (partner, partner_arm)):
            if man != NOBODY:
                register.is_picked[man] = True
                _enter(network, effects, responses, seed, man, given)


@inlined
def _is_free(network: Network, register: Register, who: int) -> bool:
    return not (network.men[who]["infected"] or register.is_picked[who])


@inlined
def _stand_in(network: Network, register: Register) -> int:
    for place in range(register.counts[_LOOKED_AT], register.candidates.size):
        register.counts[_LOOKED_AT] = place + 1
        if _is_free(network, register, register.candidates[place]):
            return register.candidates[place]
    return NOBODY


@inlined
def _free_partner(network: Network, register: Register, who: int) -> int:
    """A partner who can be enrolled. Of several, it is the one he has been with longest."""
    found, since = NOBODY, math.inf
    for slot in range(network.men[who]["partners"]):
        partner = partner_in(network, network.held[who, slot], who)
        start = network.partnerships[network.held[who, slot]]["start"]
        if start < since and _is_free(network, register, partner):
            found, since = partner, start
    return found


@inlined
def _enter(
    network: Network, effects: Effects, responses: Responses, seed: Seed, who: int, arm: int
) -> None:
    network.health[who]["entry"] = network.clock[0]["now"]
    if arm:
        reopen_responses(responses, seed, who)
        against_infection, against_transmission = draw_effects(effects, responses)
        keep_protection(network.protection, who, against_infection)
        keep_protection(network.transmission_protection, who, against_transmission)
