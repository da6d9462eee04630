"""`report`: a cube as one HTML page."""

import math
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
import xarray as xr

from vaxcube.pipeline.store.dataset import open_cube
from vaxcube.plots.labels import trials_text
from vaxcube.reporting.answer import MAX_ROWS, rankings
from vaxcube.reporting.contents import Contents, contents_of
from vaxcube.reporting.destination import MARK, check_destination, write_page
from vaxcube.reporting.explorer import explorer_data
from vaxcube.reporting.failures import OUTCOME_LABELS, cautions, fit_counts
from vaxcube.reporting.methods import methods_of
from vaxcube.summary.ranking import FAMILY_WISE_ERROR, TIE_MARGIN
from vaxcube.text import count, file_name, listing
from vaxcube.version import __version__

_SCRIPTS = ("cube.js", "drawing.js", "surface.js", "curve.js", "explorer.js", "ranking.js")


def report(
    cube: xr.Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    design: Sequence[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a cube, a slice of one or the cube at a path as one HTML page, and return its path.

    `out` defaults to the study's name with `.html`. It replaces an earlier report, and another
    file only with `overwrite`. `design` names the axes that the planner chooses; by default
    they are those that set only what a protocol lays down.
    """
    cube = open_cube(cube) if isinstance(cube, str | os.PathLike) else cube
    if out is not None:  # before the work, which can be long
        check_destination(Path(out).expanduser(), overwrite)
    contents = contents_of(cube, design)
    path = Path(f"{file_name(contents.study.name)}.html" if out is None else out).expanduser()
    page = _page(contents)
    check_destination(path, overwrite)
    write_page(path, page)
    return path


def _page(contents: Contents) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vaxcube.reporting", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": count, "listing": listing, "thousands": "{:,}".format}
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
        fit_counts=fit_counts(contents),
        endings=OUTCOME_LABELS,
        methods=methods_of(contents),
        data=explorer_data(contents),
    )
