"""The whole network at the end of a trial, which no design observes."""

import numpy as np

from vaxcube.core.record import Floats, Table
from vaxcube.kernels.network.state import NOBODY, Network, Rows, partnerships_so_far

_ACTIVITIES, _PREFERENCES = np.array(["low", "high"]), np.array(["insertive", "receptive", "oral"])


def population_outputs(network: Network) -> dict[str, float]:
    clock, infection = network.clock[0], network.health["infection"]
    infections = int(np.isfinite(infection).sum())
    return {
        "population_incidence": infections / float(infection.clip(0, clock["horizon"]).sum()),
        "discordant_partnerships": int(clock["discordant"]),
        "discordant_transmissions": infections,
    }


def _within_trial(network: Network, times: Floats) -> Floats:
    return np.where(times > network.clock[0]["horizon"], np.inf, times)


def people_table(network: Network, participants: Rows) -> Table:
    men, health = network.men, network.health
    couples = participants[participants["partner"] != NOBODY]
    vaccinated = np.zeros(men.size, np.int8)
    vaccinated[participants["man"]] = participants["arm"]
    vaccinated[couples["partner"]] = couples["partner_arm"]
    stages = {
        name: _within_trial(network, np.where(men["infected"], health[name], np.inf))
        for name in ("infection", "second_stage", "third_stage", "death")
    }
    return {
        "id": np.arange(men.size),
        "limit": men["limit"],
        "activity": _ACTIVITIES[men["kind"] & 1],
        "preference": _PREFERENCES[men["kind"] >> 1],
        "entry": health["entry"],
        "vaccinated": vaccinated,
        **stages,
        "infectiousness": np.where(men["infected"], health["infectiousness"], np.nan),
        "source": health["source"].astype(np.int64),
        "partnership": health["partnership"].astype(np.int64),
    }


def partnerships_table(network: Network) -> Table:
    pairs = partnerships_so_far(network)
    men = {name: pairs[name].astype(np.int64) for name in ("first", "second")}
    dates = {"start": pairs["start"], "end": _within_trial(network, pairs["end"])}
    discordant = (pairs["attempts"] > 0).astype(np.int8)
    return {"id": np.arange(pairs.size), **men, **dates, "discordant": discordant}
