import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.imputing import defaults, dry_run
from jointmi.notes import withheld
from jointmi.sampling.options import RunOptions
from tests.contract.suite import noted

pytestmark = pytest.mark.slow

FACTORS = jm.LatentNormal(factors="auto")


def table(rows=150, columns=32, rate=0.1):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(rows, 1)) * 0.6 + 0.8 * rng.normal(size=(rows, columns))
    return pd.DataFrame(values).add_prefix("m").mask(rng.random((rows, columns)) < rate)


def study():
    rng = np.random.default_rng(2)
    extra = {"y": rng.normal(size=150), "t": rng.exponential(size=150), "d": np.arange(150) % 2}
    return np.exp(table()).assign(age=rng.normal(60, 4, 150), **extra)


def prepare(data, **options):
    with withheld():
        return defaults.prepare(data, RunOptions(**options))


@pytest.mark.parametrize(
    "data",
    [
        table(),
        np.exp(table()),
        table().clip(-1, 2).round(),
        table(columns=100).gt(0).where(table(columns=100).notna()),
        table(40, 210, 0).assign(m0=table(40)["m0"]),
    ],
    ids=["numbers", "skewed", "items", "many answers", "many complete"],
)
def test_a_wide_table_has_factors(data):
    assert prepare(data).model == FACTORS


@pytest.mark.parametrize(
    "data",
    [
        table(columns=29).assign(a=np.arange(150) % 2, b=np.arange(150) % 3),
        table().gt(0).where(table().notna()),
        table().assign(square=table()["m0"] ** 2),
    ],
    ids=["too few", "no panel", "a function"],
)
def test_another_table_keeps_its_default(data):
    assert getattr(prepare(data).model, "factors", None) is None


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_visits_keep_their_unstructured_covariance():
    long = pd.DataFrame(table().to_numpy().reshape(-1, 4), columns=list("abcd"))
    long["person"], long["visit"] = np.divmod(np.arange(len(long)), 8)
    imp = jm.impute(long, subject="person", time="visit", m=2, warmup=1, thin=1, seed=1, n_jobs=1)
    assert imp.model == jm.LatentNormal()


def test_skewed_markers_are_logged_with_one_note_and_covariates_are_not():
    data = study().assign(m0=table()["m0"], m1=10 + table()["m1"])
    data["m2"] = data["m2"].mask(data["m2"] < 0.5)
    encoded = prepare(data, censored={"m2": (None, 0.5)}, transform={"m3": "sqrt"}).encoded
    logged = tuple(f"m{j}" for j in (2, *range(4, 32)))
    assert tuple(c.label for c in encoded.columns if c.transform == "log") == logged
    assert [n.columns for n in encoded.notes if n.code == "transform"] == [("m3",), logged]


@pytest.mark.parametrize(
    ("formula", "family", "suits"),
    [
        ("d ~ log(m0) + np.log2(m1) + age", "logistic", True),
        ("log(m0) ~ y + sqrt(t)", "linear", True),
        ("y ~ m0", "linear", False),
        ("y ~ log(m0) * age", "linear", False),
        ("y ~ sqrt(m0)", "linear", False),
        ("Surv(t, d) ~ log(m0)", "cox", False),
    ],
)
def test_an_analysis_of_main_effects_keeps_the_factors(formula, family, suits):
    model = prepare(study(), analysis=formula, family=family).model
    assert model == FACTORS if suits else isinstance(model, jm.SMCFCS)


def test_a_settled_model_keeps_the_analysis_that_it_reads():
    options = RunOptions(analysis="y ~ log(m0) + log(m1)", family="linear")
    _, model, settled = dry_run.settle(study(), None, options)
    assert (model, settled.analysis, settled.transform["m5"]) == (FACTORS, options.analysis, "log")


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_a_function_in_a_very_wide_table_is_warned_of_and_the_remedy_is_silent():
    data, run = table(60, 100), {"m": 2, "warmup": 5, "thin": 2, "seed": 1, "n_jobs": 1}
    data["product"] = data["m0"] * data["m1"]
    (note,) = (n for n in jm.impute(data, **run).notes if n.code == "stored_function")
    assert "exclude=['product']" in note
    assert not noted(jm.impute(data, exclude=["product"], **run), "stored_function")
