"""Moderna's COVE: the bounds, level and power of its design."""

from collections.abc import Iterator

from vaxcube.kernels.follow_up.bounds import spending_bounds
from vaxcube.published.figure import Figure, Origin, Relation, within_error
from vaxcube.published.running import Runner, bundled_design, measured
from vaxcube.summary.summarize import summarize

TITLE = "Moderna COVE"
NOTE = (
    "The design of the `cove` study, which is from secondary sources, in 20,000 trials. The bounds "
    "were computed with rpact, and the level and power by binomial arithmetic."
)

_BOUNDS = (3.607, 2.437, 2.001)
_CHANCES = (
    (0.3, "type I error", 0.028, Origin.COMPUTED, Relation.EQUAL),
    (0.6, "power", 0.909, Origin.COMPUTED, Relation.EQUAL),
    (0.6, "planned power", 0.9, Origin.SECONDARY, Relation.AT_LEAST),
)


def figures(runner: Runner) -> Iterator[Figure]:
    design = bundled_design("cove")
    looks = tuple(design["looks"])
    bounds = spending_bounds(design["spending"], 0.025, looks[-1], looks)
    for cases, published, ours in zip(looks, _BOUNDS, bounds, strict=True):
        yield within_error(f"{cases} cases", "z bound", published, (ours, 0), 3, Origin.COMPUTED)
    table = summarize(runner.cube("cohort", ["cox"], 20_000, design, efficacy=[0.3, 0.6]))
    for efficacy, name, chance, origin, relation in _CHANCES:
        ours = measured(table.sel(efficacy=efficacy), "power")
        yield within_error(f"efficacy {efficacy}", name, chance, ours, 3, origin, relation)
