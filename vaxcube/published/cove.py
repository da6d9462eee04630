"""Moderna's COVE: the stopping boundaries, type I error and power of its design."""

from collections.abc import Iterator

from vaxcube.design.boundaries import spending_bounds
from vaxcube.published.figure import Figure, Origin, Relation, compare_figure
from vaxcube.published.runner import Runner, bundled_design, value_and_mcse
from vaxcube.summary.summarize import summarize

TITLE = "Moderna COVE"
NOTE = (
    "The design of the `cove` study, which is from secondary sources, in 20,000 trials. The "
    "boundaries were computed with rpact, and the type I error and power by binomial arithmetic."
)

_BOUNDS = (3.607, 2.437, 2.001)
_PROBABILITIES = (
    (0.3, "type I error", 0.028, Origin.COMPUTED, Relation.EQUAL),
    (0.6, "power", 0.909, Origin.COMPUTED, Relation.EQUAL),
    (0.6, "planned power", 0.9, Origin.SECONDARY, Relation.AT_LEAST),
)


def figures(runner: Runner) -> Iterator[Figure]:
    design = bundled_design("cove")
    looks = tuple(design["looks"])
    bounds = spending_bounds(design["spending"], 0.025, looks[-1], looks)
    for cases, published, ours in zip(looks, _BOUNDS, bounds, strict=True):
        yield compare_figure(
            f"{cases} cases", "z boundary", published, (ours, 0), 3, Origin.COMPUTED
        )
    table = summarize(runner.cube("cohort", ["cox"], 20_000, design, efficacy=[0.3, 0.6]))
    for efficacy, name, probability, origin, relation in _PROBABILITIES:
        ours = value_and_mcse(table.sel(efficacy=efficacy), "power")
        yield compare_figure(f"efficacy {efficacy}", name, probability, ours, 3, origin, relation)
