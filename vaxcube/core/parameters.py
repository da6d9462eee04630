"""Parameters, each declared once as a typed field. Validation, `describe` and the docs read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from vaxcube.core.kinds import Kind
from vaxcube.text import show

#: Parameter values by name, as a study holds them.
Values = Mapping[str, Any]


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
    #: Whether the protocol chooses it. The others describe a scenario, which nature chooses.
    planned: bool = False

    def parse(self, value: Any) -> Any:
        """Return the value in its stored form, or raise a ValueError that states the rule."""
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


def parameter(
    kind: Kind, default: Any, meaning: str, *, unset: str = "unset", planned: bool = False
) -> Any:
    """Declare a field of a `Parameters` class. The arguments are those of `Parameter`."""
    declared = {"kind": kind, "meaning": meaning, "unset": unset, "planned": planned}
    return field(default=default, metadata=declared)


@dataclass(frozen=True)
class Parameters:
    """A group of parameters. A model's cell inherits from every group that the model honours."""

    @classmethod
    def declared(cls) -> dict[str, Parameter]:
        """The declarations by name: those of the base classes in order, then the class's own."""
        if cls not in _DECLARED:
            own = {f.name: Parameter(f.name, default=f.default, **f.metadata) for f in fields(cls)}
            bases = (base for base in cls.__bases__ if issubclass(base, Parameters))
            inherited = [name for base in bases for name in base.declared()]
            _DECLARED[cls] = {name: own[name] for name in (*inherited, *own)}
        return _DECLARED[cls]

    @classmethod
    def from_values(cls, values: Values) -> Self:
        """Take this group's values, which are already parsed, and defaults for any not given."""
        # A grid may have a million cells, and a frozen dataclass's own constructor is slow.
        group = object.__new__(cls)
        vars(group).update({n: values.get(n, p.default) for n, p in cls.declared().items()})
        return group

    @classmethod
    def of(cls, other: "Parameters") -> Self:
        """Take this group's values from a cell, and defaults for any that the cell lacks."""
        return cls.from_values(vars(other))

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}


_DECLARED: dict[type, dict[str, Parameter]] = {}
