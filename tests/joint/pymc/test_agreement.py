"""The cheapest comparisons of Gibbs with PyMC. examples/studies/pymc_agreement.py runs them all."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from examples.studies.pymc_agreement import compare, z_score
from jointmi.sampling import diagnostics


@pytest.mark.slow
@pytest.mark.parametrize("case", ["GeneralLocation-variables"])
def test_gibbs_and_pymc_agree(case):
    z_scores = compare(case, draws=600).stack().dropna()
    assert z_scores.size > 100
    # Chance alone exceeds this in one run in a hundred.
    assert z_scores.abs().max() < stats.norm.isf(0.005 / z_scores.size)


@pytest.mark.slow
def test_they_agree_where_terms_are_shrunk_or_have_no_effect():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.standard_normal((24, 6))).add_prefix("v")
    data["y"] = (data["v0"] + rng.standard_normal(24)).mask(data.index < 6)
    data["site"] = np.where(data.index < 4, "new", "old")
    runs = []
    for backend, thin in (("gibbs", 2_000), ("pymc", 400)):
        with pytest.warns(jm.JointMIWarning, match="Nothing is observed"):
            imp = jm.impute(
                data, jm.Normal(backend=backend), m=4, warmup=300, thin=thin, seed=1, n_jobs=1
            )
        assert "shrunk" in {note.code for note in imp.notes}
        assert abs(imp.trace["coefficient"].sel(regressor="site[old]")).max() < 1e-3
        runs.append(diagnostics.flatten(imp.trace.drop_sel(regressor="site[old]"))[1])
    z_scores = [z_score(*map(f, pair)) for pair in zip(*runs, strict=True) for f in (np.array, abs)]
    assert np.abs(z_scores).max() < stats.norm.isf(0.005 / len(z_scores))
