"""Valim, Mezzetti, Maguire, Urdaneta and Wypij (2008): malaria episodes under unequal exposure."""

from collections.abc import Iterator

from vaxcube.published.figure import Figure, Origin, Relation, compare_figure
from vaxcube.published.runner import Runner, bundled_design, value_and_mcse
from vaxcube.summary.summarize import summarize

TITLE = "Valim et al. (2008)"
NOTE = (
    "The `cohort` model in the design of the `malaria` study, with a true efficacy of 0.5. The "
    "large-sample values of `cox` are compared with 60 trials of 120,000 people, and the paper's "
    "findings with 500 trials of its 1,200."
)

_COX_BY_VARIANCE = {0.0744: 0.4955, 0.2593: 0.4844, 0.5102: 0.4695, 0.84: 0.4500, 1: 0.4407}
_COX_BY_PROPORTION = {0.9: 0.4944, 0.7: 0.4800, 0.5: 0.4603, 0.3: 0.4410, 0.1: 0.4602}
_TWO_POINT = {"risk": "two_point", "high_risk_factor": 6}
#: Each distribution of risk, and the large-sample limit of `cox` under it.
_RISKS = {
    f"gamma risk of variance {variance}": ({"risk": "gamma", "risk_variance": variance}, cox)
    for variance, cox in _COX_BY_VARIANCE.items()
} | {
    f"{proportion:.0%} at sixfold risk": (_TWO_POINT | {"high_risk_share": proportion}, cox)
    for proportion, cox in _COX_BY_PROPORTION.items()
}
_MOST_UNEQUAL = "gamma risk of variance 1"
_FINDINGS = {
    "gee": Relation.EQUAL,
    "andersen_gill": Relation.EQUAL,
    "cox": Relation.BELOW,
    "cox_frailty": Relation.BELOW,
}


def figures(runner: Runner) -> list[Figure]:
    return [*_large_samples(runner), *_recurrent_against_first_events(runner)]


def _large_samples(runner: Runner) -> Iterator[Figure]:
    design = {**bundled_design("malaria"), "participants": 120_000, "recurrent": False}
    risks = {label: risk for label, (risk, _) in _RISKS.items()}
    table = summarize(runner.cube("cohort", ["cox"], 60, design, exposure=risks))
    for label, (_, cox) in _RISKS.items():
        ours = value_and_mcse(table.sel(exposure=label), "mean")
        yield compare_figure(label, "large-sample cox", cox, ours, 4, Origin.COMPUTED)


def _recurrent_against_first_events(runner: Runner) -> Iterator[Figure]:
    design = {**bundled_design("malaria"), **_RISKS[_MOST_UNEQUAL][0]}
    cube = runner.cube("cohort", list(_FINDINGS), 500, design)
    table = summarize(cube)
    for name, relation in _FINDINGS.items():
        # The median is used because efficacy is skewed: an unbiased log ratio has too low a mean.
        ours, figure = value_and_mcse(table.sel(estimator=name), "median"), f"median of {name}"
        yield compare_figure(_MOST_UNEQUAL, figure, 0.5, ours, None, Origin.STATED, relation)
    halves = (cube["upper"] - cube["lower"]) / 2
    gaps = (halves.sel(estimator="gee") - halves.sel(estimator="andersen_gill")).to_series()
    gap, figure = (abs(gaps.mean()), gaps.sem()), "gap in half-width, gee and andersen_gill"
    yield compare_figure(_MOST_UNEQUAL, figure, 0.001, gap, 3, Origin.STATED, Relation.AT_MOST)
