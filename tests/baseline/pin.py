"""Pin today's results of a few small studies: `python -m tests.baseline.pin`.

It refuses if a model's or an estimator's numbers have changed while its `revision` has not.
"""

import json
import sys
from pathlib import Path

import numpy as np

from tests.support import ROUTINE, SMALL, run
from vaxcube.cube.variables import RESULTS
from vaxcube.estimators import ESTIMATORS
from vaxcube.kernels import MODELS

FILE = Path(__file__).with_name("pinned.json")
MODES = {
    "leaky": {},
    "all_or_none": {"mode": "all_or_none"},
    "mixed": {"mode": "mixed"},
    "normal": {"mode": "distributional"},
    "beta": {"mode": "distributional", "protection_distribution": "beta"},
}
IN_TIME = MODES | {
    "abrupt": {"lag": 0.1, "waning_half_life": 1},
    "gradual": {"lag": 0.1, "lag_shape": "fixed", "waning_half_life": 1, "waning_shape": "gradual"},
    "visits": {"accrual": 0.5, "dropout": 0.1, "visit_interval": 0.25, "count_from": 0.1},
}
MONITORED = {
    "spending": {"looks": [15, 30]},
    "counts": {"looks": [15, 30], "success_cases": [2, 9], "futility_cases": [8]},
}
DESIGNS = ["none", "observed", "randomized", "retrospective"]
CLASSICAL = ["cox", "cox_adjusted", "risk_ratio", "risk_ratio_adjusted"]


def named(*prefixes):
    return [name for name in ESTIMATORS if name.startswith(prefixes)]


STUDIES = {
    "epidemic": (
        "epidemic",
        CLASSICAL,
        SMALL,
        {"case": IN_TIME | MONITORED | {"exact": {"engine": "exact"}, "assorted": {"mixing": 5}}},
    ),
    "cohort": (
        "cohort",
        ROUTINE,
        {"participants": 500, "incidence": 0.3},
        {"case": IN_TIME | MONITORED, "risk": ["uniform", "two_point", "gamma"]},
    ),
    "episodes": (
        "cohort",
        ["andersen_gill", "negative_binomial", "rate_ratio", *named("gee", "cox_lifelines")],
        {"participants": 100, "attack_rate": 0.5, "recurrent": True, "visit_interval": 0.25},
        {"incidence_curve": [[[0, 1]], [[0.5, 3], [1, 0.5]]]},
    ),
    "marks": (
        "cohort",
        named("sieve_", "correlate_"),
        {"participants": 500, "incidence": 0.3, "risk": "two_point", "marker_share": 0.4}
        | {"mark_shares": [[0.7, 0.3], [0.3, 0.7]], "marker_risk": 0.5},
        {"mode": ["leaky", "some_or_none"], "replacement_bias": [0, 0.5]},
    ),
    "couples": (
        "couples",
        ["risk_ratio", *named("partner_")],
        {"infectiousness_efficacy": 0.5},
        {"case": MODES, "partner_design": DESIGNS},
    ),
    "network": (
        "network",
        ["cox", *named("partner_", "traced_")],
        {"population": 1500, "infected": 300, "infectiousness_efficacy": 0.5, "burn_in": 3},
        {
            "case": IN_TIME
            | {"exact": {"tracing_rule": "exact"}, "assorted": {"mixing": 5}}
            | {"errors": {"traced_share": 0.8, "linkage_error": 0.1, "recall_error": 0.05}},
            "partner_design": DESIGNS,
        },
    ),
}


def fingerprint(arrays):
    """For each array, a sum with unequal weights, in which a missing value counts as a number."""
    flat = (
        np.nan_to_num(np.ravel(a).astype(float), nan=-7.0, posinf=9.0, neginf=-9.0) for a in arrays
    )
    return [float(f"{np.arcsinh(v) @ np.sqrt(np.arange(1, v.size + 1)):.12g}") for v in flat]


def today(name):
    """For the model and each estimator of a study: the revisions behind it, and its numbers."""
    model, estimators, parameters, grid = STUDIES[name]
    typed = {"model": model, "estimators": estimators, "parameters": parameters, "grid": grid}
    cube, revision = run(typed, replicates=3), MODELS[model].revision
    facts = [cube["truth"], *(cube[fact.name] for fact in MODELS[model].outputs)]
    found = {f"{name}: the model": {"revisions": [revision], "sums": fingerprint(facts)}}
    for estimator in estimators:
        found[f"{name}: {estimator}"] = {
            "revisions": [revision, ESTIMATORS[estimator].revision],
            "sums": fingerprint(cube[field].sel(estimator=estimator) for field in RESULTS),
        }
    return found


def undeclared(pinned, found):
    """Changes beyond the last digits, which another processor may round otherwise."""
    return [
        key
        for key, now in found.items()
        if pinned.get(key, {}).get("revisions") == now["revisions"]
        and not (
            len(now["sums"]) == len(pinned[key]["sums"])
            and np.allclose(now["sums"], pinned[key]["sums"], rtol=1e-7, atol=1e-7)
        )
    ]


def read():
    return json.loads(FILE.read_text()) if FILE.exists() else {}


if __name__ == "__main__":
    found = {key: entry for name in STUDIES for key, entry in today(name).items()}
    if changed := undeclared(read(), found):
        sys.exit("These have changed, so raise their revision:\n" + "\n".join(changed))
    lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in found.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
