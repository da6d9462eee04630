"""`vaxcube schedule`, on a real SLURM and on a stand-in for the user's crontab."""

import os
import re
import struct
import subprocess
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path

import filelock
import pytest

import vaxcube
from tests.pipeline.queue import AWKWARD, assert_nothing_ran, jobs, write_profile
from tests.support import (
    assert_same_cube,
    cli,
    done_of,
    own_module,
    run,
    study,
    wait_until,
    write_study,
)
from vaxcube.pipeline.schedule.crontab import cron_fields, cron_period
from vaxcube.pipeline.schedule.definition import parse_interval

OTHERS = b"# caf\xe9\nMAILTO=me\n\n0 3 * * * backup --all  # vaxcube schedule of mine\n"
FOLDER = Path(AWKWARD)


@pytest.fixture(autouse=True)
def own_state(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / f"state {AWKWARD}"))


@pytest.fixture
def crontab(monkeypatch, tmp_path):
    table, tool = tmp_path / "table", tmp_path / "bin" / "crontab"
    tool.parent.mkdir()
    tool.write_text(
        f"""#!/bin/sh
        [ -e {table}.denied ] && {{ echo "You are not allowed to use this program" >&2; exit 1; }}
        [ "$1" = - ] && exec cat >{table}
        cat {table} 2>/dev/null || {{ echo "no crontab for you" >&2; exit 1; }}
        """
    )
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tool.parent}:{os.environ['PATH']}")
    return table


@pytest.fixture
def nepal(monkeypatch):
    """Put the system in Nepal, and the shell eight hours west of Greenwich."""
    # A version 1 TZif file (RFC 8536) with no transitions and one offset, of 5 hours 45 minutes.
    zone = b"TZif" + bytes(16) + struct.pack(">6llBB", 0, 0, 0, 0, 1, 4, 20_700, 0, 0) + b"NPT\0"
    Path("localtime").write_bytes(zone)
    monkeypatch.setattr("vaxcube.pipeline.schedule.crontab._SYSTEM_ZONE", Path("localtime"))
    with monkeypatch.context() as shell:
        shell.setenv("TZ", "PST8")
        time.tzset()
        yield timezone(timedelta(seconds=20_700))
    time.tzset()


def fire(crontab):
    """Run the last line as cron would: its escapes read, in an empty environment."""
    command = os.fsdecode(crontab.read_bytes().splitlines()[-1]).split(maxsplit=5)[5]
    assert not re.search(r"(?<!\\)%", command)
    subprocess.run(
        ["/bin/sh", "-c", re.sub(r"\\([%\\])", r"\1", command)], env={}, cwd="/", check=False
    )
    logs = sorted((FOLDER / "logs").iterdir(), key=lambda log: log.stat().st_mtime_ns)
    return logs[-1].read_text() if logs else ""


def schedule(*options):
    return cli("schedule", "study.toml", "--out", FOLDER, *options)


def dated():
    return sorted(path.resolve() for path in FOLDER.glob("*.zarr"))


def latest():
    return (FOLDER / "latest").resolve()


@pytest.mark.slow
def test_cron_firings_finish_extend_restart_and_survive_failure(crontab, tmp_path):
    crontab.write_bytes(OTHERS)
    write_study(study())
    assert schedule("--every", "6 hours", "--workers", 0).exit_code == 0
    assert crontab.read_bytes().startswith(OTHERS)
    assert "already has a schedule" in schedule("--every", "1d").stderr

    assert "is complete" in fire(crontab)
    write_study(study(replicates=15))
    assert "Extending" in fire(crontab)
    assert dated() == [latest()]
    assert_same_cube(vaxcube.open_cube(FOLDER / "latest"), run(study(replicates=15)))

    write_study(study(replicates=0))
    assert "replicates: must be" in fire(crontab)
    write_study(study(seed=5, estimators=[f"{own_module('def f(trial): return 1 / 0')}:f"]))
    assert "ZeroDivisionError" in fire(crontab)
    assert len(dated()) == 2 and latest() == dated()[0]

    write_study(study(seed=6))
    with filelock.FileLock(FOLDER / ".lock"):
        assert "Skipped" in fire(crontab)
    assert "seed: 5 in the cube, 6 in the study" in fire(crontab)
    assert len(dated()) == 3 and latest() == dated()[2]
    assert len(list((FOLDER / "logs").iterdir())) == 6

    listed = cli("schedule", "--list").stdout
    assert "small, every 6 hours" in listed and "in the crontab" in listed
    assert cli("schedule", "--cancel", "study.toml").exit_code == 0
    assert crontab.read_bytes() == OTHERS
    assert cli("schedule", "--list").stdout == "There are no schedules.\n"
    assert_same_cube(vaxcube.open_cube(FOLDER / "latest"), run(study(seed=6)))
    assert_nothing_ran(tmp_path)


def test_two_schedules_are_cancelled_one_by_one(crontab):
    first, _ = (cli("schedule", "modes", "--every", "daily", "--out", out).stdout for out in "ab")
    assert "Several schedules match" in cli("schedule", "--cancel", "modes").stderr
    assert "No schedule matches" in cli("schedule", "--cancel", "other").stderr
    assert cli("schedule", "--cancel", first.partition(":")[0]).exit_code == 0
    assert len(crontab.read_text().splitlines()) == 1
    assert cli("schedule", "--cancel").exit_code == 0
    assert crontab.read_text() == ""


def test_cron_fires_where_jobs_cannot_submit_others(crontab):
    profile = write_profile(submit_from="login")
    done = cli("schedule", "modes", "--every", "1d", "--cluster", profile)
    assert "in the crontab" in done.stdout and len(crontab.read_text().splitlines()) == 1
    assert cli("schedule", "--cancel").exit_code == 0 and crontab.read_text() == ""


def test_a_crontab_that_cannot_be_read_is_not_replaced(crontab):
    crontab.write_bytes(OTHERS)
    crontab.with_suffix(".denied").touch()
    done = cli("schedule", "modes", "--every", "1h")
    assert done.exit_code == 1 and "not allowed" in done.stderr
    assert crontab.read_bytes() == OTHERS
    assert cli("schedule", "--list").stdout == "There are no schedules.\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--every", "soon"], "must be a number of seconds"),
        (["--every", "5"], "must be a number of seconds"),
        (["--every", "1 month"], "must be a number of seconds"),
        (["--every", "90s"], "whole minutes"),
        (["--every", "1h", "--set", "efficacy=50"], "write 0.5"),
        (["--every", "1h", "--out", "."], "holds other files"),
        ([], "Give STUDY with --every"),
    ],
)
def test_a_bad_schedule_installs_nothing(crontab, options, message):
    done = cli("schedule", "modes", *options)
    assert done.exit_code == 2 and message in done.stderr
    assert not crontab.exists()


@pytest.mark.parametrize(
    ("every", "fields", "period"),
    [
        ("1 minute", "0-59/1 * * * *", 60),
        ("15m", "2-59/15 * * * *", 900),
        ("90 min", "17-59/30 * * * *", 1800),
        ("hourly", "47 0-23/1 * * *", 3600),
        ("6h", "47 2-23/6 * * *", 21_600),
        ("3 days", "47 14 * * *", 86_400),
        ("2 weeks", "47 14 * * 2", 604_800),
    ],
)
def test_cron_fields_are_in_the_systems_time_zone(every, fields, period, nepal):
    a_tuesday = int(datetime(2030, 1, 1, 14, 47, tzinfo=nepal).timestamp())
    assert (cron_fields(a_tuesday, parse_interval(every)), cron_period(parse_interval(every))) == (
        fields,
        period,
    )


def test_an_interval_that_cron_cannot_keep_skips_the_calls_between(crontab, tmp_path):
    write_study(study())
    schedule("--every", "3 days", "--workers", 0)
    clock, start, fired = tmp_path / "bin" / "date", time.time() + 65, []
    for day in range(5):
        # An hour early, as after a change of the clocks.
        clock.write_text(f"#!/bin/sh\necho {int(start + day * 86_400 - 3600)}\n")
        clock.chmod(0o755)
        fire(crontab)
        fired.append(len(list((FOLDER / "logs").iterdir())))
    assert fired == [1, 1, 1, 2, 2]


def test_on_slurm_it_fires_again_picks_up_edits_and_is_cancelled(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "JST-9")

    def logs():
        return [log.read_text() for log in (FOLDER / "logs").glob("*.log")]

    write_study(study())
    assert schedule("--every", "10s", "--cluster", write_profile(jobs=1)).exit_code == 0
    wait_until(lambda: done_of(FOLDER / "latest") == 72)
    Path("study.toml").write_text("broken")
    wait_until(lambda: any("not valid TOML" in log for log in logs()))
    write_study(study(seed=5))
    wait_until(lambda: len(dated()) == 2 and latest() == dated()[1])
    assert_same_cube(vaxcube.open_cube(FOLDER / "latest"), run(study(seed=5)))
    assert "SLURM job" in cli("schedule", "--list").stdout
    assert len(jobs("firing", "PENDING")) <= 1
    assert cli("schedule", "--cancel", "small").exit_code == 0
    assert not jobs()
    assert_nothing_ran(tmp_path)
