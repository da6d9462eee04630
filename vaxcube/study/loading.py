"""Finding a study: a file, a bundled name, a dict, or the one that a cube holds."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vaxcube.cube.archive import open_folder
from vaxcube.cube.location import readable_path
from vaxcube.cube.metadata import is_cube, read_documents
from vaxcube.errors import StudyError
from vaxcube.study import Study
from vaxcube.study.estimands import AT_TIME
from vaxcube.study.overrides import apply_settings, estimand_settings
from vaxcube.study.parsing import parse_study
from vaxcube.study.toml_file import read_toml
from vaxcube.text import fold, suggest

StudyLike = str | os.PathLike[str] | Mapping[Any, Any]


def bundled_studies() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout keeps them beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_study(
    study: StudyLike,
    replicates: int | None = None,
    settings: Iterable[str] = (),
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Study:
    """Find and check a study. The other arguments replace what it states."""
    typed, source, folder = _find(study)
    settings = list(settings)
    typed = apply_settings(typed, [*settings, *estimand_settings(estimand, estimand_time)])
    if replicates is not None:
        typed["replicates"] = replicates
    found = parse_study(typed, f"{source} (with --set)" if settings else source, folder)
    # With at_time, a stated estimand_time is easily mistaken for the time that is meant.
    is_misleading = found.estimand == AT_TIME and found.grid.fixed.get("estimand_time")
    if estimand_time is not None or (is_misleading and not hasattr(study, "data_vars")):
        found.estimand.note_if_time_is_unused()
    return found


def is_study(typed: Any) -> bool:
    """Return whether a document is a valid study."""
    try:
        parse_study(typed, "study")
    except StudyError:
        return False
    return True


def _find(study: StudyLike) -> tuple[Mapping[str, Any], str, Path | None]:
    if hasattr(study, "data_vars"):
        if "study" not in (attributes := getattr(study, "attrs", {})):
            raise StudyError("That dataset has no attribute `study`, so it is not a cube.")
        return json.loads(attributes["study"]), "the cube's study", None
    if isinstance(study, Mapping):
        return study, "study", None
    if not isinstance(study, str | os.PathLike):
        raise StudyError(f"A study is a path, a name or a dict, not {type(study).__name__}.")
    path, bundled = Path(study).expanduser(), bundled_studies()
    if is_cube(cube := open_folder(readable_path(path))):
        return (
            json.loads(read_documents(cube, is_study)[".zattrs"]["study"]),
            str(path),
            path.resolve().parent,
        )
    if os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112 (they never raise)
        return {"name": path.stem} | read_toml(path), str(path), path.resolve().parent
    if (name := fold(str(study))) in bundled:
        return read_toml(bundled[name]), name, None
    nearby = map(str, path.parent.glob("*.toml")) if os.path.isdir(path.parent) else []  # noqa: PTH112
    raise StudyError(
        f"{study}: there is no such study file or bundled study. "
        f"{suggest(study, [*bundled, *nearby])}"
    )
