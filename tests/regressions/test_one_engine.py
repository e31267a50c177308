"""What `FCS`, `SMCFCS` and `Factored` have alike: names, families, `derived` and `prior`."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.numerics.jit.references import refer, type_of
from jointmi.regressions import registry
from tests.contract.suite import MATCHED, study
from tests.regressions.helpers import Chain, assert_mean, draws, run

COMPATIBLE = [jm.SMCFCS, jm.Factored]
ALL = [jm.FCS, *(partial(model, "z ~ x", "linear") for model in COMPATIBLE)]
ALIASES = {"norm": "linear", "logreg": "logistic", "polyreg": "multinomial", "polr": "ordinal"}


def table(x, seed=1, missing=40):
    rng = np.random.default_rng(seed)
    z = np.asarray(x, float) + rng.standard_normal(len(x))
    return pd.DataFrame({"z": z, "x": pd.Series(x).mask(np.arange(len(x)) < missing)})


def bodies(n=4_000):
    """The outcome follows a ratio, whose inputs are missing more often where it is high."""
    rng = np.random.default_rng(1)
    height = rng.normal(1.7, 0.1, n)
    weight = rng.normal(75, 12, n) + 60 * (height - 1.7)
    bmi = weight / height**2
    y = 0.02 * (bmi - 26) ** 2 + 0.5 * rng.standard_normal(n)
    data = pd.DataFrame({"y": y, "height": height, "weight": weight, "bmi": bmi})
    lost = rng.random(n) < np.where(y > 0.5, 0.7, 0.3)
    return data, data.assign(weight=data["weight"].mask(lost), bmi=data["bmi"].mask(lost))


@pytest.mark.parametrize(("method", "family"), ALIASES.items())
def test_a_method_and_its_family_are_one(method, family):
    rng = np.random.default_rng(0)
    data = table(rng.standard_normal(120) if method == "norm" else 1.0 * rng.integers(2, size=120))
    for make in (
        jm.FCS,
        lambda name: jm.SMCFCS("z ~ x", "linear", method=name),
        lambda name: jm.Factored("z ~ x", "linear", models={"x": name}),
    ):
        assert run(data, make(method)).draws.equals(run(data, make(family)).draws)


@pytest.mark.parametrize("family", ["poisson", "negbin", "lognormal"])
def test_fcs_draws_from_the_other_families(family):
    rng = np.random.default_rng(2)
    z = rng.uniform(-1, 1, 6_000)
    mean = np.exp(1 + 0.8 * z)
    x = mean * rng.lognormal(-0.125, 0.5, z.size) if family == "lognormal" else rng.poisson(mean)
    data = pd.DataFrame({"z": z, "x": np.where(np.arange(z.size) < 100, np.nan, x)})
    drawn = draws(run(data, jm.FCS(family), m=60), "x")
    assert (drawn % 1 == 0).all() == (family != "lognormal")
    assert_mean(
        np.c_[drawn.mean(axis=1), drawn @ z[:100] / 100],
        [mean[:100].mean(), mean[:100] @ z[:100] / 100],
    )


@pytest.mark.parametrize("name", ["poisson", "linear"])
def test_a_users_method_may_have_a_familys_name(name, monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", dict(registry._REGISTRY))
    jm.register_method(name, lambda observed, rng: lambda x: np.full(len(x), observed.y.max()))
    data = table(np.arange(120.0))
    assert (draws(run(data, jm.FCS(name)), "x") == 119).all()
    assert np.ptp(draws(run(data, jm.Factored("z ~ x", "linear", models={"x": name})), "x")) > 0


@pytest.mark.parametrize("model", COMPATIBLE)
def test_a_derived_column_keeps_the_analysis(model):
    full, data = bodies()
    formula = "y ~ bmi + I(bmi**2)"
    imp = run(data, model(formula, "linear", derived={"bmi": "weight / height**2"}), 20, 50, 10)
    long = imp.long()
    np.testing.assert_allclose(long["bmi"], long["weight"] / long["height"] ** 2)
    pooled = jm.pool(jm.fit(imp, formula, "linear")).table.iloc[-1]
    expected = sm.OLS(full["y"], np.vander(full["bmi"], 3)).fit().params.iloc[0]
    assert abs(pooled["estimate"] - expected) < 3 * pooled["std_error"] < 0.1 * expected


@pytest.mark.parametrize("model", COMPATIBLE)
def test_a_derived_function_draws_as_its_expression_does(model):
    data = bodies(200)[1]
    both = [
        run(data, model("y ~ bmi + I(bmi**2)", "linear", derived={"bmi": given}), m=2, warmup=2)
        for given in ("weight / height**2", lambda d: d["weight"] / d["height"] ** 2)
    ]
    np.testing.assert_allclose(*(draws(imp, "bmi") for imp in both), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ bmi", {"derived": {"bmi": lambda d: d["weight"].rank()}}, "its own row alone"),
        ("bmi ~ y", {}, "The outcome 'bmi' is derived"),
        ("weight ~ bmi", {}, "'weight' is on both sides"),
        ("y ~ bmi", {"models": {"weight": ("weight ~ bmi", "linear")}}, "on both sides"),
        ("y ~ bmi", {"models": {"bmi": "linear"}}, "take it out of models"),
    ],
)
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_what_cannot_be_derived_beside_an_analysis_is_refused(formula, options, message):
    options = {"derived": {"bmi": "weight / height**2"}} | options
    with pytest.raises(jm.SpecificationError, match=message):
        run(bodies(100)[1], jm.Factored(formula, "linear", **options))


@pytest.mark.parametrize("model", ALL)
def test_a_prior_changes_only_the_scales_that_it_gives(model):
    data = table(np.random.default_rng(3).standard_normal(200))

    def trace(**scales):
        return run(data, model(prior=jm.Prior(**scales) if scales else None), m=40).trace

    assert trace().equals(trace(slope=0.001, set_sd=5))  # no regression here has those
    assert not trace().equals(trace(linear=5.0))
    name = "slope" if model is jm.FCS else "coefficient"
    assert np.abs(trace(linear=0.001)[name]).max() < 0.02 < 0.3 < trace()[name].mean()
    with pytest.raises(jm.SpecificationError, match=r"must be a jointmi\.Prior"):
        model(prior={"slope": 1})


@pytest.mark.parametrize(
    ("model", "design"),
    [
        (jm.FCS({"x": "midas", "b": "pmm"}), MATCHED),
        (jm.FCS({"x": "cart"}, shift={"b": 1}), jm.Clustered("set")),
        (jm.Factored("Surv(np.exp(z), d) ~ x * b", "cox"), jm.Clustered("set")),
    ],
    ids=repr,
)
def test_records_that_share_a_list_have_one_type(model, design):
    """Compiled code takes the first one's type for all."""
    bound = Chain(study(60), model, design).bound
    for records in (bound.regressions, bound.targets):
        assert len({type_of(refer(record)) for record in records}) == 1
