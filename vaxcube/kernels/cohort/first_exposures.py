"""Sampling who is exposed, at a cost that follows the exposures and not the people.

First exposures are drawn in order of their marginal cumulative hazard (see `risk`), as a Poisson
process whose points fall on random people. The first point to fall on someone is theirs. Nothing
is drawn for those who are never exposed, and looking further ahead only adds people.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential
from vaxcube.core.jit import inlined, unsigned
from vaxcube.core.record import Floats, Ints
from vaxcube.core.streams import Seed, Stream, reopen, uniform
from vaxcube.kernels.cohort.exposure import Risk
from vaxcube.kernels.cohort.risk import marginal_hazard, to_baseline_hazards


class FirstExposures(NamedTuple):
    """The latest sample. Its arrays are reused from trial to trial, and are never cleared."""

    #: The number of samples drawn so far, in an array so that a kernel can raise it.
    generation: NDArray[np.int32]
    #: [person]: the last generation in which they were exposed.
    exposed_in: NDArray[np.int32]
    #: For each exposure: who, and at what baseline cumulative hazard from their entry.
    person: Ints
    hazard: Floats
    #: A uniform variate. The exposure infects someone whose scaled susceptibility is above it.
    variate: Floats

    @classmethod
    def among(cls, people: int) -> "FirstExposures":
        generations = np.zeros(1, np.int32), np.zeros(people, np.int32)
        return cls(*generations, np.empty(people, np.int64), np.empty(people), np.empty(people))


@inlined
def sample_first_exposures(
    risk: Risk, seed: Seed, stream: Stream, max_hazard: float, sample: FirstExposures
) -> int:
    """Sample first exposures up to a baseline cumulative hazard, and return their count."""
    reopen(stream, seed, stream_ids.EXPOSURE, 0)
    sample.generation[0] += 1
    generation, people = sample.generation[0], sample.exposed_in.size
    count, marginal, highest = 0, exponential(stream) / people, marginal_hazard(risk, max_hazard)
    while marginal <= highest and count < people:
        # One draw gives the person and, in its fraction, the exposure's variate.
        point = uniform(stream) * people
        person, place = unsigned(int(point)), unsigned(count)
        sample.person[place], sample.hazard[place] = person, marginal
        sample.variate[place] = point - int(point)
        count += sample.exposed_in[person] != generation
        sample.exposed_in[person] = generation
        marginal += exponential(stream) * (1 / people)
    to_baseline_hazards(risk, sample.hazard, count)
    return count
