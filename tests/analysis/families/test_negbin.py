import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from tests.analysis.reference import first_fit
from tests.analysis.reference.families import DATA, FRAMES, R, fit_case


def test_the_summary_gives_theta():
    (dispersion,) = R["single"]["negbin"]["components"]
    pooled = jm.pool(fit_case("negbin", [DATA, DATA]))
    assert pooled.variance_components.estimate["dispersion"] == pytest.approx(dispersion)
    assert f"theta {1 / dispersion:.4g}" in pooled.summary()
    assert "Rate ratio" in pooled.summary(exponentiate=True)


@pytest.mark.filterwarnings("error")
def test_counts_without_overdispersion_give_the_poisson_fit():
    ours, poisson = (jm.pool(jm.fit(FRAMES, "grade ~ x + z", f)) for f in ("negbin", "poisson"))
    pd.testing.assert_frame_equal(ours.table, poisson.table)
    assert ours.test("x", "D3") == poisson.test("x", "D3")
    assert "as under 'poisson'" in ours.summary()


def test_a_peak_at_no_dispersion_does_not_hide_a_higher_one():
    # One huge count, fitted exactly, makes the likelihood fall as the dispersion leaves zero.
    data = DATA.assign(own=DATA.index == 0, count=DATA["count"].mask(DATA.index == 0, 100_000))
    fits = jm.fit([data], "count ~ x + own", "negbin")
    assert fits.draws["variance_component"].item() > 0.5


def test_the_sandwich_matches_statsmodels():
    fits = jm.fit([DATA], "count ~ x + z", "negbin", cov_type="HC0")
    family = sm.families.NegativeBinomial(alpha=fits.draws["variance_component"].item())
    result = sm.GLM(DATA["count"], sm.add_constant(DATA[["x", "z"]]), family).fit(tol=1e-13)
    influence = result.model.score_obs(result.params) @ result.cov_params().to_numpy()
    np.testing.assert_allclose(first_fit(fits)[1], influence.T @ influence, rtol=1e-6)


def test_separation_is_found():
    with pytest.warns(jm.JointMIWarning, match="Separation: the estimate of 'u' is infinite"):
        jm.fit([DATA.assign(u=DATA["count"] == 0)], "count ~ x + u", "negbin")
