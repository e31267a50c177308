"""Errors that are clustered by subject."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from examples.studies import subjects
from tests.analysis.heard import codes, impute

FORMULA = "d ~ x + z + strata(set)"


def errors(*arguments, **options):
    return jm.pool(jm.fit(*arguments, cov_type="cluster", **options)).table[["std_error", "df"]]


def pairs(rng, count=120):
    data = pd.DataFrame(rng.normal(size=(2 * count, 2)), columns=["x", "z"])
    return data.assign(set=data.index // 2, d=data.index % 2, id=data.index)


def test_the_subjects_are_the_clusters_where_there_is_no_design():
    imp = impute(subjects.repeated(np.random.default_rng(0), 60).data, subject="id")
    assert errors(imp, "y ~ x", "linear").equals(errors(list(imp), "y ~ x", "linear", groups="id"))
    assert codes(imp, "y ~ x", "linear", cov_type="cluster") == []
    assert "independent_rows" in [n.code for n in jm.pool(jm.fit(imp, "y ~ .", "linear")).notes]


def test_sets_that_share_nobody_are_clusters_of_their_own():
    data = [pairs(np.random.default_rng(0))] * 2
    by_subject, by_set = (
        errors(data, FORMULA, "clogit", groups="id"),
        errors(data, FORMULA, "clogit"),
    )
    np.testing.assert_allclose(by_subject, by_set)


def test_repeating_every_set_with_the_same_people_adds_no_precision():
    once = pairs(np.random.default_rng(0))
    thrice = pd.concat([once.assign(set=once["set"] + 1000 * k) for k in range(3)])
    imp = jm.impute(thrice, design=jm.Matched("set", case="d"), subject="id", m=2)
    found = errors(imp, "d ~ x + z", "clogit")
    np.testing.assert_allclose(found, errors([once] * 2, FORMULA, "clogit"), rtol=0.005)
    assert "by 'set' and 'id'" in str(
        jm.pool(jm.fit(imp, FORMULA, "clogit", cov_type="cluster")).notes
    )


def test_sets_that_all_share_a_control_are_refused():
    data = pairs(np.random.default_rng(0))
    data.loc[data["d"] == 0, "id"] = -1
    with pytest.raises(jm.DataError, match="So many of the sets share a subject"):
        errors([data] * 2, FORMULA, "clogit", groups="id")


@pytest.mark.slow
def test_the_errors_match_the_spread_where_sets_depend_on_their_people():
    """Who is the case in a pair also depends on a trait of the person, which is not analysed."""
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        x, trait = rng.normal(size=(2, 300))
        first = rng.integers(300, size=600)
        who = np.c_[first, (first + rng.integers(1, 300, 600)) % 300]
        wins = rng.random(600) < expit((0.5 * x + 3 * trait)[who] @ [1, -1])
        data = pd.DataFrame(
            {"id": who.ravel(), "d": np.c_[wins, ~wins].ravel(), "x": x[who.ravel()]}
        )
        frames, formula = [data.assign(set=data.index // 2)] * 2, "d ~ x + strata(set)"
        plain = jm.pool(jm.fit(frames, formula, "clogit")).table.iloc[0]
        found.append(
            [
                plain["estimate"],
                plain["std_error"],
                errors(frames, formula, "clogit", groups="id").iloc[0, 0],
            ]
        )
    spread, (_, own, clustered) = (
        np.std(found, axis=0)[0],
        np.sqrt(np.mean(np.square(found), axis=0)),
    )
    assert clustered == pytest.approx(spread, rel=3 / 600**0.5)
    assert own < 0.8 * spread
