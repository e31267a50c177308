"""What is done with finished imputations: shifts, extensions, the posterior and Monte Carlo errors.

    python -m examples.studies.after_imputing {known_shift,map_time,extension,posterior,mc_errors}
        [--replicates N] [--sets N]

Warm-up and thinning in `known_shift` were fixed from a pilot run.
"""

import argparse
import gc
import re
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jointmi as jm

ENDOMETRIAL = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
MATCHED, FORMULA, OBESITY = (
    jm.Matched("set", case="d", on="age"),
    "d ~ gall + hyp + ob + est",
    "ob[T.Yes]",
)
SHIFTS = {"continuous": 0.5, "binary": 1.0}


def shifted_in_cases(rng, kind, sets=300):
    """Sets of a case and two controls, whole and with 40% of the exposure x missing.

    In cases, a missing x is higher than an observed one of the same age and z, by its shift.
    """
    group, d = np.arange(sets).repeat(3), np.tile([1, 0, 0], sets)
    age = rng.standard_normal(sets)[group]
    z = rng.normal(0.3 * age + 0.3 * d)
    missing = rng.random(d.size) < expit(logit(0.4) + 0.3 * z)
    mean = 0.3 * age + 0.3 * z + SHIFTS[kind] * d * missing
    x = (
        rng.normal(mean + 0.4 * d)
        if kind == "continuous"
        else rng.random(d.size) < expit(mean + 0.6 * d - 1)
    )
    whole = pd.DataFrame({"set": group, "d": d, "age": age, "z": z, "x": 1.0 * x})
    return whole, whole.assign(x=whole["x"].mask(missing))


def known_shift(replicates=1000, sets=300):
    """Bias and coverage, for the log odds ratio in the whole of a far larger study.

    The excess is over the estimates from the same studies with nothing missing.
    """

    def fit(imputations):
        return jm.fit(imputations, "d ~ x + z", "clogit", groups="set")

    def estimates(frames):
        return fit(frames).draws["estimate"].sel(term="x").to_numpy().ravel()

    rows, rng = {}, np.random.default_rng(1)
    run = {"design": MATCHED, "m": 10, "chains": 1, "warmup": 100, "thin": 15, "n_jobs": 1}
    for kind, delta in SHIFTS.items():
        [truth] = estimates([shifted_in_cases(rng, kind, 2 * sets * replicates // 3)[0]])
        wholes, found = [], {"at random": [], "shifted": []}
        for own in rng.spawn(replicates):
            whole, data = shifted_in_cases(own, kind, sets)
            imp = jm.impute(data, seed=own, **run)
            wholes.append(whole)
            for name, one in {
                "at random": imp,
                "shifted": imp.shift({"x": f"{delta} * d"}),
            }.items():
                found[name].append(jm.pool(fit(one)).table.loc["x"])
        full = estimates(wholes)
        for name, each in found.items():
            table = pd.DataFrame(each)
            row = rows[kind, name] = {"truth": truth}
            for title, reference in {"bias": truth, "excess": full}.items():
                errors = 100 * (table["estimate"] - reference) / truth
                row |= {f"{title} %": errors.mean(), f"{title} error": errors.sem()}
            covers = (table["conf_low"] < truth) & (truth < table["conf_high"])
            row["coverage %"] = 100 * covers.mean()
    return pd.DataFrame(rows).T


def grid(steps):
    return {(a, b): {"ob": f"{a} * d + {b} * (1 - d)"} for a in steps for b in steps}


def map_time(replicates=15):
    """Seconds of CPU for a 5 by 5 map of the README's study: medians of some runs in turn."""

    def after(run):
        imp = jm.impute(ENDOMETRIAL, **run)
        return {label: imp.shift(shift) for label, shift in grid(range(-2, 3)).items()}

    def inside(run):
        models = {label: jm.FCS(shift=shift) for label, shift in grid(range(-2, 3)).items()}
        return {label: jm.impute(ENDOMETRIAL, model, **run) for label, model in models.items()}

    def seconds(way, m):
        gc.collect()  # or one way is charged for clearing up after the other
        began = time.process_time()
        models = way({"design": MATCHED, "m": m, "seed": 1, "n_jobs": 1})
        imputed = time.process_time()
        jm.compare(ENDOMETRIAL, FORMULA, "clogit", models=models).tipping_points(OBESITY)
        return imputed - began, time.process_time() - began

    ways, rows = {"imp.shift": after, "FCS(shift=)": inside}, {}
    for m in (20, 100):
        times = np.array([[seconds(way, m) for way in ways.values()] for _ in range(replicates)])
        medians = [*np.median(times, axis=0), np.median(times[:, 0] / times[:, 1], axis=0)]
        rows |= zip([(m, name) for name in [*ways, "share"]], medians, strict=True)
    return pd.DataFrame(rows, ["imputing", "with the fits"]).T


def extension(replicates=50):
    """Short runs of the README's study, before and after the extension that the warning names."""
    rows = []
    for seed in range(replicates):
        imp = jm.impute(ENDOMETRIAL, design=MATCHED, warmup=50, thin=10, seed=seed, n_jobs=1)
        named = [re.search(r"\.extend\((\d+)\)", note) for note in imp.notes]
        sweeps = max((int(found[1]) for found in named if found), default=100)
        rows.append((imp.converged, sweeps, imp.extend(sweeps).converged))
    return pd.DataFrame(rows, columns=["converged", "sweeps", "then converged"]).mean()


def posterior(replicates=1000):
    """The mixture beside the trace of `Factored`, which holds the analysis's own coefficients."""
    rng, rows = np.random.default_rng(1), {}
    z, x, error = rng.standard_normal((3, 500))
    mean = 0.5 * (x + z + x * z)
    outcomes = {"linear": mean + error, "logistic": 1 * (rng.random(500) < expit(mean))}
    for family, y in outcomes.items():
        data = pd.DataFrame({"y": y, "z": z, "x": np.where(rng.random(500) < 0.4, np.nan, x)})
        model = jm.Factored("y ~ x * z", family)
        imp = jm.impute(
            data, model, m=4 * -(-replicates // 4), warmup=200, thin=16, seed=1, n_jobs=1
        )
        mixture = jm.fit(imp, "y ~ x * z", family).posterior(10_000, seed=1).posterior
        for term in imp.trace["term"].to_numpy():
            for name, source in {"trace": imp.trace, "mixture": mixture}.items():
                draws = source["coefficient"].sel(term=term).to_numpy()
                rows[family, term, name] = (
                    draws.mean(),
                    draws.std(),
                    *np.quantile(draws, [0.025, 0.975]),
                )
    return pd.DataFrame(rows, ["mean", "sd", "2.5%", "97.5%"]).T


def mc_errors(replicates=100):
    """Monte Carlo errors for obesity in the README's study, beside the spread over seeds."""
    results, errors = [], []
    for seed in range(replicates):
        imp = jm.impute(ENDOMETRIAL, design=MATCHED, m=40, warmup=100, thin=20, seed=seed, n_jobs=1)
        models = {delta: imp.shift({"ob": f"{delta} * (2 * d - 1)"}) for delta in (0, 2)}
        comparison = jm.compare(ENDOMETRIAL, FORMULA, "clogit", models=models)
        point, pooled = comparison.tipping_table(OBESITY).reindex([0]), comparison.pooled[0]
        errors.append({**pooled.mc_errors().loc[OBESITY], "tipping point": point["mc_error"][0]})
        results.append({**pooled.table.loc[OBESITY], "tipping point": point["point"][0]})
    error = (pd.DataFrame(errors) ** 2).mean() ** 0.5
    spread = pd.DataFrame(results)[error.index].std()
    return pd.DataFrame({"mc_error": error, "spread": spread, "ratio": error / spread})


STUDIES = {one.__name__: one for one in (known_shift, map_time, extension, posterior, mc_errors)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--sets", type=int, help="for known_shift")
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", jm.JointMIWarning)
    print(STUDIES[options.pop("study")](**options).round(4).to_string())
