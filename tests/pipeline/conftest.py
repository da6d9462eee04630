import os
import shutil
import subprocess
import tempfile

import pytest

from tests.support import ROOT


@pytest.fixture(scope="session")
def slurm_daemons():
    """Start a private SLURM for this test process. The machine's real one is never used."""
    tools = ("slurmctld", "slurmd", "sbatch", "munged")
    if not all(map(shutil.which, tools)) or os.geteuid():
        reason = "the SLURM tests need root and Debian's slurmctld, slurmd, slurm-client and munge"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        try:
            subprocess.run([ROOT / "slurm/up", folder], check=True)
            yield f"{folder}/slurm.conf"
        finally:
            subprocess.run([ROOT / "slurm/down", folder], check=True)


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    from tests.pipeline.queue import jobs

    monkeypatch.setenv("SLURM_CONF", slurm_daemons)
    yield
    if left := jobs():
        subprocess.run(["scancel", *(job.id for job in left)], check=False)
        pytest.fail(f"jobs were left behind: {left}")
