"""What `analyze` is told about a table. docs/real-trials.md describes each option."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from vaxcube.core.kinds import UNITS_A_YEAR, units_a_year
from vaxcube.errors import StudyError
from vaxcube.io.spelling import either, option
from vaxcube.text import suggest

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = ("point", "comma")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Layout:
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
        object.__setattr__(self, "time_unit", _unit(self.time_unit))
        for name, choices in (("date_order", DATE_ORDERS), ("decimal", DECIMAL_MARKS)):
            if getattr(self, name) not in (None, *choices):
                raise StudyError(f"{getattr(self, name)} is no choice: {either(name, *choices)}.")
        for one, other in (("time", "exit"), ("time", "event_date"), ("offset", "exposure")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise StudyError(f"Give either {option(one)} or {option(other)}, not both.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Layout":
        for name in options.keys() - set(OPTIONS):
            raise StudyError(f"There is no option {name}. {suggest(name, OPTIONS)}")
        return cls(**options)


OPTIONS = tuple(declared.name for declared in fields(Layout))


def as_tuple(given: Any) -> tuple[Any, ...]:
    """None, one value or several."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return () if given is None else (given,)


def _unit(typed: object) -> str | None:
    """In the plural."""
    if typed is None:
        return None
    for unit, per_year in UNITS_A_YEAR.items():
        if per_year == units_a_year(str(typed)):
            return f"{unit}s"
    hint = suggest(typed, (f"{unit}s" for unit in UNITS_A_YEAR))
    raise StudyError(f"{option('time_unit', typed)} is no unit of time. {hint}")
