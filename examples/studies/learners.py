"""Bias and coverage of the learners where the truth is not linear.

In 500 rows, y = (x1 + x2 + x1 x2 + x1²) / 2 + e, with x1, x2, a noise column x3 and e standard
normal. 30% of y is missing, more often at high x2. The analysis model is right, and no imputation
method is given its form. With one incomplete column every sweep is an independent draw, so there is
no need of warm-up or thinning.
"""

import argparse

import pandas as pd

import jointmi as jm

FORMULA = "y ~ x1 * x2 + I(x1 ** 2)"
TRUTH = dict.fromkeys(["x1", "x2", "x1:x2", "I(x1 ** 2)"], 0.5)


def generate(rng):
    x1, x2, x3, e = rng.standard_normal((4, 500))
    y = (x1 + x2 + x1 * x2 + x1**2) / 2 + e
    data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "y": y})
    return jm.ampute(data, columns="y", rate=0.3, mechanism="MAR", by="x2", seed=rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["norm", "pmm", "cart", "rf", "bart"])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    study = jm.simulate(
        generate,
        FORMULA,
        "linear",
        models={name: jm.FCS(name) for name in arguments.methods},
        truth=TRUTH,
        replicates=arguments.replicates,
        m=5,
        chains=1,
        warmup=0,
        thin=1,
        seed=1,
        n_jobs=arguments.jobs,
    )
    print(study.table.filter(regex="^(bias|coverage|replicates)").round(3).to_string())


if __name__ == "__main__":
    main()
