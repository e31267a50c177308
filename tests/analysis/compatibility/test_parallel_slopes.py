"""The error rates of the test of an order. Run as a module, it prints them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from jointmi.analysis.compatibility.parallel_slopes import LEVEL, departure


def rejects(rng, n=1000, cuts=(-0.9, 0.1, 0.9), effects=None, binary=False, size=1):
    """Test one study that is MAR given the outcome. Without `effects` it is latent normal."""
    groups = np.arange(n) // size
    z = rng.normal(size=n // size)[groups]
    latent = 0.4 * z + rng.normal(size=n // size)[groups]
    grade = np.digitize(latent, cuts)
    y = 0.4 * z + (0.7 * latent if effects is None else np.array(effects)[grade])
    y = y + (size > 1) * rng.normal(size=n // size)[groups]
    y = 1 * (y > rng.logistic(size=n)) if binary else y + rng.normal(size=n)
    seen = rng.random(n) > expit(y - y.mean() - 1)
    rows = pd.DataFrame({"grade": grade, "y": y, "z": z})[seen]
    return bool(departure(rows["grade"], rows[["y"]], rows[["z"]], groups[seen]))


NULLS = {
    "latent normal": {},
    "latent normal, 100 rows": {"n": 100},
    "rare levels": {"cuts": (-2.3, -1, 0, 1, 2.3), "n": 400},
    "linear in the codes": {"effects": [0, 0.5, 1, 1.5]},
    "linear in the codes, logistic": {"effects": [0, 0.5, 1, 1.5], "binary": True},
    "no effect": {"effects": [0, 0, 0, 0]},
    "a column of clusters": {"size": 10},
}
BENT = {"effects": [0, -0.8, -0.6, 0.2], "binary": True, "n": 2000}


def rate(replicates, options):
    rng = np.random.default_rng(0)
    return np.mean([rejects(rng, **options) for _ in range(replicates)])


@pytest.mark.slow
@pytest.mark.parametrize("name", NULLS)
def test_false_alarms_keep_to_the_level(name):
    assert rate(500, NULLS[name]) < LEVEL + 3 * np.sqrt(LEVEL * (1 - LEVEL) / 500)


def test_a_j_shape_is_found():
    assert rate(20, BENT) >= 0.9


def test_too_little_to_test_is_unknown():
    rows = pd.DataFrame({"grade": [0, 1, 2] * 20, "y": np.arange(60.0), "one": 1})
    assert departure(rows["grade"], rows[["y"]], rows[[]]) == 0
    assert departure(rows["grade"], rows[["one"]], rows[["y"]]) is None
    assert departure(rows["grade"][:9], rows[["y"]][:9], rows[[]][:9]) is None


if __name__ == "__main__":
    for name, options in (NULLS | {"J shape": BENT}).items():
        print(f"{name}: {rate(2000, options):.2%}")
