"""`target_mcse`."""

import numpy as np
import pytest

import vaxcube
from tests.support import assert_same_cube, cli, run, study, write_study
from vaxcube.pipeline.precision import checkpoints

FIXED = study(
    parameters={"step": 0.2, "participants": 500},
    grid={"efficacy": [0.1, 0.6, 0.95]},
    replicates=700,
    estimators=["cox"],
)
TARGETED = FIXED | {"target_mcse": {"bias": 0.004}}


def test_each_cell_stops_at_the_first_checkpoint_that_is_precise_enough():
    full, cube = run(FIXED), run(TARGETED)
    errors = {
        n: vaxcube.summarize(full.isel(replicate=slice(n))).bias_mcse for n in checkpoints(700)
    }
    expected = [next((n for n in errors if errors[n][cell] <= 0.004), 700) for cell in range(3)]
    assert expected[0] == 700 > expected[1] > expected[2] == 100
    assert vaxcube.summarize(cube).completed.values.ravel().tolist() == expected
    for cell, count in enumerate(expected):
        part = {"efficacy": cell, "replicate": slice(count)}
        assert_same_cube(cube.isel(part), full.isel(part))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_the_same_on_any_workers_blocks_and_history(workers, monkeypatch):
    wanted = run(TARGETED)
    monkeypatch.setattr("vaxcube.cube.layout._SHORTEST_TASK", 0.01)
    run(TARGETED | {"replicates": 130, "target_mcse": {"bias": 0.01}}, "cube", workers=workers)
    assert_same_cube(run(TARGETED, "cube", workers=workers), wanted)
    assert cli("status", "cube", "--check").exit_code == 0
    assert_same_cube(run(TARGETED, "cube"), wanted)
    assert_same_cube(run(FIXED, "cube"), run(FIXED))


def test_a_missed_target_is_reported_and_a_looser_one_refused():
    done = cli("run", write_study(TARGETED), "--workers", 0)
    assert "100 to 700 replicates" in done.stdout
    assert "In 1 cell the Monte Carlo error of bias is above 0.004" in done.stdout
    with pytest.raises(vaxcube.CubeError, match="target_mcse"):
        run(FIXED | {"target_mcse": {"bias": 0.1}}, "small.zarr")


def test_a_power_of_one_is_not_taken_as_exact():
    typed = FIXED | {"grid": {"efficacy": [1]}, "target_mcse": {"power": 0.005}}
    table = vaxcube.summarize(run(typed))
    assert (table.power.item(), table.completed.item()) == (1, 300)  # the first n above √2 / 0.005


def test_a_measure_with_no_value_holds_nothing_up():
    typed = FIXED | {"grid": {"efficacy": [0]}, "target_mcse": {"relative_bias": 0.001}}
    table = vaxcube.summarize(run(typed))
    assert np.isnan(table.relative_bias.item()) and table.completed.item() == 100
