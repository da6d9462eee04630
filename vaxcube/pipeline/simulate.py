"""Simulating one trial: the very one that a cube holds for the same seed and replicate."""

from collections.abc import Mapping
from typing import Any

from vaxcube.core.kinds import Count
from vaxcube.core.parameters import CellError, Values
from vaxcube.core.trial import Trial
from vaxcube.errors import StudyError
from vaxcube.kernels import MODELS
from vaxcube.study import Study
from vaxcube.study.axes import BadKeyError, parse_values
from vaxcube.study.grid import find_label
from vaxcube.study.limits import MAX_REPLICATES
from vaxcube.study.loading import StudyLike, load_study
from vaxcube.study.parsing import SEED, parse_study
from vaxcube.text import fold, listing, show_label

_REPLICATE = Count(ge=0, lt=MAX_REPLICATES)


def simulate(
    model: StudyLike, seed: int | None = None, replicate: int | None = None, **parameters: Any
) -> Trial:
    """Simulate one trial, and return its data.

    Parameters
    ----------
    model : str, path, dict or xarray.Dataset
        A model's name, a study or a cube. With a study or a cube, the trial is the very one that
        the cube holds for the same cell and replicate.
    seed : int, optional
        By default the study's seed, or 1 for a model.
    replicate : int, optional
        The trial's number, from 0. By default it is that of a cube's slice, or else 0.
    **parameters
        Values in place of the defaults. Each axis of a study needs one, unless a cube has been
        sliced along it.

    Returns
    -------
    Trial
        The trial's tables and trial-level outputs.

    Raises
    ------
    StudyError
        If a parameter is not valid, or the model does not have it.

    Examples
    --------
    >>> import vaxcube
    >>> trial = vaxcube.simulate("cohort", participants=30_000, target_cases=151, efficacy=0.9)
    >>> int(trial.participants["event"].sum())
    151
    >>> trial.participants.columns.tolist()
    ['id', 'arm', 'entry', 'time', 'event', 'risk_class']
    """
    study = _study_of(model)
    chosen = {
        name: coordinate.item()
        for name, coordinate in getattr(model, "coords", {}).items()
        if coordinate.size == 1 and name in (*study.grid.names, "replicate")
    }
    own_replicate = chosen.pop("replicate", 0)
    replicate = _REPLICATE.argument("replicate", own_replicate if replicate is None else replicate)
    seed = SEED.argument("seed", study.seed if seed is None else seed)
    try:
        cell = study.model.cell(_values_of(study, chosen | parameters))
        study.model.check(cell)
        record = study.model.simulator(cell, seed).trial(replicate)
    except (BadKeyError, CellError) as error:
        raise StudyError(f"simulate: {error}") from None
    return Trial(record, cell.values(), seed, replicate, study.model.observes(cell))


def _study_of(model: StudyLike) -> Study:
    if isinstance(model, str) and fold(model) in MODELS:
        return parse_study({"model": model}, "simulate")
    try:
        return load_study(model)
    except StudyError as error:
        if isinstance(model, str) and "no such study" in str(error):
            return parse_study({"model": model}, "simulate")  # refuses it, naming the nearest
        raise


def _values_of(study: Study, given: Mapping[str, Any]) -> Values:
    cell, rest = dict(study.grid.fixed), dict(given)
    for axis in study.grid.axes:
        if axis.name not in rest and len(axis.labels) > 1:
            choices = listing(map(show_label, axis.labels))
            raise BadKeyError(axis.name, f"is an axis of the study. Choose one of: {choices}.")
        typed = rest.get(axis.name, axis.labels[0])
        if (
            axis.bundled
            or (isinstance(typed, str) and typed in axis.labels)
            or axis.name not in rest
        ):
            rest.pop(axis.name, None)
            cell.update(axis.points[find_label(axis.name, axis.labels, typed)])
    return cell | parse_values(study.model, rest)
