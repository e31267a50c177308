"""Data sets that are fitted together give what each gives alone."""

import numpy as np
import pytest

import jointmi as jm
from jointmi.analysis.families import clogit


def frames(m=5, sets=60):
    """Matched sets of unequal sizes, whose data sets differ in x alone."""
    rng = np.random.default_rng(1)
    data = jm.datasets.matched_study(sets, 3, seed=1)[["set", "d"]]
    data = data[(data["d"] == 1) | (rng.random(len(data)) < 0.7)]
    data = data.assign(
        z=rng.normal(data["d"]),
        o=rng.normal(0, 0.5, len(data)),
        t=rng.exponential(size=len(data)),
        w=1.0 + data["set"] % 3,
    )
    return [data.assign(x=rng.normal(100 + 5 * data["d"], 10 + i)) for i in range(m)]


def assert_as_alone(each, *arguments, **options):
    together = jm.fit(each, *arguments, **options)._estimates
    for i, frame in enumerate(each):
        alone = jm.fit([frame], *arguments, **options)._estimates
        np.testing.assert_allclose(together.values[i], alone.values[0], rtol=1e-7)
        np.testing.assert_allclose(together.spread[i], alone.spread[0], rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("d ~ x * z + offset(o)", {"groups": "set"}),
        ("d ~ x + z", {"groups": "set", "weights": "w", "cov_type": "nonrobust"}),
        ("d ~ x + z", {"groups": "set", "cov_type": "HC0"}),
        ("d ~ x + z", {"groups": "set", "penalty": "firth"}),
        ("d ~ x + z", {"groups": "w"}),
    ],
)
def test_a_batch_gives_each_data_sets_own_fit(formula, options):
    assert_as_alone(frames(), formula, "clogit", **options)


def test_copies_give_exactly_one_estimate():
    values = jm.fit(frames(1) * 7, "d ~ x * z", "clogit", groups="set")._estimates.values
    assert (values == values[0]).all()


def test_only_a_separated_data_set_leaves_the_batch(monkeypatch):
    each, reached = frames(), []
    each[2]["x"] = 1.0 * each[2]["d"]
    in_step = clogit.newton_in_step
    monkeypatch.setattr(
        clogit, "newton_in_step", lambda s: reached.append(in_step(s)) or reached[0]
    )
    with pytest.warns(jm.JointMIWarning, match="'x'"):
        jm.fit(each, "d ~ x + z", "clogit", groups="set")
    assert reached[0][2].tolist() == [True, True, False, True, True]


def test_a_fault_in_a_batch_is_traced_to_its_data_set():
    each = frames()
    each[3]["x"] = -each[3]["x"]
    with pytest.raises(jm.DataError, match=r"imputation 3 .*log\(x\)"):
        jm.fit(each, "d ~ log(x)", "clogit", groups="set")


@pytest.mark.parametrize("made", [lambda f: 0.1 + 3 * f["z"], lambda f: 0.1 * f["set"]])
def test_a_term_that_one_data_set_cannot_estimate_is_left_out_of_all(made):
    each = frames()
    each[3]["x"] = made(each[3])
    with pytest.warns(jm.JointMIWarning, match="Left out of every fit.* imputations 3"):
        fits = jm.fit(each, "d ~ z + x", "clogit", groups="set")
    assert fits.draws["term"].values.tolist() == ["z"]
