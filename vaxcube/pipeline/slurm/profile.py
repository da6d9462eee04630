"""The cluster profile, a TOML file that says how to request jobs at one SLURM site."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Any, Self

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
    r"ntasks|cpus-per-task|mem|time|partition|account|qos|clusters)(?![\w-]))"
)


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
_MEMORY = (r"(?i)[1-9]\d*(\.\d+)? ?[MGT](i?B)?|0\.\d*[1-9]\d* ?[GT](i?B)?", 'a size such as "2GB"')
_TIME = (r"(\d+-)?\d+(:\d\d?){0,2}", 'a time limit such as "01:00:00" or "2-00:00:00"')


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
    driver_memory: str = _text(*_MEMORY, "2GB")
    driver_walltime: _Text | None = _text(*_TIME)
    driver_directives: _Directives | None = Field(None, description="a list of sbatch options")

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if self.host and self.interface:
            raise ValueError("give either host or interface, not both.")
        if self.host == "0.0.0.0":
            raise ValueError("host must be an address that workers can reach, not 0.0.0.0.")
        return self


def load_profile(path: Path) -> Profile:
    typed = read_toml(path)
    if list(typed) != ["slurm"] or not isinstance(typed["slurm"], dict):
        hint = next((f" {key} is outside it." for key in typed if key != "slurm"), "")
        raise StudyError(f"{path}: a profile is one table, [slurm].{hint}")
    try:
        return Profile.model_validate(typed["slurm"])
    except ValidationError as error:
        key, problem = explain(error, Profile)
        raise StudyError(f"{path}: {f'slurm.{key}'.rstrip('.')}: {problem}") from None
