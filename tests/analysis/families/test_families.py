import os

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.analysis import complete_cases
from jointmi.pooling import single_fit_table
from tests.analysis.reference import FRAMES, OUTCOMES, R, assert_matches_r, first_fit, fit_family

DATA = FRAMES[0]
X = sm.add_constant(DATA[["x", "z"]])
N = len(DATA)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("linear_weighted", "y ~ x + z", {"weights": "w"}),
        ("poisson_weighted", "count ~ x + offset(log(time))", {"weights": "w"}),
        ("cox_entry", "Surv(entry, time, event) ~ x + offset(z)", {}),
        ("cox_robust", "Surv(entry, time, event) ~ x + z", {"cov_type": "HC0"}),
    ],
)
def test_weights_offsets_and_late_entry_match_r(name, formula, options):
    assert_matches_r(jm.fit([DATA], formula, name.split("_")[0], **options), name)


def test_clustered_cox_matches_r():
    fits = fit_family("cox", "x + z", cov_type="cluster")
    assert_matches_r(fits, "cox_cluster", inflation=20 / 19 * (N - 1) / (N - 2))
    assert jm.pool(fits).df_complete == 19


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_linear_sandwiches_match_statsmodels(cov_type):
    extra = {"groups": DATA["set"]} if cov_type == "cluster" else None
    expected = sm.WLS(DATA["y"], X, DATA["w"]).fit(cov_type=cov_type, cov_kwds=extra)
    fits = fit_family("linear", "x + z", [DATA], weights="w", cov_type=cov_type)
    np.testing.assert_allclose(first_fit(fits)[1], expected.cov_params(), rtol=1e-9)


@pytest.mark.parametrize(("family", "model"), [("logistic", sm.Logit), ("poisson", sm.Poisson)])
def test_generalised_sandwiches_match_statsmodels(family, model):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["set"]}, "disp": False}
    expected = model(DATA[OUTCOMES[family]], X).fit(**options)
    fits = fit_family(family, "x + z", [DATA], cov_type="cluster")
    np.testing.assert_allclose(first_fit(fits)[1], expected.cov_params(), rtol=1e-6)


def test_mixed_models_pool_as_lme4_and_mitml_do():
    pooled = jm.pool(fit_family("mixed"))
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(pooled.table[column], R["mixed"][column], atol=1e-6)
    components = pooled.variance_components["estimate"]
    np.testing.assert_allclose(components, R["mixed"]["components"], atol=1e-6)
    assert "intraclass correlation 0.294" in pooled.summary()


def test_a_mixed_model_on_its_boundary_is_least_squares():
    flat = DATA.assign(y=DATA["y"] - DATA.groupby("set")["y"].transform("mean"))
    mixed, linear = (fit_family(family, "z", [flat, flat]) for family in ("mixed", "linear"))
    pd.testing.assert_frame_equal(jm.pool(mixed, df_complete=N - 2).table, jm.pool(linear).table)
    assert jm.pool(mixed).variance_components.loc["icc", "estimate"] == 0


def test_st_louis_complete_cases_match_lme4():
    path = os.environ.get("JOINTMI_STLOUIS")
    if not path:
        pytest.skip("JOINTMI_STLOUIS does not name a copy of stlouis.csv")
    families = pd.read_csv(path).rename_axis("family").reset_index()
    children = pd.wide_to_long(families, ["D", "R", "V"], "family", "child").reset_index()
    formula = "log(R) ~ C(G) + I(D - 1)"
    fits = jm.fit([complete_cases(children, formula)], formula, "mixed", groups="family")
    expected = [[4.7437, 0.0375], [-0.1390, 0.0532], [-0.1816, 0.0563], [0.0254, 0.0433]]
    table = single_fit_table(fits)
    np.testing.assert_allclose(table[["estimate", "std_error"]], expected, atol=5e-5)


@pytest.mark.parametrize("family", OUTCOMES)
def test_units_do_not_matter(family):
    awkward = DATA.assign(x=DATA["x"] + 1e9, z=DATA["z"] * 1e-9)
    plain, ours = (single_fit_table(fit_family(family, "x + z", [f])) for f in (DATA, awkward))
    np.testing.assert_allclose(ours["statistic"][-2:], plain["statistic"][-2:], rtol=1e-5)


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson", "cox"])
def test_separation_is_found_in_other_families(family):
    none = (DATA[["d", "count", "event"]] == 0).all(axis=1)
    with pytest.warns(jm.JointMIWarning, match="Separation: the estimate of 'u' is infinite"):
        fit_family(family, "x + u", [DATA.assign(u=none)])


@pytest.mark.filterwarnings("ignore:.*Separation")
@pytest.mark.parametrize("graded", [False, True])
@pytest.mark.parametrize("family", ["logistic", "poisson", "negbin", "cox", "multinomial"])
def test_separation_survives_rounding_and_costs_the_other_terms_nothing(family, graded):
    """Many rows or large counts leave the infinite term's curvature lost beside the others'."""
    rng, n = np.random.default_rng(0), 2000
    outcome = "Surv(time, y)" if family == "cox" else "y"
    for _ in range(10):
        x, none = rng.standard_normal(n), rng.random(n) < 0.3
        y = np.digitize(x + rng.logistic(size=n), [0, 2] if family == "multinomial" else [0])
        if family in ("poisson", "negbin"):
            y = rng.poisson(1e4 * np.exp(x / 2) * rng.gamma(3, 1 / 3, n))
        u, time = none * rng.exponential(size=n) ** graded, rng.exponential(np.exp(-x))
        frame = pd.DataFrame({"y": y * ~none, "x": x, "u": u, "time": time})
        pooled = jm.pool(jm.fit([frame] * 2, f"{outcome} ~ x + u", family))
        assert [note.columns for note in pooled.notes if note.code == "separation"] == [("u",)]
        rest = jm.pool(jm.fit([frame[frame["u"] == 0]] * 2, f"{outcome} ~ x", family))
        ours, right = (p.table.filter(like="x", axis=0).iloc[:, :2] for p in (pooled, rest))
        pd.testing.assert_frame_equal(ours, right, rtol=1e-5)


@pytest.mark.parametrize("family", ["logistic", "probit", "clogit"])
def test_complete_separation(family):
    with pytest.warns(jm.JointMIWarning, match="Separation: the estimate of 'x'"):
        fit_family(family, "x", [DATA.assign(d=DATA["x"] > 0)])


@pytest.mark.parametrize("outcome", ["Surv(time, event)", "Surv(entry, time, event)"])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_a_term_that_orders_the_events_perfectly(outcome, jitter):
    data = DATA.assign(time=DATA["time"] + jitter * DATA["w"])
    with pytest.warns(jm.JointMIWarning, match="Separation: the estimate of 'time'"):
        jm.fit([data], f"{outcome} ~ time", "cox")


def test_a_two_level_outcome_says_which_level_is_the_event():
    fits = fit_family("logistic", frames=[DATA.assign(d=DATA["d"].map({0: "no", 1: "yes"}))])
    assert "The event is d = yes." in fits.notes
    assert fits.draws["estimate"].equals(fit_family("logistic", frames=[DATA]).draws["estimate"])


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("y ~ x", None, {}, "needs a family"),
        ("y ~ x", "logit", {}, "Did you mean 'clogit'|Did you mean 'logistic'"),
        ("count ~ x", "logistic", {}, r"write I\(count == "),
        ("y ~ x", "poisson", {}, "negative values"),
        ("g ~ x", "linear", {}, "must be numeric"),
        ("time ~ x", "cox", {}, r"Surv\(time, event\)"),
        ("Surv(time, event) ~ x", "linear", {}, "'cox', and no other"),
        ("Surv(time, entry, event) ~ x", "cox", {}, "entry must come before"),
        ("d ~ x", "clogit", {}, "groups="),
        ("y ~ x", "linear", {"cov_type": "cluster"}, "groups="),
        ("y ~ x", "linear", {"cov_type": "HC9"}, "Unknown linear cov_type"),
        ("y ~ x", "linear", {"penalty": "firth"}, "is for 'clogit'"),
        ("y ~ x", "linear", {"weights": "x"}, "positive, finite"),
        ("y ~ x", "linear", {"weights": np.ones(N)}, "must name a column"),
        ("y ~ x", "linear", {"n_jobs": 0}, "n_jobs"),
        ("y ~ x", "mixed", {"groups": "sett"}, "Did you mean 'set'"),
        ("y ~ x", "mixed", {"groups": "set", "weights": "w"}, "takes no weights"),
        ("~ x", "linear", {}, "needs one outcome"),
        ("y ~ xx", "linear", {}, "Did you mean 'x'"),
        ("y ~ logg(x)", "linear", {}, "Did you mean 'log'"),
        ("y ~ log(x)", "linear", {}, r"'log\(x\)': not finite"),
        ("y ~ C(g, levels=['a', 'b'])", "linear", {}, "does not list: {'c'}"),
        ("I(0 * y) ~ x", "linear", {}, "in every row"),
        ("y ~ 0", "linear", {}, "no term"),
    ],
)
def test_bad_analyses_are_refused(formula, family, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        jm.fit([DATA], formula, family, **options)


def test_a_fit_without_residual_degrees_of_freedom_is_refused():
    with pytest.raises(jm.DataError, match="3 terms need more than 3 rows"):
        jm.fit([DATA[:3]], "y ~ x + z", "linear")
