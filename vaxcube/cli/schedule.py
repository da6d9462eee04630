"""`vaxcube schedule`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vaxcube.cli.options import PATH, estimand_options, replicates_option, settings_option
from vaxcube.cli.output import aligned
from vaxcube.text import file_name, fold

if TYPE_CHECKING:
    from vaxcube.pipeline.schedule.definition import Schedule


@click.command()
@click.argument("study", required=False)
@click.option("--every", metavar="INTERVAL", help='How often, such as "6 hours" or 1d.')
@click.option("--cluster", type=PATH, metavar="PROFILE", help="Run on SLURM, not through cron.")
@click.option("--out", type=PATH, help="The folder for its cubes and logs.  [default: NAME-cubes]")
@click.option(
    "--workers", type=click.IntRange(0, 1024), metavar="N", help="Local workers, if no --cluster."
)
@replicates_option
@settings_option
@estimand_options
@click.option("--list", "show", is_flag=True, help="List the schedules.")
@click.option("--cancel", is_flag=True, help="Cancel the schedule of a study, folder or id.")
def schedule(
    study: str | None,
    every: str | None,
    cluster: Path | None,
    out: Path | None,
    workers: int | None,
    replicates: int | None,
    settings: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
    show: bool,
    cancel: bool,
) -> None:
    """Run a study at regular intervals, reading its file afresh each time.

    Each run finishes or extends the newest cube in the folder, or starts a dated one if the
    study has changed. The link `latest` points to the newest complete cube.
    """
    from vaxcube.pipeline.schedule import definition, manage

    if show + cancel + bool(every and study) != 1:
        raise click.UsageError("Give STUDY with --every, or --list, or --cancel.")
    if show:
        click.echo("\n\n".join(map(_describe, definition.schedules())) or "There are no schedules.")
    elif cancel:
        found = manage.find(str(out) if out else study)
        manage.cancel(found)
        click.echo(f"Cancelled {found.id} ({found.name}). Its cubes stay in {found.folder}.")
    else:
        from vaxcube.pipeline.schema import build_schema
        from vaxcube.pipeline.slurm.profile import load_profile
        from vaxcube.study.loading import load_study
        from vaxcube.study.overrides import estimand_settings

        assert study and every
        if cluster and workers is not None:
            raise click.UsageError("With --cluster, the profile sets the number of workers.")
        seconds = definition.parse_interval(every)
        loaded = load_study(study, replicates, settings, estimand, estimand_time)
        build_schema(loaded)
        from_login = cluster is not None and load_profile(cluster).from_login
        now = int(time.time())
        new = definition.Schedule(
            name=loaded.name,
            study=str(Path(study).expanduser().absolute()) if loaded.folder else fold(study),
            replicates=replicates,
            settings=[*settings, *estimand_settings(estimand, estimand_time)],
            workers=workers,
            profile=cluster and cluster.absolute(),
            folder=(out or Path(f"{file_name(loaded.name)}-cubes")).resolve(),
            home=Path.cwd(),
            # cron reads its table on the minute, so the first firing is at least 5 seconds away.
            anchor=now if cluster and not from_login else (now + 65) // 60 * 60,
            every=seconds,
            from_login=from_login,
        )
        manage.start(new)
        click.echo(_describe(new))


def _describe(schedule: "Schedule") -> str:
    from vaxcube.pipeline.schedule.definition import show_interval
    from vaxcube.pipeline.schedule.manage import state

    logs = sorted(schedule.logs.glob("*.log"), key=lambda log: log.stat().st_mtime)
    rows = [
        ("  study", schedule.study),
        ("  cubes", str(schedule.folder)),
        ("  state", state(schedule)),
        ("  last log", str(logs[-1]) if logs else "none yet"),
    ]
    heading = f"{schedule.id}: {schedule.name}, every {show_interval(schedule.every)}"
    return "\n".join([heading, *aligned(rows, left=2)])
