"""One cell of the network model: from the burn-in, infect some men, enrol others and follow all."""

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.record import Record
from vaxcube.core.streams import Seed, new_stream, philox_key
from vaxcube.kernels.follow_up.course import Course
from vaxcube.kernels.follow_up.design import WAVES_A_YEAR, count_waves, design_of
from vaxcube.kernels.follow_up.histories import Histories, ends_and_findings
from vaxcube.kernels.network.burn_in import outset_of
from vaxcube.kernels.network.enrolment import ENROLLED, enrol, new_register, protocol_of, shuffled
from vaxcube.kernels.network.events import advance
from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.partnerships import cumulative
from vaxcube.kernels.network.record import NetworkTrial
from vaxcube.kernels.network.transmission import infect_at_outset, virus_of
from vaxcube.kernels.network.world import Rows, World


class NetworkSimulator:
    def __init__(self, cell: NetworkCell, seed: int) -> None:
        self._cell, self._key, self._outset = cell, philox_key(seed), outset_of(cell, seed)
        self._design, self._protocol, self._virus = (
            design_of(cell),
            protocol_of(cell),
            virus_of(cell),
        )
        quantiles = (np.arange(cell.infected) + 0.5) / max(cell.infected, 1)
        self._stages = cumulative(np.array(cell.stage_shares)).searchsorted(quantiles)
        self._entries = np.arange(count_waves(self._design)) / WAVES_A_YEAR

    def dry_run(self) -> None:
        """Nothing here can fail that the checks of the cell would not have found."""

    def trial(self, replicate: int) -> Record:
        seed = Seed(self._key, replicate)
        world, participants = self._run(seed)
        health = world.health[participants["man"]]
        entry = health["entry"].copy()
        fates = ends_and_findings(
            self._design, health["infection"] - entry, health["death"] - entry, seed
        )
        histories = Histories(np.arange(entry.size), participants["arm"].copy(), entry, *fates)
        return NetworkTrial(self._cell, Course(self._design, histories), world, participants, seed)

    def _run(self, seed: Seed) -> tuple[World, Rows]:
        horizon, virus = float(self._entries[-1]) + self._design.follow_up, self._virus
        world = self._outset.world(horizon, new_stream(seed, stream_ids.PARTNERSHIPS))
        infected, uninfected = np.split(shuffled(world.men.size, seed, 0), [self._stages.size])
        infect_at_outset(world, virus, seed, infected, self._stages)
        register = new_register(self._cell, world.men, uninfected, seed)
        waves = np.array_split(register.candidates[: self._design.participants], self._entries.size)
        for wave, until in zip(waves, (*self._entries[1:], horizon), strict=True):
            enrol(world, register, self._protocol, virus.effects, wave, seed)
            world = advance(world, self._outset.behaviour, virus, seed, float(until))
        return world, register.participants[: register.counts[ENROLLED]]
