"""The model that is chosen where none is named, and what it draws."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from tests.regressions.helpers import assert_mean
from tests.untidy import MODELS, holed, imputed, line, run


def is_code(values):
    return np.isin(values, [1, 2, 9])


# From a standard normal score: the column, and what it can hold.
SHAPES = {
    "concentration": (np.exp, lambda v: v > 0),
    "debt": (lambda s: -np.exp(-s), lambda v: v < 0),
    "count": (lambda s: np.floor(np.exp(1 + 0.6 * s)), lambda v: (v >= 0) & (v % 1 == 0)),
    "codes": (lambda s: np.select([s < -0.5, s < 0.7], [1.0, 2], 9), is_code),
    "half steps": (lambda s: np.round(s.clip(-2, 2) * 2) / 2, lambda v: 2 * v % 1 == 0),
    "proportion": (lambda s: expit(1 + s), lambda v: (v > 0) & (v < 1)),
    "floor": (lambda s: np.maximum(50 + s, 49.5), lambda v: v >= 49.5),
    "ceiling": (lambda s: np.minimum(27 + 2 * s, 30), lambda v: v <= 30),
    "whole years": (lambda s: np.round(60 + 8 * s), lambda v: v % 1 == 0),
}
DESIGNS = {"rows": None, "clusters": jm.Clustered("g"), "sets": jm.Matched("g", case="d")}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_only_values_that_a_column_could_hold_are_drawn(shape, design):
    rng, (make, possible), design = np.random.default_rng(1), SHAPES[shape], DESIGNS[design]
    data = line(rng)
    data = holed(rng, data.assign(x=make(data["x"].to_numpy())), "x")
    if design is not None:
        data = data.assign(g=data.index // 4, d=1 * (data.index % 4 == 0))
    imp, said = run(data, design=design)
    drawn = imputed(imp, "x")
    assert possible(drawn).all()
    assert np.corrcoef(drawn.mean(axis=0), data.loc[data["x"].isna(), "y"])[0, 1] > 0.4
    assert not said
    assert jm.describe(data, design=design).model == imp.model


@pytest.mark.parametrize(
    ("design", "expected"), [("rows", jm.LatentNormal()), ("sets", jm.GeneralLocation())]
)
def test_regular_columns_keep_a_joint_model(design, expected):
    rng = np.random.default_rng(2)
    data = line(rng).assign(b=rng.integers(2, size=400), g=np.arange(400) // 2, d=[0, 1] * 200)
    data = holed(rng, holed(rng, data, "x"), "b").drop(columns=[] if design == "sets" else ["g"])
    assert run(data, design=DESIGNS[design])[0].model == expected


def test_the_note_names_the_columns_that_decided():
    rng = np.random.default_rng(3)
    data = holed(rng, holed(rng, line(rng).assign(crp=rng.lognormal(size=400)), "crp"), "x")
    imp, _ = run(data)
    (note,) = (note for note in imp.notes if note.code == "default_model")
    assert imp.model == jm.FCS({"crp": "semiparametric"})
    assert note.columns == ("crp",)
    assert note in jm.describe(data).notes


def test_a_direction_that_is_barely_observed_is_left_to_chained_equations():
    """A joint sampler would need hundreds of sweeps to forget the far rows' imputations."""
    rng = np.random.default_rng(4)
    data = line(rng).assign(ward=np.arange(400) < 120)
    data.loc[2:119, "x"] = np.nan
    imp = jm.impute(data, seed=1)
    assert isinstance(imp.model, jm.FCS)
    assert imp.converged
    assert imp.warmup == 50


@pytest.mark.parametrize(("rate", "warned"), [(0.02, False), (0.3, True)])
def test_donors_stand_in_for_a_large_multinomial_regression_and_say_so(rate, warned):
    rng = np.random.default_rng(6)
    data = line(rng, 1500).assign(job=rng.choice(list("abcdefghijklmnopqrstuv"), 1500))
    data = holed(
        rng, holed(rng, data, "job", rate).assign(town=rng.choice(list("wxyz"), 1500)), "town"
    )
    imp, said = run(data, warmup=2, thin=1)
    (note,) = (note for note in imp.notes if note.code == "levels_by_donors")
    assert imp.model.method == {"job": "pmm"}
    assert note.columns == ("job",)
    assert list(said) == [note.code] * warned
    remedy = eval(note[note.index("jm.") : -1])
    assert not run(data, remedy, m=1, warmup=1, thin=1)[1]


def test_the_remedy_for_donated_levels_changes_nothing_else():
    rng = np.random.default_rng(6)
    data = line(rng, 1500).assign(job=rng.choice(list("abcdefghijklmnopqrstuv"), 1500))
    data.loc[:450, ["x", "job"]] = np.nan
    imp, said = run(data, warmup=2, thin=1)
    advice = str(said["levels_by_donors"])
    assert imp.model == jm.FCS({"job": "pmm"}, monotone=True)
    assert eval(advice[advice.index("jm.") : -1]) == jm.FCS({"job": "polyreg"}, monotone=True)


def slopes(make, formula, family, term, replicates, model=None, **options):
    """Each data set's pooled estimate, less that of its complete data."""
    rng, found = np.random.default_rng(5), []
    for seed in range(replicates):
        full, label = make(rng)
        imp, _ = run(holed(rng, full, label), model, m=5, warmup=40, thin=5, seed=seed, **options)
        groups = {"groups": "g"} if "g" in full else {}
        both = (jm.fit(i, formula, family, **groups).draws["estimate"] for i in (imp, [full]))
        found.append(np.subtract(*(float(e.sel(term=term).mean()) for e in both)))
    return np.array(found)


def siblings(rng):
    """Sets of three share a family, which is not recorded, and a town's rainfall, which is."""
    g, d = np.repeat(np.arange(150), 3), np.tile([1, 0, 0], 150)
    rain, family = rng.standard_normal((2, 150))[:, g]
    x = 0.5 * rain + 1.5 * family + 0.6 * d + rng.standard_normal(450)
    return pd.DataFrame({"g": g, "d": d, "rain": rain, "x": x}), "x"


SIBLINGS = jm.Matched("g", case="d", on="rain")


@pytest.mark.parametrize("model", [None, *MODELS[1:4], jm.SMCFCS("d ~ x", "clogit")], ids=str)
def test_matching_on_more_than_is_recorded_leaves_no_bias(model):
    assert_mean(slopes(siblings, "d ~ x", "clogit", "x", 20, model, design=SIBLINGS), 0)


def test_the_matching_variables_alone_would_leave_one():
    model = jm.GeneralLocation(matching="variables")
    assert slopes(siblings, "d ~ x", "clogit", "x", 20, model, design=SIBLINGS).mean() < -0.15


@pytest.mark.parametrize("ordered", [True, False], ids=["ordinal", "codes"])
def test_a_u_shaped_effect_is_not_flattened(ordered):
    def make(rng):
        level = rng.integers(3, size=600)
        x = pd.Categorical(level, ordered=True) if ordered else 10.0 * level
        return pd.DataFrame({"x": x, "y": 1.0 * (level == 1) + rng.standard_normal(600)}), "x"

    term = f"C(x)[T.{1 if ordered else 10.0}]"
    assert_mean(slopes(make, "y ~ C(x)", "linear", term, 20), 0)
