"""`vaxcube status`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vaxcube.cli.options import cube_argument
from vaxcube.cli.output import aligned
from vaxcube.errors import RunError
from vaxcube.text import count

if TYPE_CHECKING:
    from vaxcube.pipeline.store.inspection import Inspection

_MAX_DAMAGE_SHOWN = 5


@click.command()
@cube_argument
@click.option("--check", is_flag=True, help="Exit with 1 unless the cube is complete.")
@click.pass_context
def status(context: click.Context, cube: Path, check: bool) -> None:
    """Show how much of a cube is done, how its fits ended, and its SLURM jobs.

    It verifies every checksum, and exits with 1 if the cube is damaged.
    """
    from vaxcube.pipeline.store.inspection import inspect
    from vaxcube.pipeline.store.snapshot import Snapshot

    snapshot = Snapshot(cube)
    snapshot.warn_if_displaced()
    found = inspect(snapshot)
    click.echo(
        "\n".join([_completion(cube, found), *_outcomes(found), *_jobs(cube), *_damage(found)])
    )
    if found.damage or (check and not found.complete):
        context.exit(1)


def _completion(cube: Path, found: "Inspection") -> str:
    # The percentage is rounded down, so that 100% means complete.
    percent = math.floor(1000 * found.done / found.wanted) / 10
    state = "complete" if found.complete else f"{found.wanted - found.done:,} pending"
    return f"{cube}: {percent:g}% done, {found.done:,} of {found.wanted:,} trials ({state})"


def _outcomes(found: "Inspection") -> list[str]:
    """Tabulate the number of fits by estimator and status."""
    outcomes = list(dict.fromkeys(outcome for row in found.outcomes.values() for outcome in row))
    rows = [
        [name, *(f"{row.get(outcome, 0):,}" for outcome in outcomes)]
        for name, row in found.outcomes.items()
    ]
    return ["", *aligned([["estimator", *outcomes], *rows])] if outcomes else []


def _jobs(cube: Path) -> Iterator[str]:
    from vaxcube.pipeline.slurm.cube_jobs import CubeJobs

    cube_jobs = CubeJobs(cube)
    if not cube_jobs.folder.is_dir():
        return
    try:
        jobs = cube_jobs.queued()
    except RunError as error:
        yield f"\nSLURM jobs: unknown. {error}"
    else:
        yield "\nSLURM jobs:" + ("" if jobs else " none")
        rows = [
            [j.id, j.role, j.state.lower(), j.nodes_or_reason, str(cube_jobs.log(j.role, j.id))]
            for j in jobs
        ]
        yield from aligned(rows, left=5)
        if not jobs and (ending := cube_jobs.unfinished_hand_over()):
            yield ending
    yield f"Logs: {cube_jobs.folder}"
    if failure := cube_jobs.failure():
        yield f"\nThe last driver stopped: {failure}"


def _damage(found: "Inspection") -> Iterator[str]:
    if found.damage:
        yield f"\n{count(len(found.damage), 'damaged part')}:"
        yield from map(str, found.damage[:_MAX_DAMAGE_SHOWN])
