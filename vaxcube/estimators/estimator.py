"""What a built-in estimator declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from vaxcube.core.effects import EFFICACY, Effect
from vaxcube.core.record import Record
from vaxcube.core.results import Settings

COVARIATES, OFFSET = "covariates", "offset"


@dataclass(frozen=True)
class Estimator:
    name: str
    #: `module:function` within this package. It is imported only to fit.
    path: str
    summary: str
    #: The kinds of data it needs. Where a trial lacks one, it is not applicable.
    needs: frozenset[str]
    #: The options of `analyze` that it takes into account.
    uses: frozenset[str] = frozenset()
    effect: Effect = EFFICACY
    #: Whether its function takes a whole `Batch` and returns an array with a row for each trial.
    #: Otherwise it takes one `Record` and returns a `Result`. Either also takes the `Settings`.
    batched: bool = False
    #: Rough cost of a fit for each participant and each visit. It only sizes tasks.
    seconds_a_person: float = 0.0
    seconds_a_visit: float = 0.0
    #: Whether `analyze` runs it without being asked.
    routine: bool = True
    #: Raise it whenever the same trial comes to give other numbers.
    revision: int = 1

    def load(self) -> Callable[..., Any]:
        return resolve_name(f"{__package__}.{self.path}")

    def load_regression(self) -> Callable[[Record, Settings], Any] | None:
        """`fit_<function>`, if its module has one: the coefficients of every term."""
        module, _, function = self.path.partition(":")
        return getattr(resolve_name(f"{__package__}.{module}"), f"fit_{function}", None)
