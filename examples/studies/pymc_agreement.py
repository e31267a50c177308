"""The Gibbs samplers against PyMC, on a small mixed data set.

python -m examples.studies.pymc_agreement [--draws N] [CASE ...]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import jointmi as jm
from jointmi.sampling import diagnostics

DESIGN = jm.Matched("set", case="d", on="age")
# Tight and all different, so that a prior that is wrong or misplaced shows in the posterior.
PRIOR = jm.Prior(slope=0.9, intercept=1.5, linear=0.6, residual_sd=0.4, set_sd=0.5)

# By name: the model, how it allows for matching, and whether set-level columns are incomplete.
CASES = {
    f"{model.__name__}-{matching}": (model, matching, False)
    for matching in ("variables", "set")
    for model in (jm.GeneralLocation, jm.LatentNormal, jm.Normal)
} | {"GeneralLocation-set-shared": (jm.GeneralLocation, "set", True)}


def mixed_study(sets=16, set_level=False):
    """Return matched sets of 2 to 4 rows, with missing values in a column of every kind.

    With `set_level`, a number and a nominal column that sets share replace three of those columns.
    """
    rng = np.random.default_rng(1)
    member = np.repeat(np.arange(sets), np.resize([3, 4, 2], sets))
    n = member.size
    case = np.r_[1, np.diff(member)]
    shared = rng.standard_normal(sets)[member]
    common = 0.6 * shared + 0.6 * case + 0.6 * rng.standard_normal(n)
    utilities = np.outer(common, [0, 1, -1]) + rng.gumbel(size=(n, 3))
    data = pd.DataFrame(
        {
            "grade": pd.cut(common + rng.standard_normal(n), [-9, -0.3, 0.8, 9], labels=[*"lmh"]),
            "dose": 50 + 10 * (common + rng.standard_normal(n)),
            "job": pd.Categorical.from_codes(utilities.argmax(axis=1), [*"abc"]),
            "smokes": (common + rng.standard_normal(n) > 0.5).astype(float),
            "level": common + 0.7 * rng.standard_normal(n),
        }
    )
    data = data.mask(rng.random(data.shape) < 0.15)
    if set_level:
        data = data[["dose", "smokes"]].copy()
        data["size"] = (shared + rng.standard_normal(sets)[member]) * np.where(
            member % 5, 1, np.nan
        )
        region = np.digitize(shared + 0.5 * rng.standard_normal(sets)[member], [-0.6, 0.3])
        data["region"] = pd.Categorical.from_codes(np.where(member % 4, region, -1), [*"nes"])
    return data.assign(set=member, d=case, age=(60 + 5 * rng.standard_normal(sets))[member])


def quantities(data, model, draws, thin, seed):
    """Run four chains; return every parameter and cell by name, and the count of divergences."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JointMIWarning)
        imp = jm.impute(
            data,
            model,
            design=DESIGN,
            m=4 * draws,
            chains=4,
            warmup=400,
            thin=thin,
            seed=seed,
            n_jobs=1,
        )
    cells = xr.Dataset()
    for name, values in imp.draws.items():
        if pd.api.types.is_float_dtype(values):
            cells[f"cell {name}"] = values
        else:
            for code in range(data[name].nunique()):
                cells[f"cell {name} = {code}"] = values == code
    found = {}
    for source in (imp.trace, cells):
        found |= dict(zip(*diagnostics.flatten(source), strict=True))
    return found, imp.trace.attrs.get("divergences", 0)


def compare(case, draws):
    """Tabulate PyMC's posterior means and spreads less Gibbs's, in Monte Carlo standard errors.

    The spread is the mean absolute deviation: Ω's tails are too heavy for a standard deviation's
    error to be estimated well.
    """
    model, matching, set_level = CASES[case]
    data = mixed_study(set_level=set_level)
    options = {"matching": matching, "prior": PRIOR}
    gibbs, _ = quantities(data, model(**options), 4_000, 8, seed=1)
    nuts, divergences = quantities(data, model(**options, backend="pymc"), draws, 1, seed=2)
    assert set(nuts) == set(gibbs)
    rows = {}
    for name, reference in gibbs.items():
        centre, pair = reference.mean(), (nuts[name], reference)
        indicator = " = " in name  # whose spread follows from its mean
        deviations = [np.abs(values - centre) for values in pair]
        rows[name] = z_score(*pair), np.nan if indicator else z_score(*deviations)
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "spread"])
    table.attrs["divergences"] = divergences
    return table


def z_score(first, second):
    """Use the variance of both runs together, since a rare level may not occur in the shorter."""
    variance = np.concatenate([first, second], axis=None).var()
    sizes = [np.fmin(diagnostics.ess(v[None], "mean")[0], v.size) for v in (first, second)]
    if variance == 0:
        return 0.0
    return (first.mean() - second.mean()) / np.sqrt(variance * (1 / sizes[0] + 1 / sizes[1]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=CASES, help=f"any of {', '.join(CASES)}")
    parser.add_argument("--draws", type=int, default=1_000, help="for each of four NUTS chains")
    arguments = parser.parse_args()
    for case in arguments.cases:
        began = time.process_time()
        table = compare(case, arguments.draws)
        print(f"{case}: {len(table)} quantities, {table.attrs['divergences']} divergences")
        for name, z in table.items():
            size = np.sqrt((z**2).mean())
            print(f"  {name}: RMS z {size:.2f}, largest {z.abs().max():.2f} ({z.abs().idxmax()})")
        print(f"  CPU {time.process_time() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
