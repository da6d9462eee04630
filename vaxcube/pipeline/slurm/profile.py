"""The cluster profile, a TOML file that says how to request jobs at one SLURM site."""

import datetime
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from vaxcube.core.kinds import Count
from vaxcube.errors import StudyError
from vaxcube.study.error_messages import explain
from vaxcube.study.toml_file import read_toml

#: vaxcube either sets these options of sbatch itself, or could not find its jobs with them.
_RESERVED_OPTIONS = re.compile(
    r"(?:^|\s)(-[JoeDdancptAq]|--(?:job-name|output|error|chdir|dependency|array|wrap|wait|begin|"
    r"ntasks|cpus-per-task|time|partition|account|qos)(?![\w-]))"
)
#: These would hide the jobs, or keep sbatch from queueing one and returning. sbatch takes any
#: unambiguous start of a long option, and several short options behind one dash.
_UNUSABLE_OPTIONS = re.compile(
    r"(?:^|\s)(-[HkOQsv]*[MJW]|--(?:clusters?|j[a-z-]*|ar[a-z]*|te[a-z-]*)(?![\w-]))"
)
_MEMORY_OPTION = re.compile(r"(?:^|\s)(--mem(?:-per-[cg]pu)?(?:=|\s+)\S+)")
_NO_MEMORY = "none"
_MEGABYTES_PER_CORE = 1000


def _directive(line: str) -> str:
    """Check one line of sbatch options, and return it without any #SBATCH prefix."""
    line = line.strip().removeprefix("#SBATCH").strip()
    if not line.startswith("-") or not line.isprintable():
        raise ValueError(
            f'each must be one line of sbatch options such as "--nice=10", not {line!r}.'
        )
    if reserved := _RESERVED_OPTIONS.search(line):
        raise ValueError(
            f"cannot hold {reserved[1]}: vaxcube sets that, or the profile has a key for it."
        )
    return line


def _as_lines(typed: Any) -> Any:
    """Accept a multi-line string in place of a list."""
    return (
        [line for line in typed.splitlines() if line.strip()] if isinstance(typed, str) else typed
    )


def _as_text(typed: Any) -> Any:
    """Accept as text an unquoted time limit or account, which TOML reads as a time or a number."""
    return str(typed) if type(typed) in (datetime.time, int) else typed


def _text(pattern: str, rule: str, default: str | None = None) -> Any:
    return Field(default, pattern=f"^(?:{pattern})$", description=rule)


_Text = Annotated[str, BeforeValidator(_as_text)]
_Directives = Annotated[
    list[Annotated[str, AfterValidator(_directive)]], BeforeValidator(_as_lines)
]
_NAME = (r"[\w.,:@+/-]+", "a name without spaces or quotes")
_MEMORY = (
    rf"(?i)[1-9]\d*(\.\d+)? ?[MGT](i?B)?|0\.\d*[1-9]\d* ?[GT](i?B)?|{_NO_MEMORY}",
    f'a size such as "2GB" or "256G", or "{_NO_MEMORY}"',
)
_TIME = (r"(\d+-)?\d+(:\d\d?){0,2}", 'a time limit such as "01:00:00" or "2-00:00:00"')


def _memory_options(size: str) -> list[str]:
    """Return the option of sbatch for a size. M, G and T are powers of 1,024, as in SLURM.

    MB, GB and TB are powers of 1,000, and are rounded up to whole units of SLURM's.
    """
    match = re.fullmatch(r"([\d.]+) ?([MGT])(I?B)?", size.upper())
    if not match:
        return []
    is_decimal = match[3] == "B"
    amount = float(match[1]) * (1000 if is_decimal else 1024) ** ("MGT".index(match[2]) + 2)
    in_gigabytes = amount >= 2**30 if is_decimal else amount % 2**30 == 0
    unit, letter = (2**30, "G") if in_gigabytes else (2**20, "M")
    return [f"--mem={math.ceil(amount / unit)}{letter}"]


def _split_memory(directives: list[str]) -> tuple[list[str], list[str]]:
    """Separate the options that ask for memory from the other directives."""
    memory = [option for line in directives for option in _MEMORY_OPTION.findall(line)]
    others = (_MEMORY_OPTION.sub("", line).strip() for line in directives)
    return memory, [line for line in others if line]


class Resources(NamedTuple):
    """What one job asks of SLURM."""

    partition: str | None
    account: str | None
    qos: str | None
    cores: int
    walltime: str
    #: The option that asks for memory, if there is one.
    memory: list[str]
    directives: list[str]


class Profile(BaseModel):
    """The [slurm] table. An error message quotes a field's description as the rule for it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    partition: _Text | None = _text(*_NAME)
    account: _Text | None = _text(*_NAME)
    qos: _Text | None = _text(*_NAME)
    jobs: Annotated[int, BeforeValidator(Count(ge=1, le=10_000).parse)] = 1
    cores: Annotated[int, BeforeValidator(Count(ge=1, le=1024).parse)] = 1
    memory: str | None = _text(*_MEMORY)
    walltime: _Text = _text(*_TIME, "01:00:00")
    host: str | None = _text(r"[\w.-]+", "a host's name or IPv4 address")
    interface: str | None = _text(r"[\w.:-]+", 'a network interface such as "ib0"')
    dashboard: _Text | None = _text(r"([\w.-]*:)?\d{1,5}", "PORT or HOST:PORT")
    directives: _Directives = Field([], description="a list of sbatch options")
    setup: Annotated[list[str], BeforeValidator(_as_lines)] = Field(
        [], description="a list of shell commands"
    )
    driver_partition: _Text | None = _text(*_NAME)
    driver_qos: _Text | None = _text(*_NAME)
    driver_memory: str = _text(*_MEMORY, "2GB")
    driver_walltime: _Text | None = _text(*_TIME)
    driver_directives: _Directives | None = Field(None, description="a list of sbatch options")
    submit_from: Literal["driver", "login"] = Field("driver", description='"driver" or "login"')
    rounds: Annotated[int, BeforeValidator(Count(ge=1, le=100).parse)] = 3

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if self.host and self.interface:
            raise ValueError("give either host or interface, not both.")
        if self.host == "0.0.0.0":
            raise ValueError("host must be an address that workers can reach, not 0.0.0.0.")
        return self

    @property
    def from_login(self) -> bool:
        """Whether every job is submitted from the login node, and none by another job."""
        return self.submit_from == "login"

    def worker_resources(self) -> Resources:
        memory, others = _split_memory(self.directives)
        memory = memory or _memory_options(self.memory or f"{self.cores * _MEGABYTES_PER_CORE}MB")
        return Resources(
            self.partition, self.account, self.qos, self.cores, self.walltime, memory, others
        )

    def driver_resources(self) -> Resources:
        """Return the driver's resources. Unless told otherwise, it asks as the workers do."""
        inherited, others = _split_memory(self.directives)
        memory: list[str] = []
        if self.driver_directives is not None:
            memory, others = _split_memory(self.driver_directives)
        has_no_default = inherited or (self.memory or "").lower() == _NO_MEMORY
        if has_no_default and "driver_memory" not in self.model_fields_set:
            memory = memory or inherited
        else:
            memory = memory or _memory_options(self.driver_memory)
        partition, qos = self.driver_partition or self.partition, self.driver_qos or self.qos
        walltime = self.driver_walltime or self.walltime
        return Resources(partition, self.account, qos, 1, walltime, memory, others)


def _conflict(profile: Profile) -> str | None:
    """Return what is wrong with a profile as typed. Jobs already queued are not held to this."""
    for prefix in ("", "driver_"):
        key, size = f"{prefix}directives", f"{prefix}memory"
        lines = getattr(profile, key) or []
        if found := _UNUSABLE_OPTIONS.search(" ".join(lines)):
            if found[1].endswith("M") or found[1].startswith("--cluster"):
                return (
                    f"slurm.{key}: cannot hold {found[1]}: vaxcube does not follow jobs to another "
                    "cluster (-M, --clusters). Submit from a login node of that cluster."
                )
            return f"slurm.{key}: cannot hold {found[1]}: vaxcube could not follow such a job."
        memory = _split_memory(lines)[0]
        if memory and size in profile.model_fields_set and _memory_options(getattr(profile, size)):
            return f"slurm.{key}: give either {memory[0]} or {size}, not both."
    if "rounds" in profile.model_fields_set and not profile.from_login:
        return 'slurm.rounds: applies only with submit_from = "login".'
    return None


def load_profile(path: Path) -> Profile:
    typed = read_toml(path)
    if list(typed) != ["slurm"] or not isinstance(typed["slurm"], dict):
        hint = next((f" {key} is outside it." for key in typed if key != "slurm"), "")
        raise StudyError(f"{path}: a profile is one table, [slurm].{hint}")
    try:
        profile = Profile.model_validate(typed["slurm"])
    except ValidationError as error:
        key, problem = explain(error, Profile)
        raise StudyError(f"{path}: {f'slurm.{key}'.rstrip('.')}: {problem}") from None
    if conflict := _conflict(profile):
        raise StudyError(f"{path}: {conflict}")
    return profile
