"""The options that describe a trial's table, and how messages spell them.

An option is `vaccine=` in Python and `--vaccine` on the command line.
"""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import Any

from vaxcube.core.kinds import UNITS_A_YEAR, units_a_year
from vaxcube.errors import StudyError
from vaxcube.text import printable, show, show_label, suggest

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = ("point", "comma")
_MARK_NAMES = {".": "point", ",": "comma"}


_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@dataclass(frozen=True)
class TableOptions:
    """What the user says about a table. The docstring of `analyze` describes each field."""

    time: str | None = None
    event: str | None = None
    arm: str | None = None
    id: str | None = None
    start: str | None = None
    strata: Sequence[str] = ()
    covariates: Sequence[str] = ()
    interactions: Sequence[str] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    offset: str | None = None
    exposure: str | None = None
    vaccine: Any = None
    event_value: Any = None
    time_unit: str | None = None
    control: Any = None
    entry: str | None = None
    exit: str | None = None
    event_date: str | None = None
    mark: str | None = None
    first_mark: Any = None
    marker: str | None = None
    carrier: Any = None
    drop_missing: bool = False
    missing: Sequence[Any] = ()
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    skip_rows: Sequence[int | str] = ()

    def __post_init__(self) -> None:
        for name in ("strata", "covariates", "interactions", "missing", "skip_rows"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        if not isinstance(self.at or {}, Mapping):
            raise StudyError(f"{option('at')} must map each covariate to a value.")
        object.__setattr__(self, "at", dict(self.at or {}))
        object.__setattr__(self, "decimal", _MARK_NAMES.get(str(self.decimal), self.decimal))
        object.__setattr__(self, "time_unit", _plural_unit(self.time_unit))
        for name, choices in (("date_order", DATE_ORDERS), ("decimal", DECIMAL_MARKS)):
            if (value := getattr(self, name)) not in (None, *choices):
                raise StudyError(f"{value} is not valid. Say {option_choices(name, *choices)}.")
        for one, other in (("time", "exit"), ("time", "event_date"), ("offset", "exposure")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise StudyError(f"Give either {option(one)} or {option(other)}, not both.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "TableOptions":
        for name in keywords.keys() - set(OPTIONS):
            raise StudyError(f"There is no option {name}. {suggest(name, OPTIONS)}")
        return cls(**keywords)


OPTIONS = tuple(declared.name for declared in fields(TableOptions))


def as_tuple(given: Any) -> tuple[Any, ...]:
    """Turn None, a single value or several values into a tuple."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return () if given is None else (given,)


def _plural_unit(typed: object) -> str | None:
    """Check a unit of time and return its plural, such as `days`."""
    if typed is None:
        return None
    for unit, per_year in UNITS_A_YEAR.items():
        if per_year == units_a_year(str(typed)):
            return f"{unit}s"
    hint = suggest(typed, (f"{unit}s" for unit in UNITS_A_YEAR))
    raise StudyError(f"{option('time_unit', typed)} is not a unit of time. {hint}")


@contextmanager
def as_flags() -> Iterator[None]:
    """Within this context, messages spell options as command-line flags."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def option(name: str, value: Any = None) -> str:
    """Spell an option, with its value if one is given, so that the user can paste it."""
    value = printable(value) if isinstance(value, str) else value
    if not _ON_COMMAND_LINE.get():
        return f"{name}=" + ("" if value is None else "True" if value is True else show(value))
    flag = "--estimator" if name == "estimators" else f"--{name.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {shlex.quote(show_label(value))}"


def option_choices(name: str, *values: Any) -> str:
    """Spell an option once with each value, joined by "or"."""
    return " or ".join(option(name, value) for value in values)
