"""The words on a figure. Units come from the parameters' declarations, through the cube."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vaxcube.core.effects import EFFICACY, EFFICACY_NAMES
from vaxcube.core.measures import PROPORTIONS
from vaxcube.summary.cells import efficacy_label, study_of
from vaxcube.summary.summarize import EFFICACY_ESTIMAND
from vaxcube.text import count, show_label

#: The name under which `power` is drawn if the null hypothesis holds in every cell.
TYPE_1 = "type_1_error"
_MEASURES = {
    TYPE_1: "Type I error",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
    "mean": "Mean estimate",
    "median": "Median estimate",
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "rmse": "RMSE",
    "truth": "True value",
    "completed": "Completed trials",
    "failures": "Failed fits",
    "intervals": "Fits with an interval",
    "halts_spread": "Shown to halt spread",
    "mean_halting_efficacy": "Combined efficacy that halts spread",
    "mean_tested": "Mean number tested",
    "mean_enrolled": "Mean number enrolled",
}
_PROPORTIONS = (*PROPORTIONS, TYPE_1, "empirical_power", "halts_spread", "mean_target_reached")
_ON_THE_ESTIMAND = ("truth", "mean", "median", "bias", "empirical_se", "model_se", "rmse")
_SPELLINGS = {
    "cases control": "control cases",
    "cases vaccine": "vaccine cases",
    "half life": "half-life",
    "follow up": "follow-up",
    " sd": " SD",
}


class _EffectText(NamedTuple):
    name: str
    definition: str


_EFFECTS = {
    "infectiousness": _EffectText(
        "efficacy against infectiousness", "how much less infected vaccinees transmit, on average"
    ),
    "combined": _EffectText(
        "combined efficacy", "1 − (1 − efficacy) × (1 − efficacy against infectiousness)"
    ),
    "sieve_effect": _EffectText(
        "sieve effect",
        "the log ratio of the relative risks per exposure, second mark against first",
    ),
    "marker_interaction": _EffectText(
        "marker's effect on efficacy",
        "the log ratio of the relative risks per exposure, carriers against others",
    ),
    "marker_in_vaccinees": _EffectText(
        "marker's effect in vaccinees", "the log hazard ratio at entry, carriers against others"
    ),
    "marker_in_controls": _EffectText(
        "marker's effect in controls", "the log hazard ratio at entry, carriers against others"
    ),
}


_REDUCTION = "vaccinees' mean reduction in the risk of infection per exposure"
_EFFICACY_DEFINITIONS = {
    "peak": f"{_REDUCTION}, when protection is at its peak",
    "at_time": f"{_REDUCTION}, at that time after entry",
    "average": f"{_REDUCTION}, averaged over that time after entry",
    "cumulative": "1 minus the ratio of the arms' risks of a first event in that time",
}


def value_text(label: Any) -> str:
    """A value on an axis: a name as the user typed it, a number to six digits."""
    if type(label) is float and not label.is_integer():
        return "∞" if label == np.inf else f"{label:.6g}".replace("-", "−")
    return show_label(label) if isinstance(label, str) else show_label(label).replace("-", "−")


def value_texts(coordinate: xr.DataArray) -> list[str]:
    """With every digit, if six would make two values look alike."""
    labels = coordinate.values.ravel().tolist()
    texts = list(map(value_text, labels))
    return texts if len(set(texts)) == len(texts) else list(map(show_label, labels))


def words(name: Hashable) -> str:
    text = str(name).replace("_", " ")
    for plain, spelt in _SPELLINGS.items():
        text = text.replace(plain, spelt)
    return text[:1].upper() + text[1:]


def unit_of(array: xr.DataArray) -> str:
    return str(array.attrs.get("units", "")).replace("1/", "per ")


def _with_unit(title: str, array: xr.DataArray) -> str:
    return f"{title} ({unit})" if (unit := unit_of(array)) else title


def axis_title(coordinate: xr.DataArray) -> str:
    """An axis of bundles keeps the name that the user gave it."""
    declared = "description" in coordinate.attrs or coordinate.name == "estimator"
    return _with_unit(words(coordinate.name) if declared else str(coordinate.name), coordinate)


def measure_title(measure: xr.DataArray) -> str:
    return _with_unit(_MEASURES.get(str(measure.name)) or words(measure.name), measure)


def is_proportion(measure: str) -> bool:
    is_stop = measure.startswith("stop_at_look_") and not measure.endswith("_mcse")
    return is_stop or measure in _PROPORTIONS


def is_trial_level(measure: str) -> bool:
    """Whether it describes whole trials, and so is the same for every estimator."""
    return measure.startswith(("mean_", "stop_at_look_")) and measure != "mean_mcse"


def setting_texts(coordinate: xr.DataArray) -> list[str]:
    """`Follow-up: 2 years` for each value; an estimator's effect, if they differ."""
    texts = value_texts(coordinate)
    if coordinate.name == "estimator":
        effects = _effects(coordinate)
        if len(set(effects)) < 2:
            return texts
        return [f"{t} ({_effect_name(e)})" for t, e in zip(texts, effects, strict=True)]
    unit = unit_of(coordinate)
    title = axis_title(coordinate).removesuffix(f" ({unit})")
    units = {"1": unit.removesuffix("s"), "∞": ""}
    return [f"{title}: {text}\u00a0{units.get(text, unit)}".rstrip() for text in texts]


def _effect_name(effect: str) -> str:
    return _EFFECTS[effect].name if effect in _EFFECTS else effect


def estimand_name(data: xr.Dataset, effect: str) -> str:
    """Name what the estimators of an effect are judged against, such as "peak efficacy"."""
    if effect != EFFICACY.name:
        return _effect_name(effect)
    if "study" in data.attrs:
        return efficacy_label(data)
    # A single variable of a summary has no study, but carries the label.
    labels = (variable.attrs.get(EFFICACY_ESTIMAND) for variable in data.data_vars.values())
    return next(filter(None, labels), effect)


def estimand_definition(data: xr.Dataset, effect: str) -> str:
    """Define the true value of an effect, or give an empty string if it is not known."""
    if effect == EFFICACY.name and (study := study_of(data)):
        return _EFFICACY_DEFINITIONS.get(study.estimand.name, "")
    return _EFFECTS[effect].definition if effect in _EFFECTS else ""


def _effects(data: xr.Dataset | xr.DataArray) -> list[str]:
    return np.ravel(data.coords.get("estimand", [])).tolist()


def on_scale(title: str, data: xr.Dataset) -> str:
    """`Estimate` becomes `Estimate (log ratio)`, if it is one."""
    scales = {"efficacy" if each in EFFICACY_NAMES else "log ratio" for each in _effects(data)}
    return f"{title} ({' or '.join(sorted(scales))})" if "log ratio" in scales else title


def scale_title(table: xr.Dataset, measure: str) -> str:
    """For the axis or the colour bar of a measure."""
    title = measure_title(table[measure])
    return on_scale(title, table) if measure in _ON_THE_ESTIMAND else title


def slice_text(data: xr.Dataset, *more: str) -> str:
    """Name the estimands, what the slice holds fixed, and the trials behind each number."""
    parts = [
        setting_texts(coordinate)[0]
        for name, coordinate in data.coords.items()
        if coordinate.size == 1 and name not in ("estimand", "replicate")
    ]
    if names := [estimand_name(data, effect) for effect in dict.fromkeys(_effects(data))]:
        names[0] = f"Estimand{'s' * (len(names) > 1)}: {names[0]}"
        parts[:0] = names
    return joined_by_dots(*parts, trials_text(data), *more)


def joined_by_dots(*parts: str) -> str:
    """A line that breaks between its parts rather than within them."""
    return "\u00a0 ·  ".join(part.replace(" ", "\u00a0") for part in parts if part)


def trials_text(data: xr.Dataset) -> str:
    """Over the cells that have any."""
    done = np.ravel(data.get("completed", 0))
    if not (done := done[done > 0]).size:
        return ""
    fewest, most = int(done.min()), int(done.max())
    return f"{f'{fewest:,} to ' if fewest < most else ''}{count(most, 'trial')} a cell"


def wrapped(text: str, width: float, most: int = 4) -> str:
    """Up to `most` lines, broken at spaces; a word too long for a line, after its underscores."""
    width = max(int(width), 6)
    lines = [""]
    for piece in re.findall(rf"[^ ]{{1,{width}}}(?: +|$)|[^ _]{{1,{width}}}_? *|.", text):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    whole = "\n".join(line.rstrip() for line in lines[:most]) + ("…" if len(lines) > most else "")
    return whole.replace("\u00a0", " ")
