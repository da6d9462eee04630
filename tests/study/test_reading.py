"""What a study means, however it is typed and saved."""

import codecs
import json
import math
import re
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxcube import StudyError
from vaxcube.cube.layout import choose_layout
from vaxcube.kernels import MODELS
from vaxcube.study.loading import bundled_studies, load_study
from vaxcube.study.validation import validate


def axis(name, typed):
    return load_study({"model": "epidemic", "grid": {name: typed}}).grid.axes[0].labels


@pytest.mark.parametrize("model", MODELS)
def test_a_default_as_the_manual_shows_it_is_that_default(model):
    for parameter in MODELS[model].parameters.values():
        if parameter.default is not None:
            typed = tomllib.loads(f"x = {parameter.shown_default}")["x"]
            assert parameter.parse(typed) == parameter.default
            assert not re.search(r"\d{9}", parameter.shown_default)


def test_times_take_units():
    typed = ["30 days", "6 Months", "2weeks", "1 year", "1.5 yrs", 3, "inf"]
    assert axis("waning_half_life", typed) == pytest.approx(
        (30 / 365.25, 0.5, 14 / 365.25, 1, 1.5, 3, math.inf)
    )


def test_labels_ignore_case_and_hyphens():
    typed = {"model": "Epidemic", "estimators": ["Risk-Ratio"], "grid": {"mode": ["All-Or-None"]}}
    study = load_study(typed)
    assert (study.estimator_names, study.grid.axes[0].labels) == (("risk_ratio",), ("all_or_none",))


def test_ranges():
    assert axis("efficacy", {"from": 0, "to": 0.9, "steps": 10}) == tuple(k / 10 for k in range(10))
    assert axis("efficacy", {"from": 0.3, "to": -0.3, "steps": 3}) == (0.3, 0.0, -0.3)
    assert axis("participants", {"from": 1000, "to": 2000, "steps": 4}) == (1000, 1333, 1667, 2000)
    assert axis("lag", {"from": "6 months", "to": "18 months", "steps": 3}) == (0.5, 1, 1.5)


def test_numpy_values_and_ranges_in_a_dict():
    assert axis("efficacy", np.array([0.25, 0.5])) == (0.25, 0.5)
    assert axis("participants", range(100, 301, 100)) == (100, 200, 300)
    assert axis("participants", [np.int32(50)]) == (50,)


def test_bundles_fall_back_on_defaults_and_may_take_any_name():
    bundles = {"from": {"follow_up": 5}, "to": {"accrual": 1}}
    grid = load_study({"model": "epidemic", "grid": {"mode": bundles}}).grid
    assert [
        (c["follow_up"], c["accrual"], c["mode"]) for c in map(grid.values_at, grid.indices())
    ] == [
        (5, 0, "leaky"),
        (2, 1, "leaky"),
    ]


def test_settings_replace_parameters_axes_and_keys():
    typed = ["efficacy=.6", "participants=[100,200]", "mode=leaky,mixed", "design=Long", "seed=9"]
    study = load_study(
        "modes", 7, [*typed, "lag=30 days", "stage_durations=[1,2,3]", "estimators=cox"]
    )
    labels = {axis.name: axis.labels for axis in study.grid.axes}
    assert (study.seed, study.replicates, study.estimator_names) == (9, 7, ("cox",))
    assert labels.keys() == {"mode", "waning_half_life", "mixing", "design", "participants"}
    assert (labels["mode"], labels["design"]) == (("leaky", "mixed"), ("long",))
    fixed = study.grid.fixed
    assert (fixed["efficacy"], fixed["lag"], fixed["stage_durations"]) == (
        0.6,
        30 / 365.25,
        (1, 2, 3),
    )


TEXT = '# Mâsse’s study\nname = "x"\nmodel = "epidemic"\n[grid]\nefficacy = [0.25, 0.5]  # ½\n'  # noqa: RUF001


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("efficacy = ", "\u00a0efficacy\u00a0=\u00a0").encode(),
    ],
)
def test_a_file_as_editors_save_it(raw):
    Path("clean.toml").write_text(TEXT, "utf-8")
    Path("saved.toml").write_bytes(raw)
    assert load_study("saved.toml") == load_study("clean.toml")


def test_a_code_page_is_not_guessed_where_it_matters():
    Path("saved.toml").write_bytes(TEXT.replace('"x"', '"é"').encode("cp1252"))
    with pytest.raises(StudyError, match=r"line 2 .* Save it as UTF-8"):
        load_study("saved.toml")


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_are_valid_and_described(name):
    study = load_study(name)
    assert study.name == name and study.description
    assert np.isfinite(validate(study).truth).any()


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_default_obeys_its_own_rule(model):
    for parameter in model.parameters.values():
        assert repr(parameter.parse(parameter.default)) == repr(parameter.default)


def distinct(values):
    return st.lists(values, min_size=1, max_size=4, unique=True)


grids = st.fixed_dictionaries(
    {},
    optional={
        "efficacy": distinct(st.floats(0, 0.75)),
        "mode": distinct(st.sampled_from(["leaky", "all_or_none", "mixed"])),
        "waning_half_life": distinct(st.floats(0.1, 50) | st.just(math.inf)),
        "participants": distinct(st.integers(2, 10**6)),
        "design": st.dictionaries(
            st.text("abcé <=", min_size=1).filter(lambda name: name == name.strip()),
            st.fixed_dictionaries(
                {}, optional={"follow_up": st.floats(1, 9), "take": st.floats(0.8, 1)}
            ),
            min_size=1,
            max_size=3,
        ),
    },
)


@given(grids)
def test_a_grid_is_the_product_of_its_axes(typed):
    grid = load_study({"model": "epidemic", "grid": typed}).grid
    cells = [(index, grid.values_at(index)) for index in grid.indices()]
    assert len({index for index, _ in cells}) == math.prod(map(len, typed.values()))
    for index, cell in cells:
        wanted = dict(MODELS["epidemic"].defaults)
        for (name, values), place in zip(typed.items(), index, strict=True):
            wanted |= list(values.values())[place] if name == "design" else {name: values[place]}
        assert cell == wanted


@given(grids, st.integers(0, 2**64))
def test_the_resolved_study_reads_back_the_same(typed, seed):
    study = load_study({"model": "epidemic", "seed": seed, "grid": typed})
    assert study.seed == seed
    assert load_study(json.loads(json.dumps(study.resolved(), allow_nan=False))) == study


@given(st.integers(-100, 50), st.integers(1, 5), st.integers(2, 11))
def test_a_range_of_decimals_holds_those_decimals(first, gap, steps):
    wanted = [float(Decimal(first + k * gap) / 100) for k in range(steps)]
    assert list(axis("efficacy", {"from": wanted[0], "to": wanted[-1], "steps": steps})) == wanted


words = st.sampled_from(
    [*(n for m in MODELS.values() for n in m.parameters), "from", "to", "steps", "x"]
)
anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-5, 50) | st.text(max_size=5) | words,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(words | st.integers(), inner, max_size=3)
    ),
    max_leaves=8,
)


@pytest.mark.slow
@settings(max_examples=1000)
@given(
    st.fixed_dictionaries(
        {"model": st.sampled_from(list(MODELS))},
        optional={
            "parameters": st.dictionaries(words, anything, max_size=2),
            "grid": st.dictionaries(words, anything, max_size=2),
        },
    ),
    st.dictionaries(
        st.sampled_from(["name", "seed", "replicates", "target_mcse", "grid", 3]),
        anything,
        max_size=1,
    ),
)
def test_any_dict_is_a_study_or_a_study_error(typed, spoiled):
    try:
        study = load_study(typed | spoiled)
        assert validate(study).truth.shape[:-1] == study.grid.shape
    except StudyError as error:
        assert str(error).startswith("study: ")


@given(
    st.lists(st.integers(1, 7), max_size=3), st.integers(1, 300), st.floats(1e-4, 5), st.booleans()
)
def test_blocks_cover_each_trial_once(cells, replicates, cost, stops_early):
    layout = choose_layout(cells, replicates, 4, cost, stops_early)
    covered = np.zeros((*cells, replicates), int)
    for block in layout.blocks():
        covered[layout.region(block)] += 1
    assert (covered == 1).all()
