"""Turning a study's [parameters] and [grid] into a Grid."""

import math
from collections.abc import Mapping, Sequence, Sized
from fractions import Fraction
from typing import Any

from vaxcube.core.kinds import Count, Number, plain
from vaxcube.core.measures import COUNTS, MEASURES
from vaxcube.core.parameters import Parameter
from vaxcube.cube.variables import RESULTS, TRUTH_ARRAYS
from vaxcube.kernels import MODELS
from vaxcube.kernels.model import Model
from vaxcube.study.grid import Axis, Grid
from vaxcube.study.limits import MAX_AXES, MAX_CELLS
from vaxcube.text import fold, show_briefly, suggest

TOP_LEVEL_KEYS = (
    "name",
    "description",
    "model",
    "replicates",
    "seed",
    "estimators",
    "estimand",
    "target_mcse",
)
_RANGE_KEYS = ("from", "to", "steps")
_TAKEN_NAMES = {
    "estimator",
    "estimand",
    "replicate",
    *TRUTH_ARRAYS,
    "ledger",
    *RESULTS,
    *MEASURES,
    *COUNTS,
}


class BadKeyError(ValueError):
    """A mistake at one key of a study. The caller adds the file."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")


def build_grid(model: Model, parameters: Mapping[str, Any], grid: Mapping[str, Any]) -> Grid:
    _check_size(grid)
    fixed = parse_values(model, parameters, "parameters.")
    owners = dict.fromkeys(fixed, "parameters")
    axes = tuple(_axis(model, name, typed) for name, typed in grid.items())
    for axis in axes:
        for name in axis.parameters:
            if name in owners:
                raise BadKeyError(
                    name, f"is set in two places, {owners[name]} and grid.{axis.name}. Keep one."
                )
            owners[name] = f"grid.{axis.name}"
    defaults = {name: value for name, value in model.defaults.items() if name not in owners}
    return Grid(defaults | fixed, axes)


def parse_values(model: Model, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    return {
        name: _parse(_parameter(model, name, f"{prefix}{name}"), value, f"{prefix}{name}")
        for name, value in values.items()
    }


def _parameter(model: Model, name: str, key: str) -> Parameter:
    if name in model.parameters:
        return model.parameters[name]
    others = [other.name for other in MODELS.values() if name in other.parameters]
    if name in TOP_LEVEL_KEYS:
        hint = "It belongs at the top of the study, above any [table]."
    elif others:
        hint = f"It belongs to: {', '.join(others)}."
    else:
        hint = suggest(name, model.parameters)
    raise BadKeyError(key, f"the {model.name} model has no such parameter. {hint}")


def _parse(parameter: Parameter, value: Any, key: str) -> Any:
    try:
        return parameter.parse(value)
    except ValueError as error:
        several = isinstance(value, list) and not parameter.kind.depth
        hint = " To try several values, move it to [grid]." if several else ""
        raise BadKeyError(key, f"{error}{hint if key.startswith('parameters.') else ''}") from None


def _is_range(typed: Any) -> bool:
    return (
        isinstance(typed, Mapping)
        and not any(isinstance(value, Mapping) for value in typed.values())
        and any(key in typed for key in _RANGE_KEYS)
    )


def _check_size(grid: Mapping[str, Any]) -> None:
    if len(grid) > MAX_AXES:
        raise BadKeyError("grid", f"has {len(grid)} axes; the limit is {MAX_AXES}.")
    lengths = []
    for typed in grid.values():
        if _is_range(typed):
            steps = plain(typed.get("steps"))
            lengths.append(
                int(steps) if type(steps) in (int, float) and 1 < steps < math.inf else 1
            )
        else:
            typed = plain(typed) if getattr(typed, "ndim", None) == 0 else typed
            is_sized = isinstance(typed, Sized) and not isinstance(typed, str)
            lengths.append(max(len(typed), 1) if is_sized else 1)
    if math.prod(lengths) > MAX_CELLS:
        raise BadKeyError(
            "grid",
            f"has {math.prod(lengths):,} cells; the limit is {MAX_CELLS:,}. "
            "Use fewer values, or split it into several studies.",
        )


def _axis(model: Model, name: str, typed: Any) -> Axis:
    key, typed = f"grid.{name}", plain(typed)
    if isinstance(typed, list | tuple | Mapping) and not typed:
        raise BadKeyError(key, "is empty; an axis needs at least one value.")
    if isinstance(typed, Mapping) and not _is_range(typed):
        return _bundles(model, name, typed)
    parameter = _parameter(model, name, key)
    if isinstance(typed, Mapping):
        typed = _spread(parameter, typed, key)
    if not isinstance(typed, list | tuple):
        raise BadKeyError(
            key,
            f"must be a list, a range or a table of bundles, not {show_briefly(typed)}. "
            "A single value goes in [parameters].",
        )
    if parameter.kind.depth and all(isinstance(plain(item), int | float) for item in typed):
        raise BadKeyError(
            key,
            "each value is itself a list, so an axis is a list of lists. To use "
            f"{show_briefly(typed)} in every cell, move it to [parameters].",
        )
    values = [_parse(parameter, value, key) for value in typed]
    if None in values:
        raise BadKeyError(key, "cannot hold an unset value. Use bundles to leave it out.")
    _check_distinct(values, typed, key)
    return Axis.of_values(name, values)


def _check_distinct(values: Sequence[Any], typed: Sequence[Any], key: str) -> None:
    seen = set()
    for value, spelling in zip(values, typed, strict=True):
        if value in seen:
            raise BadKeyError(key, f"the value {show_briefly(spelling)} is repeated.")
        seen.add(value)


def _spread(parameter: Parameter, typed: Mapping[str, Any], key: str) -> list[float]:
    """Evenly spaced values, worked out in decimal so that 0.3 comes out as 0.3."""
    for word in typed:
        if word not in _RANGE_KEYS:
            hint = suggest(word, _RANGE_KEYS)
            raise BadKeyError(f"{key}.{word}", f"a range has no such key. {hint}")
    if missing := [word for word in _RANGE_KEYS if word not in typed]:
        raise BadKeyError(key, f"a range needs from, to and steps; it lacks {missing[0]}.")
    if not isinstance(parameter.kind, Number):
        raise BadKeyError(key, f"only numbers make a range, and this is {parameter.kind.rule}.")
    steps = _parse(
        Parameter("steps", Count(ge=1, le=MAX_CELLS), 1, ""), typed["steps"], f"{key}.steps"
    )
    ends = [_parse(parameter, typed[word], f"{key}.{word}") for word in ("from", "to")]
    if None in ends or math.inf in ends:
        raise BadKeyError(key, "a range needs finite ends. List the values instead.")
    if steps == 1 and ends[0] != ends[1]:
        raise BadKeyError(f"{key}.steps", "must be at least 2 to hold both ends of the range.")
    first, last = (Fraction(repr(end)) for end in ends)
    gaps = max(steps - 1, 1)
    scale = first.denominator * last.denominator
    start, end = int(first * scale), int(last * scale)
    points = [(start * (gaps - k) + end * k) / (gaps * scale) for k in range(steps)]
    if isinstance(parameter.kind, Count):
        return [round(point) for point in points]
    inner = [float(f"{point:.12g}") for point in points[1:-1]]
    return [ends[0], *inner, ends[1]][:steps]


def _bundles(model: Model, name: str, typed: Mapping[str, Any]) -> Axis:
    key = f"grid.{name}"
    _check_axis_name(model, name, key)
    bundles = {}
    for label, values in typed.items():
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise BadKeyError(key, f"a bundle's name must be printable text, not {label!r}.")
        if not isinstance(values, Mapping):
            raise BadKeyError(
                f"{key}.{label}",
                "a bundle must be a table such as { follow_up = 2 }, "
                f"not {show_briefly(values)}. A range has the keys from, to and steps.",
            )
        bundles[label] = parse_values(model, values, f"{key}.{label}.")
    _check_distinct([fold(label) for label in bundles], list(bundles), key)
    defaults = {used: model.defaults[used] for values in bundles.values() for used in values}
    return Axis(name, tuple(bundles), tuple(defaults | v for v in bundles.values()), bundled=True)


def _check_axis_name(model: Model, name: str, key: str) -> None:
    """An axis becomes a dimension of the cube and of its summary, and a folder in the store."""
    outputs = {"cases", *(output.name for output in model.outputs)}
    word = name.lower().removesuffix("_mcse")
    if word in _TAKEN_NAMES or word.removeprefix("mean_") in outputs or "_at_look_" in word:
        raise BadKeyError(key, "the cube or its summary already uses that name. Choose another.")
    unsafe = any(mark in name for mark in "/\\") or name.startswith((".", "__"))
    if unsafe or not name.isprintable() or not name.strip() or len(name.encode()) > 100:
        raise BadKeyError(
            key,
            "an axis's name must be 1 to 100 printable characters, with no slash, "
            "and cannot start with a dot or two underscores.",
        )
