"""What an analysis allows and a narrow model does not: each against the full data's estimate."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from jointmi.regressions.build import repeats
from jointmi.regressions.build.auxiliaries import repeats_outcome
from tests.analysis.heard import codes, heard, impute
from tests.regressions.helpers import Chain, assert_mean, run

SANDWICH = {"cov_type": "HC0"}


def people(rng, n):
    z, noise = rng.standard_normal((2, n))
    return pd.DataFrame({"z": z, "x": 0.4 * z + noise})


def overdispersed(rng, n):
    data = people(rng, n)
    return data.assign(y=rng.poisson(np.exp(1.5 + 0.4 * data["x"]) * rng.gamma(1.5, 1 / 1.5, n)))


def common_events(rng, n):
    data = people(rng, n)
    return data.assign(y=1 * (rng.random(n) < 0.5 * np.exp(0.3 * data["x"].clip(-2.2, 2.2))))


def person_years(rng, n):
    data = people(rng, n)
    time = rng.exponential(4 * np.exp(-0.8 * data["x"]))
    return data.assign(y=1 * (time < 5), years=time.clip(max=5))


def fanning(rng, n):
    data = people(rng, n)
    return data.assign(y=data["x"] + np.exp(0.6 * data["z"]) * rng.standard_normal(n))


def three_visits(rng, n):
    data = people(rng, n)
    time = rng.exponential(1.5 * np.exp(-data["x"]))
    return data.assign(t=np.ceil(time.clip(max=3)), y=1 * (time < 3))


def late_entry(rng, n):
    data = people(rng, n).assign(start=rng.uniform(0, 10, n))
    data["x"] += 0.25 * (data["start"] - 5)
    time = rng.exponential(np.exp(-0.7 * data["x"] + 0.3 * (data["start"] - 5)))
    return data.assign(stop=data["start"] + time.clip(max=2), y=1 * (time < 2))


def with_consequences(rng, n):
    data = people(rng, n)
    time = rng.exponential(4 * np.exp(-0.8 * data["x"]))
    data = data.assign(t=time.clip(max=5), y=1 * (time < 5))
    return data.assign(weeks=(52 * data["t"]).round(), cost=data["t"] + rng.standard_normal(n))


def bent_confounder(rng, n):
    data = people(rng, n)
    data["x"] += 0.7 * data["z"] ** 2
    return data.assign(y=0.5 * data["x"] + 0.5 * data["z"] ** 2 + rng.standard_normal(n))


def wrong_analysis(rng, n):
    """As with children's age, weight and height, no line fits."""
    z, (one, other) = rng.random(n), rng.standard_normal((2, n))
    x = z**3 + 0.15 * z * one
    return pd.DataFrame({"z": z, "x": x, "y": np.sqrt(z) + 0.5 * x + 0.05 * other})


def move(study, formula, family, model, options, replicates=16, n=800):
    """Return x's relative move in each data set, with 40% of x missing."""
    moves = []
    for rng in np.random.default_rng(1).spawn(replicates):
        full = study(rng, n)
        imp = run(full.assign(x=full["x"].mask(rng.random(n) < 0.4)), model, 5, 40, 4, seed=rng)
        ours, right = (
            jm.pool(jm.fit(frames, formula, family, **options)).table.estimate["x"]
            for frames in (list(imp), [full, full])
        )
        moves.append(ours / right - 1)
    return np.array(moves)


WIDER = {
    overdispersed: ("y ~ x + z", "poisson", SANDWICH),
    common_events: ("y ~ x + z", "poisson", SANDWICH),
    person_years: ("y ~ x + z + offset(log(years))", "poisson", {}),
    fanning: ("y ~ x + z", "linear", SANDWICH),
}
ANY = {
    three_visits: ("Surv(t, y) ~ x + z", "cox", {}),
    late_entry: ("Surv(start, stop, y) ~ x + z", "cox", {}),
    with_consequences: ("Surv(t, y) ~ x + z", "cox", {}),
    bent_confounder: ("y ~ x + z + I(z**2)", "linear", {}),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "models", [{"x": "semiparametric"}, {"x": "linear"}], ids=["calibrated", "normal"]
)
@pytest.mark.parametrize("study", [*WIDER, *ANY])
def test_the_flexible_model_recovers_the_full_datas_estimate(study, models):
    formula, family, options = (WIDER | ANY)[study]
    model = jm.SMCFCS(formula, family, flexible=True, models=models)
    assert_mean(move(study, formula, family, model, options), 0)


@pytest.mark.slow
@pytest.mark.parametrize("study", ANY)
def test_so_does_the_joint_model_where_the_analysis_is_a_whole_distribution(study):
    formula, family, options = ANY[study]
    assert_mean(move(study, formula, family, jm.Factored(formula, family), options), 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In the complete rows")
def test_calibration_removes_most_of_the_bias_that_a_wrong_analysis_gives():
    formula = "y ~ x + z"
    flexible, narrow = (
        move(
            wrong_analysis, formula, "linear", jm.SMCFCS(formula, "linear", flexible=on), {}
        ).mean()
        for on in (True, False)
    )
    assert abs(narrow) > max(0.05, 3 * abs(flexible))


def holed(study, n=600, seed=1):
    rng = np.random.default_rng(seed)
    data = study(rng, n)
    return data.assign(x=data["x"].mask(rng.random(n) < 0.3))


@pytest.mark.parametrize("study", [overdispersed, common_events, fanning])
def test_a_narrow_variance_is_warned_of_and_the_remedy_is_silent(study):
    (formula, family, options), data = WIDER[study], holed(study, 1_500)
    (note,) = heard(run, data, jm.Factored(formula, family))[1]
    assert note.code == "variance_not_reflected"
    assert note.columns == ("y", "x")
    imp, notes = heard(run, data, eval(note[note.index("jm.SMCFCS") : -1]))
    assert notes == codes(imp, formula, family, **options) == []


def test_a_variance_that_is_right_is_not_warned_of():
    for seed in range(10):
        rng, data = np.random.default_rng(seed), holed(people, seed=seed)
        eta = 0.5 * data["x"].fillna(0) + 0.3 * data["z"]
        for family, y in (("poisson", rng.poisson(np.exp(eta))), ("linear", rng.normal(eta))):
            chain = Chain(data.assign(y=y), jm.Factored("y ~ x + z", family))
            assert not any(note.warning for note in chain.encoded.notes)


@pytest.mark.parametrize("flexible", [None, False, True], ids=["Factored", "SMCFCS", "flexible"])
@pytest.mark.parametrize("by_set", [False, True], ids=["by row", "by cluster"])
def test_the_trace_is_of_the_analysis_whatever_the_auxiliary_columns(flexible, by_set):
    """Adjusted for `echo`, the slope would be about a third."""
    rng, g = np.random.default_rng(1), np.arange(1_000) // 4
    data = people(rng, g.size).assign(g=g)
    data["y"] = data["x"] + rng.standard_normal(g.size)
    data["echo"] = data["y"] + 0.7 * rng.standard_normal(g.size)
    data["echo"] = data.groupby("g")["echo"].transform("mean") if by_set else data["echo"]
    data["x"] = data["x"].mask(rng.random(g.size) < 0.2)
    formula = "y ~ x + z + (1 | g)"
    options = {} if flexible is None else {"flexible": flexible}
    imp = run(
        data,
        (jm.Factored if flexible is None else jm.SMCFCS)(formula, "linear", **options),
        20,
        30,
        3,
    )
    coefficient, pooled = imp.trace["coefficient"], jm.pool(jm.fit(imp, formula, "linear")).table
    assert coefficient["term"].values.tolist() == ["x", "z"]
    difference = coefficient.mean(["chain", "draw"]) - pooled.estimate[["x", "z"]].to_numpy()
    assert (np.abs(difference) < 0.6 * pooled.std_error[["x", "z"]].to_numpy()).all()
    assert formula in coefficient.attrs["description"]
    assert "'g'" in coefficient.attrs["adjusted_for"]


def test_a_risk_ratio_is_traced_as_one():
    data = holed(common_events, 2_000)
    imp = run(data, jm.SMCFCS("y ~ x", "poisson", flexible=True), 10, 30, 10)
    pooled = jm.pool(jm.fit(imp, "y ~ x", "poisson")).table.loc["x"]
    assert abs(imp.trace["coefficient"].mean() - pooled.estimate) < 0.6 * pooled.std_error


@pytest.mark.parametrize("family", ["poisson", "linear"])
def test_an_outcome_of_zeros_and_ones_is_imputed_as_those(family):
    data = holed(common_events, 200)
    data["y"] = data["y"].mask(data.index % 7 == 0)
    imp, notes = heard(run, data, None, analysis="y ~ x + z", family=family)
    assert not notes
    assert set(imp.long()["y"]) == {0, 1}


@pytest.mark.parametrize("model", [jm.Factored, jm.SMCFCS, None])
def test_the_last_visit_before_dropout_informs_the_outcome(model):
    rng, n = np.random.default_rng(1), 4_000
    arm, (before, noise) = np.arange(n) % 2, rng.standard_normal((2, n))
    y, early = before + 0.5 * noise, rng.random(n) < 0.4
    data = pd.DataFrame({"arm": arm, "before": before, "y": y})
    late = ~early & (rng.random(n) < expit(4 * before - 3))
    data = data.assign(before=data["before"].mask(early), y=data["y"].mask(early | late))
    model = model("y ~ arm", "linear") if model else jm.SMCFCS("y ~ arm", "linear", flexible=True)
    imp = run(data, model, 10, 60, 5)
    assert abs(np.mean([frame["y"][late].mean() for frame in imp]) - y[late].mean()) < 0.12


@pytest.mark.parametrize("flexible", [False, True])
def test_an_outcome_is_censored_in_some_rows_and_missing_in_others(flexible):
    rng, data = np.random.default_rng(1), people(np.random.default_rng(2), 1_500)
    y, lost = data["x"] + 2 * rng.standard_normal(1_500), rng.random(1_500) < 0.3
    under = (y < -1.5) & ~lost
    data = data.assign(y=y.mask(lost | under), top=np.where(under, -1.5, np.nan))
    model = jm.SMCFCS("y ~ x + z", "linear", flexible=flexible)
    done = run(data, model, 2, 30, censored={"y": (None, "top")}).complete(0)
    assert done["y"][under].max() <= -1.5
    assert (done["y"] - done["x"])[lost].std() == pytest.approx(2, abs=0.3)


def test_a_term_may_read_the_time_of_entry():
    formula, data = "Surv(start, stop, y) ~ x + x:I(start > 5)", holed(late_entry, 200)
    imp, notes = heard(run, data, None, analysis=formula, family="cox")
    assert imp.trace.sizes["term"] == 2
    assert notes == codes(imp, formula, "cox") == []
    with pytest.raises(jm.SpecificationError, match="'stop' is on both sides"):
        impute(data, jm.Factored("Surv(start, stop, y) ~ x + stop", "cox"))


@pytest.mark.filterwarnings("ignore:.*linearly dependent")
def test_a_function_of_the_outcome_is_told_from_a_relative_of_it():
    data = holed(with_consequences, 300)
    data = data.assign(early=1 * (data["t"] < 2), gap=np.log(data["t"]), when=data["t"] * data["y"])
    encoded = Chain(data, jm.FCS()).encoded
    outcome = [column for column in encoded.columns if column.label in ("t", "y")]
    found = [c.label for c in encoded.columns if repeats_outcome(encoded, c, outcome)]
    assert found == ["t", "y", "weeks", "early", "gap", "when"]


def test_many_complete_auxiliary_columns_leave_regressions_to_those_nearest_the_outcome():
    data, rng = holed(bent_confounder, 400), np.random.default_rng(2)
    data = data.join(pd.DataFrame(rng.standard_normal((400, 20))).add_prefix("noise"))
    data["echo"] = data["y"] + rng.standard_normal(400)
    notes = Chain(data, jm.Factored("y ~ x + z + I(z**2)", "linear")).encoded.notes
    (note,) = (note for note in notes if note.code == "auxiliary")
    after, before = note.split("; and main effects")
    assert "'echo'" in after
    assert before.count("noise") == 9


def test_members_of_one_odd_set_do_not_run_away():
    """Sets are of three, but for one pair that lacks x."""
    for seed in range(8):
        rng, sets = np.random.default_rng(seed), np.arange(239) // 3
        x, w = 2 * rng.standard_normal(80)[sets] + rng.standard_normal((2, sets.size))
        data = pd.DataFrame({"set": sets, "d": 1 * (np.arange(239) % 3 == 0), "x": x, "w": w})
        data.loc[237:, ["x", "w"]] = np.nan
        imp = run(data, jm.FCS(), 10, 50, 5, design=jm.Matched("set", case="d"), seed=seed)
        assert imp.long()["x"].abs().max() < 15


@pytest.mark.parametrize("family", ["linear", pytest.param("poisson", marks=pytest.mark.slow)])
def test_an_outcome_and_its_proxy_do_not_run_away_where_both_are_missing(family):
    """A normal proxy of the outcome's logarithm, drawn as such, would feed back without limit."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.standard_normal((2, 70)).T, columns=["x", "z"])
        if family == "linear":
            y = np.abs(10 + 2 * data["x"] + data["z"] + 2.5 * rng.standard_normal(70))
        else:
            y = 1.0 * rng.poisson(np.exp(1.5 + 0.4 * data["x"] + 0.2 * data["z"]))
        proxy, rows = np.log(y / y.std() + 0.3) + 0.12 * rng.standard_normal(70), data.index
        data = data.assign(y=y, proxy=proxy)
        data.loc[rows < 18, "y"] = data.loc[rows < 9, "proxy"] = np.nan
        data.loc[rows % 10 == 0, "x"] = np.nan
        imp = run(data, jm.SMCFCS("y ~ x + z", family, flexible=True), m=40, warmup=200, thin=20)
        drawn = np.array([frame["y"].to_numpy()[:9] for frame in imp])
        assert abs(drawn.mean() - y[:9].mean()) < y.std()  # three standard errors


@pytest.mark.slow
def test_a_calibrated_covariate_keeps_up_with_the_analysis():
    """In matched sets the offset repeats a slope. If that lags, the chains wander far and long."""
    data, design = (
        jm.datasets.matched_study(300, 2, seed=1),
        jm.Matched("set", case="d", on=["scat", "scon"]),
    )
    given = {"analysis": "d ~ xconA * scat + xcat", "family": "clogit", "design": design}
    imp = jm.impute(data, m=20, warmup=50, thin=200, seed=1, **given)
    assert imp.convergence()["ess_bulk"].min() > 500


def with_a_proxy(noise):
    rng = np.random.default_rng(1)
    x, error, own = rng.standard_normal((3, 200))
    data = pd.DataFrame({"x": x, "y": x + error, "proxy": x + error + noise * own})
    data.loc[data.index < 60, "y"] = data.loc[data.index < 30, "proxy"] = np.nan
    return data


def test_only_a_close_proxy_is_drawn_again_within_a_sweep(monkeypatch):
    model, sizes = jm.SMCFCS("y ~ x", "linear", flexible=True), []
    options = {"m": 8, "warmup": 100, "thin": 1000}
    loose = run(with_a_proxy(1.5), model, m=4, warmup=5, thin=5)
    for most in (repeats._MOST_REPEATS, 0.5):
        monkeypatch.setattr(repeats, "_MOST_REPEATS", most)
        table = run(with_a_proxy(0.25), model, **options).convergence()
        sizes.append(table.loc["imputed_mean[proxy]", "ess_bulk"])
    assert sizes[0] > 2 * sizes[1]
    assert loose.draws.equals(run(with_a_proxy(1.5), model, m=4, warmup=5, thin=5).draws)


@pytest.mark.slow
def test_under_skew_a_slope_moves_less_than_by_exact_draws_within_the_observed_range():
    """The largest x are the likeliest to be missing, and their absence alone steepens the slope."""
    model, exact, ours = jm.SMCFCS("y ~ x + z", "linear", flexible=True), [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        z, noise, error = rng.standard_normal((3, 1000))
        x = np.exp(0.3 * z + 0.7 * noise)
        y = 0.5 * (x + z) + error
        gone = rng.random(1000) < expit((y - y.mean()) / y.std() - 1)
        grid = np.exp(np.linspace(-4, np.log(x[~gone].max()), 500))
        distances = ((np.log(grid) - 0.3 * z[gone, None]) / 0.7) ** 2
        distances += (y[gone, None] - 0.5 * (grid + z[gone, None])) ** 2
        chances, drawn = np.exp(-0.5 * distances).cumsum(axis=1), np.tile(x, (20, 1))
        uniforms = rng.random((20, gone.sum(), 1))
        drawn[:, gone] = grid[(chances < uniforms * chances[:, -1:]).sum(axis=2)]
        data = pd.DataFrame({"y": y, "z": z, "x": np.where(gone, np.nan, x)})
        imputed = [frame["x"] for frame in run(data, model, m=20, warmup=50, thin=5, seed=seed)]
        for slopes, each in ((exact, drawn), (ours, imputed)):
            fits = (np.linalg.lstsq(np.c_[one, z, np.ones(1000)], y)[0] for one in [x, *each])
            whole, *rest = (fit[0] for fit in fits)
            slopes.append(np.mean(rest) - whole)
    assert abs(np.mean(ours)) < np.mean(exact) < 0.04
