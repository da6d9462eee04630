"""A schedule as one line of the user's crontab. The other lines are kept byte for byte."""

import os
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from vaxcube.errors import RunError, StudyError
from vaxcube.pipeline.job_files import change_directory, one_line, python_command, quote
from vaxcube.pipeline.schedule.definition import Schedule, registry
from vaxcube.pipeline.store.locking import exclusive

#: cron starts with an almost empty environment, so these variables are copied if they are set.
_COPIED = (
    *("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"),
    "SLURM_CONF",
)
_SYSTEM_ZONE = Path("/etc/localtime")
#: These lengths, and the periods below, are in minutes.
_HOUR, _DAY, _WEEK = 60, 24 * 60, 7 * 24 * 60
_DIVISORS_OF_HOUR = [step for step in range(1, _HOUR + 1) if _HOUR % step == 0]
_DIVISORS_OF_DAY = [step * _HOUR for step in range(2, 25) if 24 % step == 0]


def cron_period(every: int) -> int:
    """Return the longest period that cron can express and that divides `every`, in seconds."""
    if every % 60:
        raise StudyError("--every: cron works in whole minutes.")
    return 60 * max(
        step for step in (*_DIVISORS_OF_HOUR, *_DIVISORS_OF_DAY, _WEEK) if every // 60 % step == 0
    )


def _system_time(moment: int) -> datetime:
    """Return a Unix time as cron sees it: in the system's time zone, whatever the shell's TZ."""
    try:
        with _SYSTEM_ZONE.open("rb") as file:
            return datetime.fromtimestamp(moment, ZoneInfo.from_file(file))
    except (OSError, ValueError):  # The C library then uses UTC too.
        return datetime.fromtimestamp(moment, UTC)


def cron_fields(anchor: int, every: int) -> str:
    """Return the five time fields of a line that runs at `anchor` and then once a cron period."""
    first, minutes = _system_time(anchor), cron_period(every) // 60
    if minutes < _HOUR:
        return f"{first.minute % minutes}-59/{minutes} * * * *"
    if minutes < _DAY:
        return f"{first.minute} {first.hour % (minutes // _HOUR)}-23/{minutes // _HOUR} * * *"
    weekday = first.isoweekday() % 7 if minutes == _WEEK else "*"
    return f"{first.minute} {first.hour} * * {weekday}"


def install(schedule: Schedule) -> None:
    """Add the line. It only names a script, which keeps the user's text out of cron's syntax."""
    script = one_line(registry() / f"{schedule.id}.sh")
    script.write_bytes(os.fsencode(_launcher(schedule)))
    when = cron_fields(schedule.anchor, schedule.every)
    _replace_line(schedule, f"{when} /bin/sh {_quote_for_cron(script)} {_marker(schedule)}")


def remove(schedule: Schedule) -> None:
    _replace_line(schedule, None)


def state(schedule: Schedule) -> str:
    listed = any(_is_own(line, schedule) for line in _read())
    return "in the crontab" if listed else "not in the crontab any more"


def _launcher(schedule: Schedule) -> str:
    """Return the shell script that the crontab line runs."""
    lines = [f"export {name}={quote(os.environ[name])}" for name in _COPIED if name in os.environ]
    if (period := cron_period(schedule.every)) != schedule.every:
        # cron cannot express this interval, so it calls more often and the extra calls end here.
        elapsed = f"$(date +%s) - {schedule.anchor} + {period // 2}"
        lines.append(
            f"[ $(( ({elapsed}) / {period} % {schedule.every // period} )) = 0 ] || exit 0"
        )
    lines += [
        f"mkdir -p {quote(schedule.logs)}",
        f'exec >>{quote(schedule.logs)}"/$(date -u +%Y-%m-%dT%H%M%SZ)-$$.log" 2>&1',
        change_directory(schedule.home),
        python_command("vaxcube.pipeline.schedule.firing", schedule.folder),
    ]
    return "\n".join(lines) + "\n"


def _quote_for_cron(path: Path) -> str:
    """Quote a path for cron, which ends a command at a bare % and halves a pair of backslashes."""
    escapes = {"'": "'\\''", "%": "'\\%'", "\\": "\\''"}
    return "'" + "".join(escapes.get(character, character) for character in str(path)) + "'"


def _marker(schedule: Schedule) -> str:
    return f"# vaxcube schedule {schedule.id}"


def _is_own(line: bytes, schedule: Schedule) -> bool:
    return line.rstrip().endswith(_marker(schedule).encode())


def _crontab(argument: str, content: bytes = b"") -> "subprocess.CompletedProcess[bytes]":
    try:
        env = os.environ | {"LC_ALL": "C"}
        return subprocess.run(
            ["crontab", argument], input=content, capture_output=True, env=env, check=False
        )
    except FileNotFoundError:
        raise StudyError(
            "There is no crontab command here. On SLURM, give --cluster and a profile whose jobs "
            "may submit others."
        ) from None


def _read() -> list[bytes]:
    listed = _crontab("-l")
    # If any other failure were taken for an empty crontab, writing would erase the real one.
    if listed.returncode and b"no crontab" not in listed.stderr.lower():
        raise RunError(f"Cannot read the crontab: {os.fsdecode(listed.stderr).strip()}")
    return listed.stdout.removesuffix(b"\n").split(b"\n") if listed.stdout else []


def _replace_line(schedule: Schedule, line: str | None) -> None:
    with exclusive(registry() / "lock", "Another command is changing the crontab.", timeout=60):
        before = _read()
        lines = [kept for kept in before if not _is_own(kept, schedule)]
        lines += [os.fsencode(line)] if line else []
        if (
            lines != before
            and (done := _crontab("-", b"".join(x + b"\n" for x in lines))).returncode
        ):
            raise RunError(f"Cannot write the crontab: {os.fsdecode(done.stderr).strip()}")
