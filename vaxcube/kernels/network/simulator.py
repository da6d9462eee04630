"""One cell of the network model: from the burn-in, infect some men, enrol others and follow all."""

from collections.abc import Iterator, Sequence

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.record import Batch, Record
from vaxcube.core.streams import Seed, Seeds, new_stream, philox_key
from vaxcube.design.enrolment import monthly_waves
from vaxcube.design.follow_up import exits_and_detections
from vaxcube.design.histories import Histories, Listing
from vaxcube.design.monitoring import monitoring_of
from vaxcube.design.simulated import SimulatedBatch
from vaxcube.design.trial_design import design_of
from vaxcube.kernels.model import Simulator
from vaxcube.kernels.network.burn_in import initial_partnerships
from vaxcube.kernels.network.enrolment import ENROLLED, enrol, new_register, shuffled
from vaxcube.kernels.network.events import advance
from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.partnerships import cumulative
from vaxcube.kernels.network.record import NetworkTrial
from vaxcube.kernels.network.state import Network, Rows
from vaxcube.kernels.network.transmission import infect_at_opening, virus_of
from vaxcube.kernels.partners import partner_enrolment_of
from vaxcube.survival.record_batch import RecordBatch


class NetworkSimulator(Simulator):
    def __init__(self, cell: NetworkCell, seed: int) -> None:
        self._cell, self._key = cell, philox_key(seed)
        self._initial, self._virus = initial_partnerships(cell, seed), virus_of(cell)
        self._waves = monthly_waves(cell.participants, cell.accrual, largest_first=True)
        self._design, self._planned = design_of(cell, self._waves), partner_enrolment_of(cell)
        quantiles = (np.arange(cell.infected) + 0.5) / max(cell.infected, 1)
        self._stages = cumulative(np.array(cell.stage_shares)).searchsorted(quantiles)

    def batches(self, replicates: Sequence[int]) -> Iterator[Batch]:
        """A trial keeps its whole network, so each is a batch of its own."""
        return (RecordBatch([self.trial(replicate)]) for replicate in replicates)

    def trial(self, replicate: int) -> Record:
        seed = Seed(self._key, replicate)
        network, participants = self._run(seed)
        health = network.health[participants["man"]]
        entry = health["entry"].copy()
        infection, death = health["infection"] - entry, health["death"] - entry
        ends = exits_and_detections(self._design.follow_up, infection, death, seed)
        listing = Listing.of_everyone(participants["arm"].copy(), entry, *ends)
        seeds = Seeds(self._key, np.array([replicate]))
        batch = SimulatedBatch(Histories(self._design, listing), monitoring_of(self._cell), seeds)
        return NetworkTrial(self._cell, batch, network, participants)

    def _run(self, seed: Seed) -> tuple[Network, Rows]:
        (times, sizes), virus = self._waves, self._virus
        horizon = float(times[-1]) + self._design.follow_up.duration
        network = self._initial.network(horizon, new_stream(seed, stream_ids.PARTNERSHIPS))
        infected, uninfected = np.split(shuffled(network.men.size, seed, 0), [self._stages.size])
        infect_at_opening(network, virus, seed, infected, self._stages)
        register = new_register(self._cell, network.men, uninfected, seed)
        waves = np.split(register.candidates, sizes.cumsum())[:-1]
        for wave, until in zip(waves, (*times[1:], horizon), strict=True):
            enrol(network, register, self._planned, virus.effects, wave, seed)
            network = advance(network, self._initial.behaviour, virus, seed, float(until))
        return network, register.participants[: register.counts[ENROLLED]]
