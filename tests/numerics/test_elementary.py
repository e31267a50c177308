import numpy as np
import pytest

from jointmi.numerics.elementary import exp, log


def test_the_exponential_has_twelve_digits_over_its_whole_range():
    x = np.r_[np.linspace(-708, 709, 5001), np.linspace(-1, 1, 2001)]
    np.testing.assert_allclose(list(map(exp, x)), np.exp(x), rtol=1e-12)


def test_the_logarithm_has_twelve_digits_over_its_whole_range():
    x = np.r_[np.exp(np.linspace(-708, 709, 5001)), np.linspace(0.5, 2, 2001), 1 + 1e-12]
    np.testing.assert_allclose(list(map(log, x)), np.log(x), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "x", "expected"),
    [
        (exp, [-np.inf, -1e300, -800, 800, 1e300, np.inf], [0, 0, 0, np.inf, np.inf, np.inf]),
        (log, [0, np.inf, 1], [-np.inf, np.inf, 0]),
    ],
)
def test_the_ends_and_nan_are_kept(function, x, expected):
    np.testing.assert_array_equal([function(float(v)) for v in [*x, np.nan]], [*expected, np.nan])
