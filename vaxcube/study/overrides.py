"""`--set KEY=VALUE`: changing a study from the command line."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from vaxcube.errors import StudyError
from vaxcube.kernels import MODELS
from vaxcube.study.axes import TOP_LEVEL_KEYS
from vaxcube.text import fold, suggest


def split_setting(setting: str, option: str) -> tuple[str, Any]:
    """The key and the value. Text needs no quotes, and `a,b` is a list."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise StudyError(f"{option} {setting}: must have the form KEY=VALUE.")
    if re.fullmatch(r"\s*-?\d+,\d+\s*", value) and re.search(r"(?<!\d)0,|,0\d|,\d{3}\b", value):
        raise StudyError(
            f"{option} {setting}: the comma could be a decimal mark, a thousands separator or "
            "a list. Write one number with a decimal point, or a list in [brackets]."
        )
    return key.strip(), _read_value(value.strip())


def _read_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if re.fullmatch(r"-?\.\d+", text):
            return float(text)
        if "," in text or re.fullmatch(r"\[.*\]", text):
            return [_read_value(part.strip()) for part in text.strip("[]").split(",")]
        return text


def apply_settings(typed: Mapping[str, Any], settings: Iterable[str]) -> dict[str, Any]:
    """A setting replaces whatever the study gave the key: a list or a range makes an axis."""
    study = dict(typed)
    for setting in settings:
        key, value = split_setting(setting, "--set")
        key = key.removeprefix("parameters.").removeprefix("grid.")
        if key in ("name", "description"):
            study[key] = setting.partition("=")[2]
        elif key in TOP_LEVEL_KEYS:
            study[key] = [value] if key == "estimators" and isinstance(value, str) else value
        elif all(isinstance(study.get(table, {}), Mapping) for table in ("parameters", "grid")):
            if key == "estimand_time":
                study.pop(key, None)
            _set_parameter(study, key, value)
    return study


def _set_parameter(study: dict[str, Any], key: str, value: Any) -> None:
    parameters = study["parameters"] = dict(study.get("parameters", {}))
    grid = study["grid"] = dict(study.get("grid", {}))
    if _is_bundles(grid.get(key)) and not isinstance(value, Mapping):
        grid[key] = _keep_bundles(key, grid[key], value if isinstance(value, list) else [value])
        return
    for name, axis in grid.items():
        if name != key and _is_bundles(axis) and any(key in bundle for bundle in axis.values()):
            raise StudyError(
                f"--set {key}: the bundles of grid.{name} set it, so it would be set in two "
                f"places. Edit the study, or pick bundles with --set {name}=NAME."
            )
    model = MODELS.get(fold(str(study.get("model"))))
    depth = model.parameters[key].kind.depth if model and key in model.parameters else 0
    is_axis = isinstance(value, Mapping) or _depth(value) > depth
    (parameters if is_axis else grid).pop(key, None)
    (grid if is_axis else parameters)[key] = value


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _is_bundles(axis: Any) -> bool:
    return isinstance(axis, Mapping) and all(isinstance(item, Mapping) for item in axis.values())


def _keep_bundles(key: str, bundles: Mapping[str, Any], wanted: list[Any]) -> dict[str, Any]:
    names = {fold(name): name for name in bundles}
    for name in map(str, wanted):
        if fold(name) not in names:
            raise StudyError(f"--set {key}: there is no bundle {name}. {suggest(name, bundles)}")
    return {names[fold(str(name))]: bundles[names[fold(str(name))]] for name in wanted}


def estimand_settings(estimand: str | None, estimand_time: float | str | None) -> list[str]:
    """The arguments that choose an estimand, as the settings that they stand for."""
    given = {"estimand": estimand, "estimand_time": estimand_time}
    return [f"{key}={value}" for key, value in given.items() if value is not None]
