"""Parameters, each declared once. Validation, `describe` and the docs read the declaration."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vaxcube.core.kinds import Kind
from vaxcube.text import show

#: Every parameter of a model with its value: one point of a grid.
Cell = Mapping[str, Any]


class CellError(ValueError):
    """Values that are each valid do not go together. The caller adds the study and the cell."""


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    default: Any
    meaning: str
    #: What a default of None stands for.
    unset: str = "unset"

    def parse(self, value: Any) -> Any:
        """The value in its stored form, or a ValueError that states the rule."""
        if value is None and self.default is None:
            return None
        return self.kind.parse(value)

    @property
    def shown_default(self) -> str:
        return self.unset if self.default is None else show(self.kind.spell(self.default))

    @property
    def allowed(self) -> str:
        """The rule, with the unit where it does not say so itself."""
        rule, unit = self.kind.rule, self.kind.unit
        return rule if unit in rule else f"{rule} ({unit})"
