import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from tests.contract.suite import MATCHED, base, study
from tests.regressions.helpers import assert_mean, draws, run
from tests.regressions.worlds import World


@pytest.mark.parametrize("noise", [0.5, 0.05])
def test_draws_under_a_square_follow_the_bimodal_conditional(noise):
    rng = np.random.default_rng(1)
    x = 0.3 + rng.standard_normal(20_000)
    y = x**2 + noise * rng.standard_normal(x.size)
    data = pd.DataFrame({"x": np.append(x, [np.nan] * 200), "y": np.append(y, [2.0] * 200)})
    imp = run(data, jm.SMCFCS("y ~ x + I(x**2)", "linear"), m=4, warmup=120, thin=5)
    grid = np.linspace(-4, 4, 8001)
    density = stats.norm.pdf(grid, 0.3) * stats.norm.pdf(2, grid**2, noise)
    for moment in (np.sign, np.abs, lambda v: (v**2 - 2) ** 2):
        # The 200 rows are independent chains.
        assert_mean(moment(draws(imp, "x")).mean(axis=0), np.average(moment(grid), weights=density))


def test_levels_follow_bayes_rule_under_a_logistic_interaction():
    rng = np.random.default_rng(2)
    n, slopes, shares = 30_000, np.array([0, 2, -1]), np.array([0.5, 0.3, 0.2])
    g, z = rng.choice(3, n, p=shares), rng.standard_normal(n)
    y = rng.logistic(size=n) < slopes[g] * z
    data = pd.DataFrame({"g": pd.Categorical(g), "z": z, "y": y})
    data.loc[:299, ["g", "z", "y"]] = [np.nan, 1.0, True]
    drawn = draws(run(data, jm.SMCFCS("y ~ g * z", "logistic"), m=4), "g")
    expected = shares * stats.logistic.cdf(slopes)
    assert_mean(np.eye(3)[drawn.ravel()], expected / expected.sum())


@pytest.mark.parametrize("matching", ["variables", "set"])
def test_cases_are_controls_tilted_by_the_linear_predictor(matching):
    """Controls are N(s, 1) and the log odds ratio of x is 1 + s, so cases are N(1 + 2s, 1)."""
    rng = np.random.default_rng(3)
    s, d = rng.integers(2, size=3000).repeat(4) - 0.5, np.tile([1, 0, 0, 0], 3000)
    mean = s + d * (1 + s)
    x = pd.Series(mean + rng.standard_normal(d.size)).mask(np.arange(d.size) < 1600)
    data = pd.DataFrame({"set": np.arange(d.size) // 4, "d": d, "s": s, "x": x})
    model = jm.SMCFCS("d ~ x + x:s", "clogit", matching=matching)
    imp = run(data, model, m=1, warmup=30, design=jm.Matched("set", case="d", on="s"))
    found = imp.trace["coefficient"].to_numpy().ravel()
    np.testing.assert_allclose(found, [1, 1], atol=0.3)
    drawn = draws(imp, "x").reshape(400, 4)
    contrast = drawn[:, 0] - drawn[:, 1:].mean(axis=1)
    assert_mean(contrast - found[0] - found[1] * s[:1600:4], 0)


def test_a_tilt_that_outruns_the_normal_tail_does_not_carry_the_draws_away():
    data = jm.datasets.matched_study(150, 2, rate=0.25, seed=1)[["set", "d", "xconA"]]
    model, seen = jm.SMCFCS("d ~ xconA + I(xconA**3) + I(xconA**4)", "clogit"), data["xconA"]
    imp = run(data, model, m=20, warmup=200, thin=10, design=jm.Matched("set", case="d"))
    assert np.abs(draws(imp, "xconA") - seen.mean()).max() <= 4 * seen.std()


@pytest.mark.parametrize("hamiltonian", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_with_several_cases_a_set_the_trace_is_the_conditional_fit(hamiltonian, monkeypatch):
    if hamiltonian:
        monkeypatch.setattr("jointmi.regressions.build.equation._LARGE", 1)
    data = jm.datasets.matched_study(300, 3, cases=2, rate=0, seed=1)
    formula, design = "d ~ xcat * xconA + xconB", jm.Matched("set", case="d", on=["scat", "scon"])
    fitted = jm.pool(jm.fit([data, data], formula, "clogit", groups="set")).table
    data.loc[0, "xconA"] = np.nan
    imp = run(data, jm.SMCFCS(formula, "clogit"), m=400, design=design)
    drawn = imp.trace["coefficient"].to_numpy()[0]
    np.testing.assert_allclose(
        (drawn.mean(0) - fitted["estimate"]) / fitted["std_error"], 0, atol=0.3
    )
    np.testing.assert_allclose(drawn.std(0), fitted["std_error"], rtol=0.15)


def test_an_auxiliary_column_and_a_missing_outcome_are_used():
    rng = np.random.default_rng(4)
    x, noise = rng.standard_normal((2, 400))
    y = np.exp(x + noise)
    data = pd.DataFrame({"x": x, "y": y, "proxy": x + 0.2 * rng.standard_normal(400), "e": noise})
    data.loc[:49, "x"] = data.loc[30:79, "y"] = np.nan
    imp = run(data, jm.SMCFCS("log(y) ~ x", "linear"), warmup=60, transform={"y": "log"})
    assert np.corrcoef(draws(imp, "x")[-1], x[:50])[0, 1] > 0.9
    assert np.corrcoef(np.log(draws(imp, "y")[-1]), np.log(y[30:80]))[0, 1] > 0.9
    assert any("Auxiliary" in note and "'proxy', 'e'" in note for note in imp.notes)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_missing_binary_outcome_follows_its_covariate():
    data = base(600)
    drawn = draws(run(data, jm.SMCFCS("b ~ z * x", "logistic"), m=10), "b")
    high = data["z"][1::6] > 0
    assert drawn[:, high].mean() > 0.6 > 0.4 > drawn[:, ~high].mean()


@pytest.mark.parametrize(
    "terms",
    [
        "x * g + I(x**2):b",
        "g:b + x:g",
        "bs(x, df=5) + cr(`a b`, df=4) + g + b",
        "poly(x, 3) * C(b) + np.exp(x * `a b` / 9) + g",
        "I(x > 0):g + center(x) + I(g == 'u'):b",
    ],
)
def test_the_basis_spans_what_formulaic_builds(terms, monkeypatch):
    data = base(300).assign(g=pd.Series(list("uvw") * 100).mask(np.arange(300) % 7 == 0))
    data["a b"] = np.random.default_rng(5).standard_normal(300)
    used = [name for name in ("x", "g", "b", "a b") if name != "a b" or name in terms]
    assembly = World(data[["z", *used]], jm.SMCFCS(f"z ~ {terms}", "linear"), monkeypatch).assembly
    frame, basis = pd.DataFrame(assembly.table.reference(used)), assembly.equations[0].basis
    theirs = formulaic.model_matrix(terms, frame).to_numpy(dtype=float)
    slots = [assembly.table.program.values[term.slot] for term in basis.terms]
    ours = (basis.whitening[:-1] @ slots).T
    ranks = [np.linalg.matrix_rank(m, tol=1e-6) for m in (ours, theirs, np.hstack([ours, theirs]))]
    assert ranks[0] == ranks[1] == ranks[2]


def test_draws_stay_in_the_formulas_domain_and_within_bounds():
    data = base(200).assign(x=lambda d: np.exp(d["x"]))
    assert draws(run(data, jm.SMCFCS("z ~ log(x)", "linear")), "x").min() > 0
    model = jm.SMCFCS("z ~ x", "linear", method={"x": jm.method("norm", bounds=(1, 2))})
    drawn = draws(run(data, model, warmup=0), "x")
    assert 1 <= drawn.min() < drawn.max() <= 2


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("z ~ x", "gamma"), {}, "Unknown family"),
        (("z + x", "linear"), {}, "formula must be text like"),
        (("z ~ xx", "linear"), {}, "Did you mean 'x'"),
        (("d ~ x", "clogit"), {}, r"needs design=Matched\(..., case='d'\)"),
        (("z ~ x", "clogit"), {"design": MATCHED}, "case='z'"),
        (("z ~ x + b", "linear"), {"exclude": "b"}, "uses 'b', which takes no part"),
        (("z ~ I(x - x.mean())", "linear"), {}, "depend on that row alone"),
        (("z ~ log(x)", "linear"), {}, "not finite for some observed values"),
        (("z ~ x:z", "linear"), {}, "both sides"),
        (("z ~ x", "logistic"), {}, "must be 0/1"),
        (("I(x**2) ~ z", "linear"), {}, "has missing values, so it must be one continuous column"),
    ],
)
def test_bad_analyses_are_refused(arguments, options, message):
    data = study().assign(set=lambda d: d["set"].str[4:].astype(int))
    with pytest.raises(jm.JointMIError, match=message):
        run(data, jm.SMCFCS(*arguments), **options)


@pytest.mark.parametrize(
    ("method", "message"), [("pmm", "parametric model"), ({"x": "norm"}, "out of method")]
)
def test_bad_methods_are_refused(method, message):
    with pytest.raises(jm.SpecificationError, match=message):
        run(base(), jm.SMCFCS("x ~ z * b", "linear", method=method))
