"""`vaxcube.size` and `vaxcube size`, as they are used."""

import csv
import io
import math
from pathlib import Path

import pandas as pd
import pytest

import vaxcube
from tests.support import SMALL, Z, cli, own_module, run, write_study

QUICK = ("--power", 0.8, "--replicates", 200, "--workers", 0)


def study(model="cohort", estimators=("cox",), grid=None, **parameters):
    return {"model": model, "estimators": estimators, "parameters": parameters, "grid": grid or {}}


def size(typed, vary=None, **options):
    return vaxcube.size(typed, 0.8, vary, 200, **{"workers": 0, "progress": False} | options)


def only(typed, vary=None):
    ((_, row),) = size(typed, vary).cells.iterrows()
    return row


def test_each_cell_has_a_size_and_the_worst_is_the_largest():
    sizes = size(study(estimators=["cox", "risk_ratio"], grid={"efficacy": [0, 0.4, 0.7]}))
    cox = sizes.cells.xs("cox", level="estimator")
    assert list(cox.status) == ["no_effect", "reached", "reached"]
    assert math.isnan(cox.participants[0])
    assert cox.lower[0.4] > cox.upper[0.7]
    assert list(sizes.worst.index) == [(0.4, "cox"), (0.4, "risk_ratio")]
    assert sizes.worst.participants[0.4, "cox"] == cox.participants[0.4]


def test_run_at_the_size_gives_the_confirmed_power():
    cells = size(study(grid={"efficacy": [0.4, 0.5, 0.6]})).cells
    (efficacy, _), row = next(cells[cells.reason == ""].iterrows())
    cube = run(study(efficacy=efficacy, participants=row.participants), replicates=200)
    assert vaxcube.summarize(cube).power.item() == pytest.approx(row.power)


@pytest.mark.slow
def test_the_answer_depends_on_neither_workers_nor_the_rest_of_the_study():
    typed = study(estimators=["cox", "risk_ratio"], grid={"efficacy": [0.4, 0.6]})
    cells = size(typed).cells
    pd.testing.assert_frame_equal(size(typed, workers=2).cells, cells, check_exact=True)
    alone = only(study(estimators=["risk_ratio"], efficacy=0.6))
    pd.testing.assert_series_equal(alone, cells.loc[0.6, "risk_ratio"], check_names=False)


@pytest.mark.parametrize(
    ("typed", "vary", "reason"),
    [
        (study("epidemic", efficacy=0.1, **SMALL), None, "people can be enrolled"),
        (study(efficacy=0.1), "target_cases", "follow-up ends after about 360 cases"),
        (study(target_cases=20), "participants", "the trial stops at 20 cases"),
        (study(incidence=0), None, "never rejects"),
        (study(incidence=1e-5), None, "up to participants = 1,000,000"),
        (
            study(
                "couples",
                ["partner_infectiousness"],
                infectiousness_efficacy=0.1,
                partner_design="observed",
            ),
            "partner_share",
            "partner_share of 1 is not enough",
        ),
    ],
)
def test_a_power_that_cannot_be_reached_has_no_size_and_a_reason(typed, vary, reason):
    row = only(typed, vary)
    assert row.status == "unreachable"
    assert reason in row.reason
    assert math.isnan(row.iloc[0])
    assert row.power < 0.8


def test_the_worst_cell_has_no_size_if_any_cell_is_out_of_reach():
    sizes = size(study(target_cases=50, grid={"efficacy": [0.1, 0.9]}))
    assert sizes.vary == "target_cases"
    assert list(sizes.cells.status) == ["unreachable", "reached"]
    assert dict(sizes.worst.status) == {(0.1, "cox"): "unreachable"}


def test_partner_share_is_sized_only_in_designs_that_enrol_partners():
    vaccine = {"infectiousness_efficacy": 0.7, "estimators": ["partner_infectiousness"]}
    designs = {"partner_design": ["none", "retrospective", "observed"]}
    sizes = size(study("couples", grid=designs, partner_share=0, **vaccine), "partner_share")
    assert list(sizes.cells.status) == ["not_applicable", "not_applicable", "reached"]
    proportion = sizes.worst.partner_share.item()
    typed = study("couples", partner_design="observed", partner_share=proportion, **vaccine)
    power = vaxcube.summarize(run(typed, replicates=1000)).power.item()
    assert power == pytest.approx(0.8, abs=Z * math.sqrt(0.16 / 200 + 0.16 / 1000))


def test_looks_keep_their_information_fractions():
    design = {"efficacy": 0.4, "participants": 20_000, "spending": "pocock"}
    cells = size(study(grid={"looks": [[10, 20], [500, 1000], [20]]}, **design)).cells
    small, large, single = (row for _, row in cells.iterrows())
    assert (small.target_cases, small.power) == (large.target_cases, large.power)
    assert small.mean_cases < 0.9 * small.target_cases
    assert single.mean_cases == single.target_cases


def test_an_axis_of_the_parameter_is_set_aside():
    plain = size(study()).cells
    pd.testing.assert_frame_equal(size(study(grid={"participants": [50, 90]})).cells, plain)
    bundles = {"design": {"small": {"participants": 50}, "large": {"participants": 9000}}}
    done = cli("size", write_study(study(grid=bundles)), *QUICK, "--csv")
    assert "grid.design gives participants are set aside" in done.stderr
    assert set(pd.read_csv(io.StringIO(done.stdout)).participants) == {plain.participants.item()}


@pytest.mark.parametrize(
    ("typed", "options", "message"),
    [
        (study(), ["--power", 80], "For 80%, write 0.8"),
        (study(), ["--power", 1], "no trial is certain"),
        (study(), ["--power", 0.01], "above alpha"),
        (study(), ["--replicates", 5], "at least 50"),
        (study(), ["--vary", "participant"], "Did you mean participants?"),
        (study(), ["--vary", "partner_share"], "one of participants, target_cases"),
        (study("couples", ["risk_ratio"]), ["--vary", "partner_share"], "observed or randomized"),
        (study(looks=[20], success_cases=[4]), ["--vary", "target_cases"], "success_cases"),
    ],
)
def test_bad_input_is_refused(typed, options, message):
    done = cli("size", write_study(typed), *QUICK, *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_the_command_prints_the_sizes_and_what_cannot_be_reached():
    typed = study(grid={"efficacy": [0.3, 0.7]}, null_efficacy=0.3)
    done = cli("size", write_study(typed), *QUICK)
    found = size(typed).worst.iloc[0]
    cells, worst = done.stdout.split("Worst cell")
    assert "not above null_efficacy (0.3)" in cells
    assert "cannot be reached" in worst
    for part in (cells, worst):
        assert f" {found.participants:,.0f} " in part
        assert f"{found.lower:,.0f} to {found.upper:,.0f}" in part
    assert "Simulated" in done.stderr
    assert "Simulated" not in done.stdout


def test_csv_holds_only_results_and_names_stay_text():
    name = own_module(
        """
        def f(trial):
            print("noise")
            return {"estimate": 0.5, "p_value": float(len(trial.participants) < 7)}
        """
    )
    Path("study.toml").write_text(
        f'model = "cohort"\nestimators = ["{name}:f"]\n[grid.design]\n"=1+1" = {{efficacy = 0.5}}'
    )
    done = cli("size", "study.toml", *QUICK, "--replicates", 50, "--csv")
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [(row["scope"], row["design"], row["participants"], row["upper"]) for row in rows] == [
        ("cell", "'=1+1", "7", "7"),
        ("worst", "'=1+1", "7", "7"),
    ]
