"""The `vaxcube analyze` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vaxcube.cli import analysis_output
from vaxcube.cli.options import PATH, F
from vaxcube.cli.output import as_number, write_csv
from vaxcube.errors import StudyError

if TYPE_CHECKING:
    import pandas as pd

    from vaxcube.analysis.description import Description

_TABLES = ("arms", "estimates", "curves", "hazards")
_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_SETTINGS = {
    "--alpha": ("A", "One-sided level of tests; confidence level 1 - 2A.  [default: 0.025]"),
    "--null-efficacy": ("E", "Vaccine efficacy under the null hypothesis.  [default: 0]"),
    "--evaluation-time": ("T", 'For hare and heft: years, or as "180 days".  [default: 0.5]'),
    "--frailty-variance": (
        "V",
        "Variance of the log frailty in cox_frailty.  [default: estimated]",
    ),
}
_TABLE_OPTIONS = {
    "--time": ("COLUMN", "Time from entry to the event or censoring."),
    "--event": ("COLUMN", "Who became a case: 1/0, yes/no."),
    "--arm": ("COLUMN", "The arm: 1/0, vaccine/placebo."),
    "--time-unit": ("UNIT", "The unit of the times: days, weeks, months or years."),
    "--entry": ("COLUMN", "Date of entry; with --exit, in place of --time."),
    "--exit": ("COLUMN", "Date of the event or censoring."),
    "--event-date": ("COLUMN", "Date of the event, if cases were followed until --exit."),
    "--vaccine": ("LABEL", "The label of the vaccine arm."),
    "--control": ("LABEL", "The control arm. With --vaccine, other arms are left out."),
    "--event-value": ("LABEL", "The label of a case in the --event column."),
    "--id": ("COLUMN", "The participant, if each may have several rows."),
    "--start": ("COLUMN", "When a row's time at risk starts."),
    "--strata": ("COLUMN", "Stratify by this. Repeatable."),
    "--covariates": ("COLUMN", "Adjust for this. Repeatable."),
    "--interactions": ("COLUMN", "A covariate that also modifies efficacy. Repeatable."),
    "--at": ("COLUMN=VALUE", "Report efficacy at this value of an interaction. Repeatable."),
    "--exposure": ("COLUMN", "Intensity of exposure, for gee and negative_binomial."),
    "--offset": ("COLUMN", "The whole offset as a logarithm, in place of --exposure."),
    "--mark": ("COLUMN", "Each case's pathogen type, for sieve analyses."),
    "--first-mark": ("LABEL", "The reference mark, with which the second is compared."),
    "--marker": ("COLUMN", "A baseline marker with two values, for correlates."),
    "--carrier": ("LABEL", "The marker's value in carriers."),
    "--missing": ("TEXT", "Text that means missing, in place of NA and the like. Repeatable."),
    "--skip-rows": ("ROWS", "Leave out these rows of the file, as in 2,10-12. Repeatable."),
    "--date-order": ("ORDER", "The order of dates: dmy, mdy or ymd."),
    "--decimal": ("SIGN", "The decimal separator: point or comma."),
    "--sheet": ("NAME", "A workbook's sheet, by name or by number from 1."),
    "--encoding": ("NAME", "A text file's code page, such as cp1251."),
}


def _text_options(command: F) -> F:
    """Add the options that take text, which describe the table or set up the estimators."""
    for flag, (metavar, help_text) in reversed((_TABLE_OPTIONS | _SETTINGS).items()):
        repeats = help_text.endswith("Repeatable.")
        command = click.option(flag, metavar=metavar, help=help_text, multiple=repeats)(command)
    return command


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--estimator",
    "estimators",
    multiple=True,
    metavar="NAME",
    help="An estimator to run. Repeatable.  [default: all that apply]",
)
@_text_options
@click.option("--drop-missing", is_flag=True, help="Leave out and list rows with missing values.")
@click.option("--terms", is_flag=True, help="Give each term of each regression.")
@click.option("--table", type=click.Choice(_TABLES), help="Give only this table.")
@click.option("--csv", is_flag=True, help="Write the estimates, or --table, as CSV.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the curves: .png, .svg or .pdf.")
def analyze(
    file: Path,
    estimators: tuple[str, ...],
    terms: bool,
    table: str | None,
    csv: bool,
    plot: Path | None,
    **options: Any,
) -> None:
    """Run the estimators on a real trial's CSV, TSV or xlsx file.

    It also gives cases and person-time by arm, Kaplan-Meier curves and a test of proportional
    hazards. Columns with usual names are found automatically. Notes on how the file was read, and
    on which rows were left out, go to standard error.
    """
    from vaxcube.analysis.analyze import estimate, named_estimators, settings_of
    from vaxcube.analysis.description import Description
    from vaxcube.io.options import OPTIONS, as_flags
    from vaxcube.io.reading import read_data

    if plot and plot.suffix.lower() not in _IMAGE_SUFFIXES:
        raise click.UsageError(f"--plot must end in one of {', '.join(_IMAGE_SUFFIXES)}.")
    wanted = [table] if table else ["estimates"] if csv else _TABLES
    names = [name for typed in estimators for name in typed.split(",")]
    table_options = {name: options.pop(name) for name in OPTIONS}
    with as_flags():
        chosen = named_estimators(names or None)
        trial = read_data(file, **table_options | {"at": _parse_at(table_options["at"])})
        settings = settings_of(trial, {name: as_number(x) for name, x in options.items()})
        estimates = None
        if "estimates" in wanted:
            estimates = estimate(trial, chosen, settings, terms=terms, assume_years=False)
    for text, is_warning in trial.notes.entries:
        click.echo(f"Warning: {text}" if is_warning else text, err=True)
    description = Description(trial, settings["alpha"])
    if plot:
        _draw(description, plot)
    if estimates is not None and not terms:
        estimates["estimand"] = _effect_names(estimates, chosen)
    if csv:
        if table != "arms":
            click.echo("\n".join(analysis_output.arm_lines(description)), err=True)
        write_csv(_named_table(wanted[0], description, estimates).reset_index())
        return
    parts = {
        "arms": lambda: analysis_output.arm_lines(description),
        "estimates": lambda: (
            analysis_output.term_lines if terms else analysis_output.estimate_lines
        )(_named_table("estimates", description, estimates), settings),
        "curves": lambda: analysis_output.curve_lines(description),
        "hazards": lambda: analysis_output.hazards_lines(description),
    }
    click.echo(err=True)
    click.echo("\n\n".join("\n".join(parts[name]()) for name in wanted))


def _parse_at(typed: tuple[str, ...]) -> dict[str, str]:
    """Convert the COLUMN=VALUE pairs of --at to a dictionary."""
    if not all("=" in pair for pair in typed):
        raise click.UsageError("--at takes COLUMN=VALUE, as in --at age=30.")
    return {name.strip(): value for name, _, value in (pair.rpartition("=") for pair in typed)}


def _effect_names(estimates: "pd.DataFrame", chosen: Any) -> list[str]:
    """Name the effect that each row's estimator estimates."""
    from vaxcube.estimators import ESTIMATORS

    known = ESTIMATORS | {estimator.name: estimator for estimator in chosen or ()}
    return [known[name].effect.name for name in estimates.index]


def _named_table(name: str, description: "Description", estimates: Any) -> "pd.DataFrame":
    if name == "estimates":
        return estimates
    return getattr(description, "proportional_hazards" if name == "hazards" else name)


def _draw(description: "Description", path: Path) -> None:
    """Save the Kaplan-Meier curves as an image."""
    from vaxcube.io.writing import written_whole
    from vaxcube.plots.kaplan_meier import kaplan_meier

    figure = kaplan_meier(description)
    with written_whole(path, StudyError, make_folders=False) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=200)
    click.echo(f"The curves are in {path}.", err=True)
