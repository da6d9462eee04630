"""The `vaxcube plan` command."""

import math
from typing import TYPE_CHECKING

import click

from vaxcube.cli.options import study_options
from vaxcube.cli.output import aligned, span_of_time

if TYPE_CHECKING:
    from vaxcube.pipeline.schema import CubeSchema

#: The compressed size of one fit and of one trial-level output, and the smallest size of a file.
_BYTES_PER_FIT, _BYTES_PER_OUTPUT, _BYTES_PER_FILE = 38, 2.5, 2048


@click.command()
@study_options
def plan(
    study: str,
    replicates: int | None,
    settings: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
) -> None:
    """Check a study and show what running it would take."""
    from vaxcube.pipeline.progress import reporting
    from vaxcube.pipeline.schema import build_schema
    from vaxcube.study.loading import load_study
    from vaxcube.study.validation import dry_run

    loaded = load_study(study, replicates, settings, estimand, estimand_time)
    with reporting():
        schema = build_schema(loaded)
        dry_run(loaded)
    click.echo("\n".join(aligned(_rows(schema), left=2)))


def _rows(schema: "CubeSchema") -> list[tuple[str, str]]:
    from rich.filesize import decimal

    study, layout = schema.study, schema.layout
    axes = " × ".join(f"{len(axis.labels):,} {axis.name}" for axis in study.grid.axes)
    at_most = "at most " if study.target_mcse else ""
    files = layout.size * (len(schema.variables) + 1)
    per_trial = _BYTES_PER_FIT * len(study.estimator_names) + _BYTES_PER_OUTPUT * len(
        schema.outputs
    )
    size = math.ceil(schema.trials * per_trial + files * _BYTES_PER_FILE)
    reference = int(schema.awaits_reference.sum()) * schema.reference_trials
    seconds = (schema.trials + reference) * schema.cost
    return [
        ("study", f"{study.name}, on the {study.model.name} model"),
        ("cells", f"{study.grid.size:,}" + (f" ({axes})" if axes else "")),
        ("estimators", ", ".join(study.estimator_names)),
        ("estimand", study.estimand.label(cell for _, cell in study.cells())),
        ("replicates", f"{at_most}{study.replicates:,}"),
        ("trials", f"{at_most}{schema.trials:,}"),
        *([("reference trials", f"at most {reference:,}")] if reference else []),
        ("tasks", f"{at_most}{layout.size:,}"),
        ("core time", f"{at_most}about {span_of_time(seconds)}"),
        ("store size", f"{at_most}about {decimal(size)} in {files:,} chunk files"),
    ]
