"""The unrolled sums over rows, against plain matrix products."""

import numpy as np
import pytest

from jointmi.regressions.sampler.sums import add_combinations


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("width", [1, 4, 7, 9])
def test_combinations_are_added_to_the_leading_rows_alone(count, width):
    rng, n = np.random.default_rng(1), 37
    x, out = rng.standard_normal((12, n)), rng.standard_normal((count, n + 3))
    terms, coefficients = rng.permutation(12)[:width], rng.standard_normal(count * width + 2)
    expected = out.copy()
    expected[:, :n] += coefficients[:-2].reshape(count, width) @ x[terms]
    add_combinations(x, terms, coefficients, out, n)
    np.testing.assert_allclose(out, expected, atol=1e-12)
