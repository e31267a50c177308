import numpy as np
import pytest

from jointmi.sampling import diagnostics


@pytest.mark.parametrize(
    ("chains", "draws"), [(4, 100), (2, 33), (3, 9000), (1, 50), (4, 5), (4, 8), (4, 13)]
)
def test_the_figures_are_arviz_s_own(chains, draws):
    rng, az = np.random.default_rng(1), diagnostics.arviz()
    noise = rng.standard_normal((8, chains, draws))
    noise[1] = noise[1].cumsum(axis=1)
    noise[2] = noise[2].round()  # ties
    noise[3] = noise[3] > 0.5
    noise[4, 0] *= 5  # which only folding shows
    noise[5] = np.exp(3 * noise[5]) + np.arange(chains)[:, None]
    noise[6, -1, 1:] = 0
    noise[7, :, 1:] -= noise[7, :, :-1]  # better than independent
    np.testing.assert_allclose(diagnostics.ess(noise), [az.ess(one) for one in noise], rtol=1e-9)
    tails = [az.ess(one, method="tail", prob=(0.05, 0.95)) for one in noise]
    np.testing.assert_allclose(diagnostics.ess(noise, "tail"), tails, rtol=1e-9)
    if chains > 1:
        np.testing.assert_allclose(diagnostics.r_hat(noise), list(map(az.rhat, noise)), rtol=1e-9)


def test_a_quantity_that_is_constant_or_has_missing_values_has_no_diagnostics():
    values = np.random.default_rng(1).standard_normal((3, 2, 20))
    values[0], values[2, 1, 3] = 1, np.nan
    for found in (diagnostics.r_hat(values), diagnostics.ess(values)):
        assert np.isnan(found).tolist() == [True, False, True]
