"""The time, peak memory and size of exports of a small and a large cube.

    python benchmarks/exports.py

It prints the table in docs/export.md.
"""

import tempfile
from pathlib import Path

from commands import command, watch

STUDY = {
    "model": "cohort",
    "estimators": ["cox", "risk_ratio", "rate_ratio"],
    "parameters": {"participants": 100},
    "grid": {"efficacy": {"from": 0, "to": 0.9, "steps": 100}},
}

if __name__ == "__main__":
    print("| Rows | File | Seconds | Peak memory, MB | Size, MB |\n|---|---|---|---|---|")
    for replicates in (4_000, 40_000):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            command("run", STUDY | {"replicates": replicates}, folder, "--workers", 0)
            for suffix in (".parquet", ".csv", ".zip"):
                out = folder / f"export{suffix}"
                use = watch("-m", "vaxcube", "export", folder / "cube", "--out", out)
                print(
                    f"| {300 * replicates:,} | `{suffix}` | {use.seconds:.0f} | {use.driver:.0f} | "
                    f"{out.stat().st_size / 1e6:,.0f} |",
                    flush=True,
                )
                out.unlink()
