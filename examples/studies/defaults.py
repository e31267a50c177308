"""What `jm.impute` does with no model named: its bias and coverage, and how often it warns.

python -m examples.studies.defaults untidy
python -m examples.studies.defaults quiet
"""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import jointmi as jm
from examples.evidence import paper
from examples.evidence.designs import at_random, skewed
from examples.studies.reporting import markdown

# In a pilot, every monitor's autocorrelation was under 0.1 within 10 sweeps.
LENGTHS = {"m": 20, "chains": 1, "warmup": 100, "thin": 10}


class Scenario(NamedTuple):
    make: Any  # takes a generator, and returns a jm.Amputation
    formula: str
    family: str
    truth: dict
    design: Any = None


def counts(rng):
    z, error = rng.standard_normal((2, 500))
    x = 1.0 * rng.poisson(np.exp(0.8 + 0.4 * z))
    return at_random(rng, pd.DataFrame({"y": 0.3 * x + 0.5 * z + error, "z": z, "x": x}), "x")


def graded(rng, effects):
    """An ordinal covariate of four levels, in a logistic regression."""
    z = rng.standard_normal(1500)
    level = np.digitize(0.3 * z + rng.standard_normal(1500), [-0.9, 0.1, 0.9])
    y = 1 * (rng.logistic(size=1500) < -0.3 + np.array(effects)[level] + 0.4 * z)
    data = pd.DataFrame({"y": y, "z": z, "x": pd.Categorical(level, ordered=True)})
    return at_random(rng, data, "x")


def parts(rng):
    """Two skewed parts and their total, which are missing together."""
    z, error = rng.standard_normal((2, 600))
    a, b = rng.gamma(4, 0.5 * np.exp(0.2 * z), (2, 600))
    total = a + b + rng.normal(0, 0.05, 600)
    data = pd.DataFrame({"y": 0.5 * a + 0.2 * b + error, "z": z, "total": total, "a": a, "b": b})
    missing = rng.random(600) < expit(-1 + 0.8 * z)
    return jm.Amputation(data.mask(np.outer(missing, [False, False, True, True, True])), data)


def normal(rng, rows):
    z, noise, error = rng.standard_normal((3, rows))
    x, b = 0.5 * z + noise, 1 * (z + rng.standard_normal(rows) > 0)
    data = pd.DataFrame({"y": 0.5 * (x + z + b) + error, "z": z, "x": x, "b": b})
    return at_random(rng, data, ["x", "b"], rate=0.2)


def schools(rng, skew=False):
    """60 clusters of 2 to 24 rows, with missing values in x and y."""
    school = np.repeat(np.arange(60), rng.integers(2, 25, 60))
    shared, own = rng.standard_normal((2, 60))[:, school], rng.standard_normal((3, school.size))
    x = 0.5 * shared[0] + own[0]
    x = np.exp(0.5 * x) if skew else x
    data = pd.DataFrame({"school": school, "x": x, "z": own[1]})
    data["y"] = 0.5 * (x + own[1]) + 0.6 * shared[1] + own[2]
    return at_random(rng, data, ["x", "y"], by="z", rate=0.2)


def on_paper(**shape):
    return Scenario(partial(paper.generate, **shape), paper.FORMULA, "clogit", {}, paper.DESIGN)


LINE = "y ~ x + z", "linear"
UNTIDY = {
    "Log-normal x": Scenario(skewed, *LINE, {"x": 0.5}),
    "The same, analysed as log x": Scenario(
        partial(skewed, link=np.log), "y ~ log(x) + z", "linear", {"log(x)": 0.5}
    ),
    "Counts": Scenario(counts, *LINE, {"x": 0.3}),
    "A J-shaped ordinal effect": Scenario(
        partial(graded, effects=[0, -0.8, -0.6, 0.2]), "y ~ x + z", "logistic", {"x[T.1]": -0.8}
    ),
    "Two parts and their total": Scenario(parts, "y ~ a + b", "linear", {"a": 0.5}),
    "Skewed x in 60 unequal clusters": Scenario(
        partial(schools, skew=True), "y ~ x + z", "mixed", {"x": 0.5}, jm.Clustered("school")
    ),
}
QUIET = {
    "500 sets, 1:1": on_paper(),
    "100 sets, 1:4, MAR": on_paper(sets=100, controls=4, mechanism="MAR-A"),
    "60 normal rows": Scenario(partial(normal, rows=60), "y ~ x + z + b", "linear", {}),
    "1,000 normal rows": Scenario(partial(normal, rows=1000), "y ~ x + z + b", "linear", {}),
    "60 unequal clusters": Scenario(schools, "y ~ x + z", "mixed", {}, jm.Clustered("school")),
    "Ordinal, in order": Scenario(
        partial(graded, effects=[0, 0.3, 0.6, 0.9]), "y ~ x + z", "logistic", {}
    ),
    "Log-normal x": UNTIDY["Log-normal x"],
    "Counts": UNTIDY["Counts"],
}


def analyse(scenario, completed):
    design = scenario.design
    groups = None if design is None else getattr(design, "set", None) or design.cluster
    return jm.pool(jm.fit(completed, scenario.formula, scenario.family, groups=groups)).table


def estimate(scenario, models, seed):
    """Return one data set's rows, by model and term."""
    rng, rows = np.random.default_rng(seed), {}
    study = scenario.make(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JointMIWarning)  # one short chain proves nothing
        complete = analyse(scenario, [study.truth] * 2)["estimate"]
        for label, model in models.items():
            imp = jm.impute(study.data, model, design=scenario.design, seed=rng, **LENGTHS)
            table = analyse(scenario, imp)
            for term, truth in scenario.truth.items():
                row = table.loc[term]
                rows[label, term] = {
                    "Mean": row.estimate,
                    "Shift": row.estimate - complete[term],
                    "Mean SE": row.std_error,
                    "Coverage": 100.0 * (row.conf_low < truth < row.conf_high),
                }
    return pd.DataFrame(rows).T.rename_axis(["model", "term"])


def performance(tables):
    by_row = pd.concat(tables).groupby(["model", "term"], sort=False)
    means, errors = by_row.mean(), by_row.sem()
    for name in means:
        places = 1 if name == "Coverage" else 3
        pairs = zip(means[name], errors[name], strict=True)
        means[name] = [f"{mean:z.{places}f} ({error:.{places}f})" for mean, error in pairs]
    return means


def warned(told, scenario, model, seed):
    """Return the codes of the warnings from a whole default run, with its fit."""
    rng = np.random.default_rng(seed)
    data, options = scenario.make(rng).data, {"design": scenario.design, "seed": rng, "n_jobs": 1}
    options |= {"analysis": scenario.formula, "family": scenario.family} if told else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analyse(scenario, jm.impute(data, model, **options))
    return {w.message.args[0].code for w in caught if issubclass(w.category, jm.JointMIWarning)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", choices=["untidy", "quiet"])
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--analysis", action="store_true", help="give it to `impute`, in `quiet`")
    parser.add_argument("--jobs", type=int, help="processes; by default one per core")
    arguments = parser.parse_args()
    seeds, rows = np.random.SeedSequence(1).spawn(arguments.replicates), {}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if arguments.study == "quiet":
            runs = {name: (scenario, None) for name, scenario in QUIET.items()}
            for name, model in [
                ("500 sets, 1:1", jm.GeneralLocation(matching="variables")),
                ("Ordinal, in order", jm.LatentNormal()),
            ]:
                runs[f"{name}, `{model}`"] = QUIET[name], model
            for name, run in runs.items():
                codes = list(pool.map(partial(warned, arguments.analysis, *run), seeds))
                each = Counter(code for found in codes for code in found)
                said = ", ".join(f"`{code}` {count}" for code, count in each.most_common())
                rows[name] = {"Warned": f"{np.mean(list(map(bool, codes))):.1%}", "Of": said}
            table = pd.DataFrame(rows).T.rename_axis("study")
        else:
            other = jm.LatentNormal()
            models = {"default": None, f"`{other}`": other}
            for name, scenario in UNTIDY.items():
                if scenario.formula == "y ~ log(x) + z":  # which fails on a negative draw
                    task = partial(estimate, scenario, {"default": None})
                else:
                    task = partial(estimate, scenario, models)
                rows[name] = performance(pool.map(task, seeds))
            table = pd.concat(rows, names=["study"])
    print(markdown(table))


if __name__ == "__main__":
    main()
