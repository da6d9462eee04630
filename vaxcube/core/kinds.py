"""The kinds of value that a parameter can take, each with its rule in words."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

from pydantic import Field, TypeAdapter, ValidationError

from vaxcube.errors import StudyError
from vaxcube.text import fold, show, show_briefly, suggest

DAYS_A_YEAR = 365.25
UNITS_A_YEAR = {"year": 1, "month": 12, "week": DAYS_A_YEAR / 7, "day": DAYS_A_YEAR}
_SHORT_UNITS = {"y": "year", "yr": "year", "mo": "month", "w": "week", "wk": "week", "d": "day"}
_TIME = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+)")


def units_a_year(unit: str) -> float | None:
    """How many of a unit of time make a year; None if it is not one."""
    word = fold(unit).removesuffix("s")
    return UNITS_A_YEAR.get(_SHORT_UNITS.get(word, word))


def plain(value: Any) -> Any:
    """numpy's numbers and arrays, and ranges, as Python's own numbers and lists."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


class Kind:
    """A set of allowed values."""

    unit: ClassVar[str] = ""
    #: How deeply lists are nested in one value.
    depth: ClassVar[int] = 0

    @property
    def rule(self) -> str:
        raise NotImplementedError

    def parse(self, value: Any) -> Any:
        raise NotImplementedError

    def argument(self, name: str, value: Any) -> Any:
        """`parse` for an argument of a public function, whose error names it."""
        try:
            return self.parse(value)
        except ValueError as error:
            raise StudyError(f"{name}: {error}") from None

    def spell(self, value: Any) -> Any:
        """A stored value as one would type it. `parse` gives it back exactly."""
        return value

    def refusal(self, value: Any, hint: str = "") -> ValueError:
        return ValueError(f"must be {self.rule}, not {show_briefly(value)}. {hint}".strip())


@dataclass(frozen=True)
class Number(Kind):
    """A number within bounds. It may be infinite only if `le` is."""

    ge: float | None = None
    gt: float | None = None
    le: float | None = None
    lt: float | None = None
    noun: ClassVar[str] = "a number"

    @property
    def rule(self) -> str:
        bounds = {"at least": self.ge, "above": self.gt, "at most": self.le, "below": self.lt}
        shown = {words: f"{x:,.10g}" for words, x in bounds.items() if x not in (None, math.inf)}
        if shown.keys() == {"at least", "at most"}:
            return f"{self.noun} from {shown['at least']} to {shown['at most']}"
        span = " and ".join(f"{words} {bound}" for words, bound in shown.items())
        return f"{self.noun} {span}{', or inf' if self.le == math.inf else ''}"

    @cached_property
    def _validator(self) -> TypeAdapter[float]:
        bounds = Field(
            ge=self.ge, gt=self.gt, le=self.le, lt=self.lt, allow_inf_nan=self.le == math.inf
        )
        return TypeAdapter(Annotated[float, bounds])

    def allows(self, value: Any) -> bool:
        try:
            self._validator.validate_python(value, strict=True)
        except ValidationError:
            return False
        return True

    def parse(self, value: Any) -> Any:
        number = self.read(plain(value))
        if not self.allows(number):
            raise self.refusal(value, self.hint(plain(value)))
        return float(number) + 0.0  # adding zero turns -0.0 into 0.0

    def read(self, value: Any) -> Any:
        """The number that a value spells; anything else is returned as it is."""
        return math.inf if isinstance(value, str) and fold(value) == "inf" else value

    def hint(self, value: Any) -> str:
        if isinstance(value, str) and re.fullmatch(r"-?[\d.]+", value):
            return "Write it without quotes."
        return ""


class Rate(Number):
    unit = "a year"


class Fraction(Number):
    """A proportion or an efficacy, which people often type as a percentage."""

    noun = "a fraction"

    def hint(self, value: Any) -> str:
        percent = value
        if isinstance(value, str) and (typed := re.fullmatch(r"(-?\d+\.?\d*) ?%", value)):
            percent = float(typed[1])
        if type(percent) in (int, float) and abs(percent) <= 1000 and self.allows(percent / 100):
            return f"For {percent:g}%, write {percent / 100:.12g}."
        return super().hint(value)


class Count(Number):
    noun = "a whole number"

    def parse(self, value: Any) -> int:
        number = super().parse(value)
        if not number.is_integer():
            raise self.refusal(value)
        return int(plain(value))


class Time(Number):
    """Years, or a text with a unit such as "30 days"."""

    unit = "years"
    noun = "a time in years"

    def read(self, value: Any) -> Any:
        typed = _TIME.fullmatch(value.strip().lower()) if isinstance(value, str) else None
        if typed and (per_year := units_a_year(typed[2])):
            return float(typed[1]) / per_year
        return super().read(value)

    def spell(self, value: Any) -> Any:
        if value == round(value, 6):
            return value
        texts = (f"{round(value * UNITS_A_YEAR[unit])} {unit}s" for unit in ("month", "day"))
        text = next((text for text in texts if self.read(text) == value), None)
        return re.sub(r"^(1 .*)s", r"\1", text) if text else value

    def hint(self, value: Any) -> str:
        if isinstance(value, str) and not isinstance(self.read(value), float):
            return 'A text needs a number and days, weeks, months or years, as in "30 days".'
        if type(value) in (int, float) and 0 < value < 1e6 and self.allows(value / DAYS_A_YEAR):
            return f'For days, write "{show(value)} days".'
        return ""


class Label(Kind):
    """One of a few words."""

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    @property
    def rule(self) -> str:
        return f"one of {', '.join(self.choices)}"

    def parse(self, value: Any) -> str:
        if isinstance(value, str) and fold(value) in self.choices:
            return fold(value)
        hint = suggest(value, self.choices)
        raise self.refusal(value, hint if hint.endswith("?") else "")


class Flag(Kind):
    @property
    def rule(self) -> str:
        return "true or false"

    def parse(self, value: Any) -> bool:
        if not isinstance(plain(value), bool):
            raise self.refusal(value)
        return plain(value)


@dataclass(frozen=True)
class ListOf(Kind):
    """A list of a fixed `length`, or of up to `most` items. It is stored as a tuple."""

    item: Kind
    length: int = 0
    most: int = 0

    @property
    def depth(self) -> int:  # type: ignore[override]
        return self.item.depth + 1

    @property
    def unit(self) -> str:  # type: ignore[override]
        return self.item.unit

    @property
    def rule(self) -> str:
        return f"a list of {self.length or f'up to {self.most:,}'}, each {self.item.rule}"

    def spell(self, value: Any) -> Any:
        return tuple(map(self.item.spell, value))

    def parse(self, value: Any) -> tuple[Any, ...]:
        items = plain(value)
        if not isinstance(items, list | tuple) or not self.length <= len(items) <= (
            self.length or self.most
        ):
            raise self.refusal(value)
        parsed = []
        for place, item in enumerate(items, start=1):
            try:
                parsed.append(self.item.parse(item))
            except ValueError as error:
                raise ValueError(f"item {place} {error}") from None
        return tuple(parsed)
