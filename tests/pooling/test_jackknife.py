import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.pooling import jackknife


def draw(rng, m):
    return rng.normal([0.5, 2], [0.2, 0.1], (m, 2)), rng.gamma(20, 0.002, (m, 2))


@pytest.mark.parametrize("options", [{}, {"transform": "log", "level": 0.8, "df_complete": 12}])
def test_they_are_those_of_pooling_without_each_imputation(options, monkeypatch):
    monkeypatch.setattr(jackknife, "_BLOCK", 20)
    values, variances = draw(np.random.default_rng(1), 6)
    errors = jm.pool(values, variances=variances, **options).mc_errors()
    kept = [np.arange(6) != i for i in range(6)]
    each = pd.concat(jm.pool(values[k], variances=variances[k], **options).table for k in kept)
    expected = np.sqrt(5 * each[errors.columns].groupby(level=0, sort=False).var(ddof=0))
    pd.testing.assert_frame_equal(errors, expected)


@pytest.mark.slow
def test_they_are_the_spread_over_repeats():
    rng = np.random.default_rng(1)
    draws = (draw(rng, 30) for _ in range(300))
    each = [jm.pool(values, variances=variances) for values, variances in draws]
    errors = pd.DataFrame([one.mc_errors().iloc[0] for one in each])
    spread = pd.DataFrame([one.table.iloc[0] for one in each])[errors.columns].std()
    assert np.sqrt((errors**2).mean()).tolist() == pytest.approx(spread.tolist(), rel=0.2)


def test_equal_fits_have_none_and_too_little_is_refused():
    assert not jm.pool([0.1] * 5, variances=[0.3] * 5).mc_errors().any(axis=None)
    with pytest.raises(jm.SpecificationError, match="at least 3 imputations"):
        jm.pool([1, 2], variances=[1, 1]).mc_errors()
    with pytest.raises(jm.SpecificationError, match="need variances"):
        jm.pool([1, 2, 3]).mc_errors()
