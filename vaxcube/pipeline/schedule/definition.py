"""The definition of a schedule, which is saved beside its cubes and in the user's registry."""

import contextlib
import hashlib
import os
import re
from pathlib import Path
from typing import Self

import platformdirs
from pydantic import BaseModel

from vaxcube.errors import StudyError
from vaxcube.pipeline.job_files import write_private

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_UNIT_ALIASES = {
    **dict.fromkeys(("s", "sec"), "second"),
    **dict.fromkeys(("m", "min"), "minute"),
    **dict.fromkeys(("h", "hr", "hourly"), "hour"),
    **dict.fromkeys(("d", "daily"), "day"),
    **dict.fromkeys(("w", "weekly"), "week"),
}
_MAX_INTERVAL = 366 * _SECONDS["day"]


def parse_interval(typed: str) -> int:
    """Convert text such as `6 hours`, `90min`, `day` or `daily` to seconds."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)?\s*([a-z]+)", typed.strip().lower())
    word = match[2] if match else ""
    word = word.removesuffix("s") if len(word) > 2 else word
    unit = _SECONDS.get(_UNIT_ALIASES.get(word, word))
    seconds = float(match[1] or 1) * unit if match and unit else 0
    if not 1 <= seconds <= _MAX_INTERVAL:
        raise StudyError(
            f"--every {typed}: must be a number of seconds, minutes, hours, days or weeks, "
            'up to a year, such as "6 hours" or 1d.'
        )
    return round(seconds)


def show_interval(seconds: int) -> str:
    """Write an interval in the largest unit that divides it, to follow the word "every"."""
    unit = next(unit for unit in reversed(_SECONDS) if seconds % _SECONDS[unit] == 0)
    number = seconds // _SECONDS[unit]
    return unit if number == 1 else f"{number} {unit}s"


def registry() -> Path:
    """Return the folder that lists all of the user's schedules."""
    return platformdirs.user_state_path("vaxcube") / "schedules"


class Schedule(BaseModel):
    """A study that is run at intervals. The fields are the keys of schedule.json."""

    name: str
    #: The absolute path of the study's file, or a bundled study's name.
    study: str
    replicates: int | None
    settings: list[str]
    workers: int | None
    #: The cluster profile, or None if the study runs on this machine.
    profile: Path | None
    #: The folder of the cubes and logs.
    folder: Path
    #: The working directory of the command that made the schedule.
    home: Path
    #: Firings are due at the Unix time `anchor`, and then at intervals of `every` seconds.
    anchor: int
    every: int
    #: Whether cron submits the runs to SLURM, because the site's jobs cannot submit others.
    from_login: bool = False

    @property
    def is_slurm_chain(self) -> bool:
        """Whether the firings are SLURM jobs, as opposed to cron's."""
        return bool(self.profile) and not self.from_login

    @property
    def id(self) -> str:
        return hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:8]

    @property
    def logs(self) -> Path:
        return self.folder / "logs"

    @staticmethod
    def file_in(folder: Path) -> Path:
        return folder / "schedule.json"

    @classmethod
    def read(cls, folder: Path) -> Self:
        return cls.model_validate_json(cls.file_in(folder).read_bytes())

    def save(self) -> None:
        """Write both copies. The registry's lets it be cancelled after its folder is deleted."""
        for path in (self.file_in(self.folder), registry() / f"{self.id}.json"):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_private(path, self.model_dump(mode="json"))

    def delete(self) -> None:
        """Delete both copies, and the script that cron runs."""
        for path in (self.file_in(self.folder), *registry().glob(f"{self.id}.*")):
            path.unlink(missing_ok=True)


def schedules() -> list[Schedule]:
    """List the schedules in the user's registry, the oldest first."""
    found = []
    for path in sorted(registry().glob("*.json")):
        with contextlib.suppress(FileNotFoundError):
            found.append(Schedule.model_validate_json(path.read_bytes()))
    return sorted(found, key=lambda schedule: schedule.anchor)
