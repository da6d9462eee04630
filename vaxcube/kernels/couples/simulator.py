"""One cell of the couples model, and the record of its trials."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from vaxcube.core.jit import fixed_signature, kernel
from vaxcube.core.record import Batch, Bytes, Floats, Participants, Partners, Record, Table
from vaxcube.core.streams import Seed, philox_key
from vaxcube.design.regimen import highest_susceptibility
from vaxcube.kernels.couples.declaration import CouplesCell
from vaxcube.kernels.couples.infections import OWN, PARTNER, SINGLE, Exposure, draw_infections
from vaxcube.kernels.infectiousness import effects_of
from vaxcube.kernels.model import Simulator
from vaxcube.kernels.partners import partner_enrolment_of
from vaxcube.survival.record_batch import RecordBatch

_PEOPLE_A_BATCH = 1_000_000
_MAX_TRIALS_A_BATCH = 256


class CouplesSimulator(Simulator):
    def __init__(self, cell: CouplesCell, seed: int) -> None:
        traced = cell.partners if cell.partner_design == "retrospective" else 0
        self._effects, self._key = effects_of(cell), philox_key(seed)
        highest = highest_susceptibility(self._effects.susceptibility)
        self.exposure = Exposure(cell.attack_rate, cell.partner_transmission, traced, highest)
        #: [arm, partner's arm or SINGLE]: the households.
        self.sizes = _households(cell)
        kinds = np.array(list(np.ndindex(self.sizes.shape)), np.int8)
        self.arms = np.repeat(kinds, self.sizes.ravel().astype(np.int64), axis=0)
        self.arm_sizes = self.sizes.sum(axis=1)
        self.facts = {
            "duration": math.nan,
            "enrolled": cell.participants,
            "tested": cell.participants + float(self.sizes[:, :SINGLE].sum()),
            "halting_efficacy": cell.halting_efficacy,
        }
        self._kernel = fixed_signature(draw_infections)

    def batches(self, replicates: Sequence[int]) -> Iterator[Batch]:
        size = min(math.ceil(_PEOPLE_A_BATCH / len(self.arms)), _MAX_TRIALS_A_BATCH)
        for start in range(0, len(replicates), size):
            yield RecordBatch(list(map(self.trial, replicates[start : start + size])))

    def trial(self, replicate: int) -> Record:
        seed = Seed(self._key, replicate)
        return _Trial(self, *self._kernel(self.exposure, self._effects, self.arms, seed))


def _households(cell: CouplesCell) -> Floats:
    arm, partner_arm, partners = partner_enrolment_of(cell)
    sizes = [
        [*np.bincount(partner_arm[:couples], minlength=2), people - couples]
        for people, couples in zip(np.bincount(arm), partners, strict=True)
    ]
    return np.array(sizes, np.float64)


class _Trial(Record):
    def __init__(self, cell: CouplesSimulator, infected: Bytes, counts: Floats) -> None:
        super().__init__()
        self._cell, self._infected = cell, infected
        singles, couples, traced, control, vaccine = _tabulate(
            cell.sizes, counts, cell.exposure.traced
        )
        self._partners = Partners(singles, couples, traced)
        self.facts = {"cases_vaccine": vaccine, "cases_control": control, **cell.facts}
        self.facts["tested"] += (vaccine + control) * cell.exposure.traced

    def partners(self) -> Partners:
        return self._partners

    def arm_sizes(self) -> Floats:
        return self._cell.arm_sizes

    def first_cases(self) -> Floats:
        return np.array([self.facts["cases_control"], self.facts["cases_vaccine"]])

    def participants(self) -> Participants:
        """The whole trial stands for the unit of time."""
        arm, size = self._cell.arms[:, OWN], len(self._infected)
        times = (np.zeros(size), np.ones(size))
        return Participants(
            np.arange(size), arm, *times, self._infected[:, OWN], np.zeros(size, int)
        )

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        tables = {"participants": lambda: self.participants()._asdict()}
        if self._cell.exposure.traced:
            return {**tables, "cases": self._cases}
        return {**tables, "couples": self._couples} if self._partners.couples.any() else tables

    def _couples(self) -> Table:
        ids = np.flatnonzero(self._cell.arms[:, PARTNER] != SINGLE)
        (arm, partner_arm), (event, partner_event) = self._cell.arms[ids].T, self._infected[ids].T
        own = {"id": ids, "arm": arm, "event": event}
        return own | {"partner_arm": partner_arm, "partner_event": partner_event}

    def _cases(self) -> Table:
        ids = np.flatnonzero(self._infected[:, OWN])
        return {
            "id": ids,
            "arm": self._cell.arms[ids, OWN],
            "partners": np.full(ids.size, self._cell.exposure.traced),
            "infected_partners": self._infected[ids, PARTNER],
        }


@kernel
def _tabulate(
    sizes: Floats, counts: Floats, traced: int
) -> tuple[Floats, Floats, Floats, float, float]:
    """The fields of Partners, then the cases among controls and among vaccinees."""
    singles, couples, others = np.zeros((2, 2)), np.zeros((2, 2, 2, 2)), np.zeros((2, 2))
    cases = np.zeros(2)
    for arm in range(2):
        for partners in range(counts.shape[3]):
            found = counts[arm, SINGLE, 1, partners]
            singles[arm, 1] += found
            if traced and partners:
                others[arm, 0] += found * (traced - partners)
                others[arm, 1] += found * (partners - 1)
        singles[arm, 0], cases[arm] = sizes[arm, SINGLE] - singles[arm, 1], singles[arm, 1]
        for other in range(2):
            couples[arm, other, 0, 0] = sizes[arm, other]
            for own, partner in ((0, 1), (1, 0), (1, 1)):
                couples[arm, other, own, partner] = found = counts[arm, other, own, partner]
                couples[arm, other, 0, 0] -= found
                cases[arm] += own * found
    return singles, couples, others, cases[0], cases[1]
