"""Store a tiny cube of each model with the importable vaxcube, as fixtures of its format.

The folder `1` was written by the release of format 1:

    mkdir release && git archive 41a5f3d | tar -x -C release
    PYTHONPATH=release python -P tests/formats/make.py

The folder `2` was written with `python -m tests.formats.make monitored couples`.

Beside each cube is its content as JSON, with the study as it was typed.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import vaxcube

WANING = {"waning_half_life": 2, "waning_shape": "gradual"}
STUDIES = {
    "cohort": {
        "model": "cohort",
        "estimators": ["cox", "cox_adjusted", "rate_ratio"],
        "parameters": {"participants": 400, "incidence": 0.2, "risk": "gamma", **WANING},
    },
    "monitored": {
        "model": "cohort",
        "estimators": ["cox", "risk_ratio"],
        "parameters": {"participants": 400, "incidence": 0.3, "accrual": 0.5, "looks": [20, 40]},
    },
    "epidemic": {
        "model": "epidemic",
        "parameters": {"population": 100_000, "participants": 300, "step": 0.05, **WANING},
    },
    "couples": {
        "model": "couples",
        "estimators": ["risk_ratio", "partner_infectiousness", "partner_joint"],
        "parameters": {"partner_design": "randomized", "infectiousness_efficacy": 0.5},
    },
    "network": {
        "model": "network",
        "estimators": ["cox", "traced_infectiousness"],
        "parameters": {"population": 1500, "burn_in": 3, "partner_design": "retrospective"},
    },
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        study = {"name": name, "replicates": 4, "grid": {"efficacy": [0.3, 0.6]}, **STUDIES[name]}
        with tempfile.TemporaryDirectory() as scratch:
            cube = vaxcube.run(study, Path(scratch, "cube"), workers=0, progress=False).compute()
            fixture = Path(__file__).with_name(str(cube.attrs["format_version"])) / name
            fixture.parent.mkdir(exist_ok=True)
            shutil.make_archive(str(fixture), "zip", Path(scratch, "cube"))
        fixture.with_suffix(".json").write_text(json.dumps({"typed": study} | cube.to_dict()))
