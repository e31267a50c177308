"""The cheapest comparisons of Gibbs with PyMC. examples/studies/pymc_agreement.py runs them all."""

import pytest
from scipy import stats

from examples.studies.pymc_agreement import compare


@pytest.mark.slow
@pytest.mark.parametrize("case", ["GeneralLocation-variables"])
def test_gibbs_and_pymc_agree(case):
    z_scores = compare(case, draws=600).stack().dropna()
    assert z_scores.size > 100
    # Chance alone exceeds this in one run in a hundred.
    assert z_scores.abs().max() < stats.norm.isf(0.005 / z_scores.size)
