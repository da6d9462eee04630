"""Whether one study extends another."""

from collections.abc import Iterator, Mapping
from typing import Any

from vaxcube.study import Study
from vaxcube.study.grid import Axis, Grid
from vaxcube.text import listing, show_briefly, show_label


def conflicts(stored: Study, wanted: Study) -> list[str]:
    """What keeps `wanted` from going into a cube of `stored`; nothing if it only adds."""
    if stored.model is not wanted.model:
        return [_differs("model", stored.model.name, wanted.model.name)]
    found = list(_differences(_heading(stored), _heading(wanted)))
    if wanted.replicates < stored.replicates:
        found.append(_differs("replicates", stored.replicates, wanted.replicates))
    if lost := [name for name in stored.estimator_names if name not in wanted.estimator_names]:
        found.append(f"estimators: the study lacks the cube's {listing(lost)}")
    if _is_looser(wanted.target_mcse, stored.target_mcse):
        found.append(_differs("target_mcse", stored.target_mcse or None, wanted.target_mcse))
    return found + list(_grid_conflicts(stored.grid, wanted.grid))


def adds_trials(stored: Study, wanted: Study) -> bool:
    """Whether `wanted`, which has no conflicts with `stored`, may ask for any further result."""

    def extent(study: Study) -> tuple[Any, ...]:
        return study.grid.size, len(study.estimator_names), study.replicates, study.target_mcse

    return extent(stored) != extent(wanted)


def _heading(study: Study) -> dict[str, Any]:
    return {"name": study.name, "seed": study.seed}


def _differs(key: str, stored: Any, wanted: Any) -> str:
    return f"{key}: {show_briefly(stored)} in the cube, {show_briefly(wanted)} in the study"


def _differences(
    stored: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str = ""
) -> Iterator[str]:
    for key in stored:
        # The estimand and its time change no trial.
        if key in wanted and stored[key] != wanted[key] and key != "estimand_time":
            yield _differs(prefix + key, stored[key], wanted[key])


def _is_looser(wanted: Mapping[str, float], stored: Mapping[str, float]) -> bool:
    """Whether a cell could stop sooner. With no target, every cell gets all the replicates."""
    if not wanted or not stored:
        return bool(wanted)
    return any(name not in wanted or wanted[name] > error for name, error in stored.items())


def _grid_conflicts(stored: Grid, wanted: Grid) -> Iterator[str]:
    yield from _differences(stored.fixed, wanted.fixed)
    if set(stored.names) != set(wanted.names):
        yield _differs("the grid's axes", stored.names, wanted.names)
        return
    for old in stored.axes:
        new = wanted.axes[wanted.names.index(old.name)]
        labels = set(new.labels)
        if lost := [show_label(label) for label in old.labels if label not in labels]:
            yield f"grid.{old.name}: the study lacks the cube's {listing(lost)}"
        elif old.bundled or new.bundled:
            yield from _bundle_conflicts(old, new, stored.fixed, wanted.fixed)


def _bundle_conflicts(
    old: Axis, new: Axis, old_fixed: Mapping[str, Any], new_fixed: Mapping[str, Any]
) -> Iterator[str]:
    """A new bundle may set a parameter that was fixed, if the old bundles keep its value."""
    names = dict.fromkeys((*old.parameters, *new.parameters))
    elsewhere = "set by another axis"
    new_points = dict(zip(new.labels, new.points, strict=True))
    for label, point in zip(old.labels, old.points, strict=True):
        before = {name: point.get(name, old_fixed.get(name, elsewhere)) for name in names}
        after = {
            name: new_points[label].get(name, new_fixed.get(name, elsewhere)) for name in names
        }
        yield from _differences(before, after, f"grid.{old.name}.{label}.")
