"""The couples kernel. Protection is drawn only for households that are exposed from outside."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core import stream_ids
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Bytes, Floats
from vaxcube.core.streams import Seed, Stream, open_stream, uniform
from vaxcube.kernels.infectiousness import Effects, Responses, draw_effects, open_responses

#: The columns of a household: its participant, and the partner or partners.
OWN, PARTNER = 0, 1
#: The partner's arm for someone who has no partner in the trial.
SINGLE = 2


class Exposure(NamedTuple):
    attack_rate: float
    partner_transmission: float
    #: How many partners of a case are traced; 0 unless the design is retrospective.
    traced: int
    highest_susceptibility: float


@kernel
def draw_infections(
    exposure: Exposure, effects: Effects, arms: Bytes, seed: Seed
) -> tuple[Bytes, Floats]:
    """Return the people infected, by [household, OWN or PARTNER], and the numbers of exposed
    households, by [arm, partner's arm or SINGLE, participant infected, partners infected].
    """
    people = arms.shape[0]
    variates, exposed = np.empty((people, 2)), np.empty(people + 1, np.int32)
    outside = (open_stream(seed, stream_ids.EXPOSURE, 0), open_stream(seed, stream_ids.EXPOSURE, 1))
    highest = exposure.attack_rate * exposure.highest_susceptibility
    size = _list_exposed(arms, outside, highest, variates, exposed)
    infected, counts = np.zeros((people, 2), np.int8), np.zeros((2, 3, 2, exposure.traced + 2))
    streams = (open_responses(seed), open_stream(seed, stream_ids.EXPOSURE, 2))
    _infect(exposure, effects, arms, streams, variates, exposed[:size], infected, counts)
    return infected, counts


@inlined
def _list_exposed(
    arms: Bytes,
    outside: tuple[Stream, Stream],
    highest: float,
    variates: Floats,
    exposed: NDArray[np.int32],
) -> int:
    """List the households in which someone is exposed from outside, with both uniform variates."""
    size = 0
    for household in range(arms.shape[0]):
        own = uniform(outside[OWN])
        partner = uniform(outside[PARTNER]) if arms[household, PARTNER] != SINGLE else np.inf
        exposed[size], variates[size, OWN], variates[size, PARTNER] = household, own, partner
        size += (own < highest) | (partner < highest)
    return size


@inlined
def _infect(
    exposure: Exposure,
    effects: Effects,
    arms: Bytes,
    streams: tuple[Responses, Stream],
    variates: Floats,
    exposed: NDArray[np.int32],
    infected: Bytes,
    counts: Floats,
) -> None:
    responses, within = streams
    for place, household in enumerate(exposed):
        arm, partner_arm = arms[household, OWN], arms[household, PARTNER]
        own_susceptibility, own_infectiousness = _ratios(effects, responses, arm)
        partner_susceptibility, partner_infectiousness = _ratios(effects, responses, partner_arm)
        own = variates[place, OWN] < own_susceptibility * exposure.attack_rate
        partner = variates[place, PARTNER] < partner_susceptibility * exposure.attack_rate
        if partner_arm != SINGLE:
            ratio = partner_infectiousness * own_susceptibility
            if own:
                ratio = own_infectiousness * partner_susceptibility
            passed = (uniform(within) < ratio * exposure.partner_transmission) & (own | partner)
            own, partner = own | passed, partner | passed
        partners = np.int64(partner)
        if exposure.traced:
            partners = own * _infected_partners(exposure, own_infectiousness, within)
        infected[household, OWN], infected[household, PARTNER] = own, partners
        counts[arm, partner_arm, np.int64(own), partners] += 1


@inlined
def _ratios(effects: Effects, responses: Responses, arm: int) -> tuple[float, float]:
    """A person's susceptibility and infectiousness, relative to a control's."""
    if arm != 1:
        return 1.0, 1.0
    protection, against_transmission = draw_effects(effects, responses)
    return 1 - protection.degree, 1 - against_transmission.degree


@inlined
def _infected_partners(exposure: Exposure, infectiousness: float, stream: Stream) -> int:
    """A case's infected partners: the source, and others infected by the case or from outside."""
    escape = (1 - exposure.attack_rate) * (1 - infectiousness * exposure.partner_transmission)
    infected = 1
    for _ in range(exposure.traced - 1):
        infected += uniform(stream) > escape
    return infected
