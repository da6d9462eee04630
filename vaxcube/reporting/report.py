"""`report`: a cube as one HTML page."""

import math
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
import xarray as xr

from vaxcube.cube.archive import is_archive
from vaxcube.errors import CubeError
from vaxcube.io.writing import check_destination, written_whole
from vaxcube.pipeline.store.dataset import open_cube
from vaxcube.plots.labels import trials_text
from vaxcube.reporting.answer import MAX_ROWS, rankings
from vaxcube.reporting.contents import Contents, contents_of
from vaxcube.reporting.explorer import explorer_data
from vaxcube.reporting.failures import OUTCOME_LABELS, cautions, fit_counts
from vaxcube.reporting.methods import methods_of
from vaxcube.summary.hypotheses import FAMILY_WISE_ERROR
from vaxcube.summary.outcomes import FAILURE_FLAG, FAILURE_NOTE
from vaxcube.summary.peak_and_average import NEEDS_WINDOW
from vaxcube.summary.ranking import COVERAGE_FLOOR, TIE_MARGIN
from vaxcube.text import count, file_name, listing
from vaxcube.version import __version__

#: This is near the top of every report.
MARK = '<meta name="generator" content="vaxcube report">'
_SCRIPTS = ("cube.js", "drawing.js", "surface.js", "curve.js", "explorer.js", "ranking.js")


def report(
    cube: xr.Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    design: Sequence[str] | None = None,
    overwrite: bool = False,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Path:
    """Write a cube as one HTML page that ranks its estimators and designs, and works offline.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a slice of one, or the path of a stored cube.
    out : path, optional
        The file to write. The default is the study's name with ``.html``.
    design : sequence of str, optional
        The axes that the planner chooses; the others are scenarios. By default they are those
        that set only what a protocol lays down.
    overwrite : bool, default False
        Whether to replace a file that is not a report. An earlier report is always replaced.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        What estimators of vaccine efficacy are judged against. The default is the study's.
    estimand_time : float or str, optional
        The end of the window of `average` and `cumulative`, in years or as in ``"6 months"``.

    Returns
    -------
    pathlib.Path
        The path of the page.

    Raises
    ------
    CubeError
        If `cube` is not a cube or is too large, `out` cannot be written, or the estimand needs
        reference trials that the cube lacks.
    StudyError
        If the study does not define the estimand.

    Examples
    --------
    >>> import vaxcube
    >>> study = {"model": "cohort", "replicates": 20, "grid": {"waning_half_life": [1, 5]}}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> page = vaxcube.report(cube, "waning.html", estimand="average")
    >>> "Average efficacy from 0 to 2 years" in page.read_text("utf-8")
    True
    """
    cube = open_cube(cube) if isinstance(cube, str | os.PathLike) else cube
    if out is not None:  # before the work, which can be long
        _check_destination(Path(out).expanduser(), overwrite)
    contents = contents_of(cube, design, estimand, estimand_time)
    path = Path(f"{file_name(contents.study.name)}.html" if out is None else out).expanduser()
    page = _page(contents)
    _check_destination(path, overwrite)
    with written_whole(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))
    return path


def _check_destination(out: Path, overwrite: bool) -> None:
    if is_archive(out):
        raise CubeError(f"{out}: is a zip file, which may hold a cube. Choose another file.")
    check_destination(out, "a report", "report.html", lambda path: overwrite or _is_report(path))


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(200)
    return head.startswith(b"<!doctype html>") and MARK.encode() in head


def _page(contents: Contents) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vaxcube.reporting", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": count, "listing": listing, "thousands": "{:,}".format}
    environment.filters["percent"] = lambda p: "no value" if math.isnan(p) else f"{p:.1%}"
    folder, sizes = files("vaxcube.reporting") / "page", contents.summary.sizes
    return environment.get_template("page.html").render(
        mark=MARK,
        style=(folder / "page.css").read_text("utf-8"),
        script="\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS),
        version=__version__,
        study=contents.study,
        contents=contents,
        cells=math.prod(sizes[axis] for axis in contents.study.grid.names),
        scenarios=math.prod(sizes[axis] for axis in contents.scenarios),
        trials=trials_text(contents.summary),
        cautions=list(cautions(contents)),
        rankings=rankings(contents),
        most_rows=MAX_ROWS,
        family_wise_error=FAMILY_WISE_ERROR,
        tie=TIE_MARGIN,
        coverage_floor=COVERAGE_FLOOR,
        needs_window=NEEDS_WINDOW,
        failure_flag=FAILURE_FLAG,
        failure_note=FAILURE_NOTE,
        fit_counts=fit_counts(contents),
        outcomes=OUTCOME_LABELS,
        methods=methods_of(contents),
        data=explorer_data(contents),
    )
