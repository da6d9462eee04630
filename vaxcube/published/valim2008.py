"""Valim, Mezzetti, Maguire, Urdaneta and Wypij (2008): malaria episodes under unequal exposure."""

from collections.abc import Iterator

from vaxcube.published.figure import Figure, Origin, Relation, within_error
from vaxcube.published.running import Runner, bundled_design, measured
from vaxcube.summary.summarize import summarize

TITLE = "Valim et al. (2008)"
NOTE = (
    "The `cohort` model in the design of the `malaria` study, with a true efficacy of 0.5. The "
    "large-sample values of `cox` are set against 60 trials of 120,000 people, and the paper's "
    "findings against 500 trials of its 1,200."
)

_GAMMAS = {0.0744: 0.4955, 0.2593: 0.4844, 0.5102: 0.4695, 0.84: 0.4500, 1: 0.4407}
_SHARES = {0.9: 0.4944, 0.7: 0.4800, 0.5: 0.4603, 0.3: 0.4410, 0.1: 0.4602}
_TWO_POINT = {"risk": "two_point", "high_risk_factor": 6}
#: Each distribution of risk, and what `cox` tends to under it.
_RISKS = {
    f"gamma risk of variance {variance}": ({"risk": "gamma", "risk_variance": variance}, cox)
    for variance, cox in _GAMMAS.items()
} | {
    f"{share:.0%} at sixfold risk": (_TWO_POINT | {"high_risk_share": share}, cox)
    for share, cox in _SHARES.items()
}
_MOST_UNEQUAL = "gamma risk of variance 1"
_FINDINGS = {
    "gee": Relation.EQUAL,
    "andersen_gill": Relation.EQUAL,
    "cox": Relation.BELOW,
    "cox_frailty": Relation.BELOW,
}


def figures(runner: Runner) -> list[Figure]:
    return [*_large_samples(runner), *_all_episodes_against_the_first(runner)]


def _large_samples(runner: Runner) -> Iterator[Figure]:
    design = {**bundled_design("malaria"), "participants": 120_000, "recurrent": False}
    risks = {label: risk for label, (risk, _) in _RISKS.items()}
    table = summarize(runner.cube("cohort", ["cox"], 60, design, exposure=risks))
    for label, (_, cox) in _RISKS.items():
        ours = measured(table.sel(exposure=label), "mean")
        yield within_error(label, "large-sample cox", cox, ours, 4, Origin.COMPUTED)


def _all_episodes_against_the_first(runner: Runner) -> Iterator[Figure]:
    design = {**bundled_design("malaria"), **_RISKS[_MOST_UNEQUAL][0]}
    cube = runner.cube("cohort", list(_FINDINGS), 500, design)
    table = summarize(cube)
    for name, relation in _FINDINGS.items():
        # Efficacy is skewed, so the mean would fall a little short even of an unbiased log ratio.
        ours, figure = measured(table.sel(estimator=name), "median"), f"median of {name}"
        yield within_error(_MOST_UNEQUAL, figure, 0.5, ours, None, Origin.STATED, relation)
    halves = (cube["upper"] - cube["lower"]) / 2
    gaps = (halves.sel(estimator="gee") - halves.sel(estimator="andersen_gill")).to_series()
    gap, figure = (abs(gaps.mean()), gaps.sem()), "gap in half-width, gee and andersen_gill"
    yield within_error(_MOST_UNEQUAL, figure, 0.001, gap, 3, Origin.STATED, Relation.AT_MOST)
