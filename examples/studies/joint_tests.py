"""How often D1, D2 and D3 reject a true null hypothesis at the 5% level.

Three correlated covariates have no effect, given a fourth that has. Each of the three is missing
at random in 30% of rows, and is imputed by the general location model with m = 20.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm

TESTED = ["x1", "x2", "x3"]
FORMULA = "y ~ z + x1 + x2 + x3"
ROWS = {"linear": 100, "logistic": 300, "clogit": 400}
WARMUP, THIN = 100, 20


def generate(family, rng):
    """Return a study before and after values are removed."""
    n = ROWS[family]
    if family == "linear":
        z = rng.standard_normal(n)
        y = 0.5 * z + rng.standard_normal(n)
    else:
        y = np.arange(n) % 2 if family == "clogit" else rng.integers(2, size=n)
        z = 0.5 * y + rng.standard_normal(n)
    x = 0.4 * z[:, None] + 0.5 * rng.standard_normal((n, 1)) + rng.standard_normal((n, 3))
    full = pd.DataFrame(x, columns=TESTED).assign(y=y, z=z, set=np.arange(n) // 2)
    missing = rng.random((n, 3)) < expit(-0.95 + 0.5 * z)[:, None]
    return full, full.assign(**full[TESTED].mask(missing))


def p_values(family, rng):
    full, data = generate(family, rng)
    imputations = jm.impute(
        data, jm.GeneralLocation(), exclude=["set"], m=20, chains=1, warmup=WARMUP, thin=THIN,
        seed=int(rng.integers(2**32)), n_jobs=1, progress=False,
    )  # fmt: skip
    pooled = jm.pool(jm.fit(imputations, FORMULA, family, groups="set"))
    complete = jm.pool(jm.fit([full, full], FORMULA, family, groups="set"))
    return {"complete data": complete.test(TESTED).p_value} | {
        method: pooled.test(TESTED, method).p_value for method in ("D1", "D2", "D3")
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    replicates = parser.parse_args().replicates
    # These runs are too short to pass the default criteria for effective sample size.
    warnings.simplefilter("ignore", jm.ConvergenceWarning)
    rates = {}
    for family, rng in zip(ROWS, np.random.default_rng(1).spawn(len(ROWS)), strict=True):
        results = pd.DataFrame([p_values(family, rng) for _ in range(replicates)])
        rates[family] = 100 * (results < 0.05).mean()
    print(pd.DataFrame(rates).T.round(1))
    print(f"Percent rejected; Monte Carlo error {100 * (0.05 * 0.95 / replicates) ** 0.5:.1f}.")


if __name__ == "__main__":
    main()
