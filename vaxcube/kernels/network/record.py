"""The record of a network trial: what its design observes, and the network behind it."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np

from vaxcube.core.record import Contacts, Floats, Ints, Partners, Table
from vaxcube.core.streams import seed_of
from vaxcube.design.simulated import SimulatedBatch, SimulatedTrial
from vaxcube.kernels.network import tracing
from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.state import NOBODY, Network, Rows, partnerships_so_far
from vaxcube.kernels.network.tables import partnerships_table, people_table, population_outputs


class NetworkTrial(SimulatedTrial):
    unobserved = ("people", "partnerships")

    def __init__(
        self, cell: NetworkCell, batch: SimulatedBatch, network: Network, participants: Rows
    ) -> None:
        super().__init__(batch, 0)
        self._cell, self._network, self._roster = cell, network, participants
        self._is_retrospective = cell.partner_design == "retrospective"
        self._cases_traced = participants[batch.histories.cases.row]
        horizon = float(network.clock[0]["horizon"])
        partnerships, cases = partnerships_so_far(network), self._cases_traced["man"]
        truth = tracing.partnerships_of_cases(partnerships, network.health, cases, horizon)
        tested = np.concatenate([participants["man"], participants["partner"]])
        if self._is_retrospective:
            seed = seed_of(batch.seeds, 0)
            self._found, self._reports = tracing.trace(truth, cell, horizon, seed)
            tested = np.concatenate([tested, self._found.partner])
        self.facts = {
            **{name: x for name, x in self.facts.items() if name not in ("look", "target_reached")},
            "tested": np.unique(tested[tested != NOBODY]).size,
            "halting_efficacy": cell.halting_efficacy,
            **population_outputs(network),
            "exposures": int(tracing.by_truth(truth).exposure.sum()),
        }

    @cached_property
    def risk_classes(self) -> Ints:
        men = self._network.men[self._roster["man"]]
        return 2 * (men["limit"].astype(np.int64) - 1) + (men["kind"] & 1)

    def contacts(self) -> Contacts:
        case, size = self._reports.case, self._cases_traced.size
        counts = (
            np.bincount(case, flags, size).astype(np.float64) for flags in self._classification()
        )
        return Contacts(self._cases_traced["arm"], *counts)

    def _classification(self) -> tracing.Classification:
        if self._cell.tracing_rule == "exact":
            return tracing.by_truth(self._found)
        return tracing.by_timing(self._reports)

    def partners(self) -> Partners:
        return self.shared(NetworkTrial._count_partners)

    def _count_partners(self) -> Partners:
        people, pairs = self.participants(), self._couples()
        singles, couples = np.zeros((2, 2)), np.zeros((2, 2, 2, 2))
        is_single = self._roster["partner"][people.id] == NOBODY
        np.add.at(singles, (people.arm[is_single], people.event[is_single]), 1)
        columns = ("arm", "partner_arm", "event", "partner_event")
        np.add.at(couples, tuple(pairs[name] for name in columns), 1)
        traced = self._count_traced() if self._is_retrospective else np.zeros((2, 2))
        return Partners(singles, couples, traced)

    def _count_traced(self) -> Floats:
        """The couples model knows no viruses: any one infected partner is taken for the source."""
        arm, case = self._cases_traced["arm"], self._reports.case
        infected = np.bincount(case, self._reports.infected, arm.size)
        others = (np.bincount(case, minlength=arm.size) - infected, np.maximum(infected - 1, 0))
        return np.column_stack([np.bincount(arm, count, 2) for count in others]).astype(np.float64)

    def _couples(self) -> Table:
        """A partner is tested when the participant's follow-up ends."""
        people, listing = self.participants(), self._batch.histories.listing
        has_partner = self._roster["partner"][people.id] != NOBODY
        rows = people.id[has_partner]
        partner = self._roster["partner"][rows]
        tested_at = listing.entry[rows] + listing.exit[rows]
        return {
            "id": rows,
            "arm": people.arm[has_partner],
            "event": people.event[has_partner],
            "partner": partner,
            "partner_arm": self._roster["partner_arm"][rows],
            "partner_event": (self._network.health["infection"][partner] <= tested_at).astype("i1"),
        }

    def _traced(self) -> Table:
        reports, rows = self._reports, self._batch.histories.cases.row[self._reports.case]
        own = {"id": rows, "arm": self._roster["arm"][rows], "partner": self._found.partner}
        findings = {"partner_infected": reports.infected, "related": reports.related}
        flags = findings | self._classification()._asdict()
        dates = {"start": reports.start, "end": reports.end}
        return own | dates | {name: column.astype(np.int8) for name, column in flags.items()}

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        own = dict(super().tables())
        if self._is_retrospective:
            own["traced"] = self._traced
        elif self._cell.partners_enrolled:
            own["couples"] = self._couples
        return {name: partial(self._by_man, make) for name, make in own.items()} | {
            "people": partial(people_table, self._network, self._roster),
            "partnerships": partial(partnerships_table, self._network),
        }

    def _by_man(self, make: Callable[[], Table]) -> Table:
        """A table whose `id` is the man's in `people`, not his place in the trial."""
        table = make()
        return {**table, "id": self._roster["man"][table["id"]].astype(np.int64)}
