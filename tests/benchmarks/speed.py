"""Time jointmi and its peers in turn, one thread each, with compilation left out.

    python -m tests.benchmarks.speed [SECTION ...]

Run it with nothing else running. The R peers are Debian's r-cran-mice, r-cran-jomo, r-cran-pan,
r-cran-smcfcs, r-cran-survival, r-cran-mass, r-cran-nnet and r-cran-jsonlite. Each section prints a
Markdown table.
"""

import argparse
import functools
import itertools
import tempfile
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import jointmi as jm
from jointmi.sampling import diagnostics
from jointmi.sampling.monitors import VARIABLES
from tests.benchmarks import waiting
from tests.benchmarks.timing import (
    best,
    duration,
    header,
    peer,
    per_sweep,
    python,
    row,
    run,
    seconds,
)

PAPER = jm.Matched("set", case="d", on=["scat", "scon"])
FORMULA = "d ~ xcat + xconA + xconB"
WORKLOADS = {
    "paper": lambda: (jm.datasets.matched_study(500, 4, seed=1), PAPER),
    "paper, 5,000 rows": lambda: (jm.datasets.matched_study(1000, 4, seed=1), PAPER),
    "epic": lambda: (
        jm.datasets.epic_study(seed=1),
        jm.Matched("set", case="d", on=["sex", "age"]),
    ),
    "cohort": lambda: (jm.datasets.cohort_study(seed=1), None),
}
MODELS = [
    *(
        model(matching=matching)
        for model in (jm.GeneralLocation, jm.LatentNormal, jm.Normal, jm.FCS)
        for matching in ("variables", None)
    ),
    jm.FCS("pmm"),
    jm.FCS("midas"),
    jm.SMCFCS(FORMULA, "clogit"),
]


def sweeps():
    """Time per sweep against jomo, pan and mice."""
    header("jointmi", "Workload", "Time", "Peer", "Peer's time", "Ratio", "Target")

    @functools.cache
    def theirs(task, workload, count):
        return peer(task, WORKLOADS[workload]()[0], count)[0]

    for model, workload, task, name, count, target in [
        (jm.LatentNormal(matching="variables"), "paper", "jomo1", "jomo1", 1000, 20),
        (jm.LatentNormal(matching="set"), "paper", "jomo1ran", "jomo1ran", 500, 25),
        (jm.LatentNormal(matching="variables"), "epic", "jomo1", "jomo1", 15, 150),
        (jm.GeneralLocation(matching="variables"), "epic", "jomo1", "jomo1", 15, 20),
        (jm.Normal(matching="set"), "paper", "pan", "pan", 20, 3),
        (jm.FCS(matching="variables"), "paper", "parametric", "mice norm, logreg", 150, 30),
        (jm.FCS(), "cohort", "parametric", "mice norm, logreg, polyreg", 2, 30),
        (jm.FCS("pmm"), "cohort", "pmm", "mice pmm", 3, 50),
        (
            jm.FCS("midas", matching="variables"),
            "paper, 5,000 rows",
            "midastouch",
            "mice midastouch",
            2,
            300,
        ),
    ]:
        ours, other = per_sweep(*WORKLOADS[workload](), model), theirs(task, workload, count)
        row(
            f"`{model}`",
            workload,
            duration(ours),
            name,
            duration(other),
            f"{other / ours:.1f}",
            target,
        )


def compatible_studies(times=1):
    """Return, by peer's task, a study and the model that is built for its analysis."""
    rng = np.random.default_rng(1)

    def hidden(values, share):
        return np.where(rng.random(values.size) < share, np.nan, values)

    z, x, noise = rng.standard_normal((3, 1000 * times))
    b = 1.0 * (rng.random(z.size) < 0.5)
    y, x = x + b + x * b + 0.5 * z + noise, x + 0.5 * z
    linear = pd.DataFrame({"y": y, "x": hidden(x, 0.3), "b": hidden(b, 0.3), "z": z})
    z, x = rng.standard_normal((2, 15_000 * times))
    x += 0.5 * z
    event, end = rng.exponential(50 / np.exp(0.5 * x + 0.5 * z)), rng.exponential(5, z.size)
    cohort = pd.DataFrame({"t": np.minimum(event, end), "d": 1 * (event < end)})
    cohort = cohort.assign(x=np.where(event < end, x, hidden(x, 0.85)), z=z)
    g = np.arange(2000 * times) // 20
    (level, slope), (x, z, noise) = (
        rng.normal(0, 0.5, (2, g[-1] + 1))[:, g],
        rng.standard_normal((3, g.size)),
    )
    y = level + (0.5 + slope) * x + 0.3 * z + noise
    schools = pd.DataFrame({"y": y, "x": hidden(x, 0.3), "z": z, "g": g})
    return {
        "smcfcs_lm": (linear, None, jm.SMCFCS("y ~ x * b + z", "linear")),
        "smcfcs_cox": (cohort, None, jm.Factored("Surv(t, d) ~ x + z", "cox")),
        "jomo_lmer": (schools, jm.Clustered("g"), jm.Factored("y ~ x + z + (1 + x | g)", "linear")),
    }


def compatible():
    """Time per sweep of the models that know the analysis, against smcfcs and jomo."""
    header("jointmi", "Rows", "Time", "Peer", "Peer's time", "Ratio", "Target")
    studies = compatible_studies()
    for task, name, count, target in [
        ("smcfcs_lm", "smcfcs", 200, 150),
        ("smcfcs_cox", "smcfcs", 20, 50),
        ("jomo_lmer", "jomo.lmer", 500, 25),
    ]:
        data, design, model = studies[task]
        ours, other = per_sweep(data, design, model, warmup=200), peer(task, data, count)[0]
        ratio = f"{other / ours:.0f}"
        row(f"`{model}`", f"{len(data):,}", duration(ours), name, duration(other), ratio, target)


def jobs():
    """Whole jobs against mice and survival."""
    header("Job", "Time", "Peer", "Peer's time", "Ratio", "Target")
    data, design = WORKLOADS["paper"]()

    def impute(model=None):
        return jm.impute(data, model, design=design, m=50, seed=1, n_jobs=1)

    def analyse(imputations):
        return jm.pool(jm.fit(imputations, FORMULA, "clogit", n_jobs=1))

    done = impute()
    for name, action, task, other_name, target in [
        (
            "50 conditional logistic fits, pooled",
            lambda: analyse(done),
            "analysis",
            "survival, mice",
            10,
        ),
        (
            "`impute` with defaults at m = 50, fit, pool",
            lambda: analyse(impute()),
            "whole",
            "mice (10 sweeps each), survival",
            20,
        ),
        *(
            (
                f"The same with `{model}`",
                lambda model=model: analyse(impute(model)),
                "whole",
                "mice (10 sweeps each), survival",
                8,
            )
            for model in (jm.GeneralLocation(matching="variables"), jm.FCS())
        ),
    ]:
        ours, other = best(action), peer(task, data)[0]
        row(name, duration(ours), other_name, duration(other), f"{other / ours:.1f}", target)


def python_peers():
    """Time per sweep on the cohort against scikit-learn and statsmodels."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer
    from statsmodels.imputation.mice import MICEData

    header("Peer", "Peer's time", "jointmi", "Time", "Ratio")
    data, _ = WORKLOADS["cohort"]()
    numbers = data.assign(nominal=data["nominal"].cat.codes.replace(-1, np.nan))

    def iterative(rounds):
        imputer = IterativeImputer(sample_posterior=True, max_iter=rounds, skip_complete=True)
        return seconds(lambda: imputer.fit_transform(numbers))

    for name, other, model in [
        (
            "scikit-learn `IterativeImputer` (all columns as normal)",
            (iterative(4) - iterative(1)) / 3,
            jm.FCS(),
        ),
        ("statsmodels `MICEData` (pmm)", best(MICEData(numbers).update_all, 2), jm.FCS("pmm")),
    ]:
        ours = per_sweep(data, None, model)
        row(name, duration(other), f"`{model}`", duration(ours), f"{other / ours:.1f}")


def mixing():
    """Effective draws per second of the slowest parameter, against jomo's."""
    header(
        "jointmi",
        "Slowest parameter",
        "Sweeps per effective draw",
        "Per second",
        "jomo's sweeps",
        "jomo's per second",
        "Ratio",
    )
    count = 6000
    for task, (data, design, model) in {
        "chain_variables": (*WORKLOADS["paper"](), jm.LatentNormal(matching="variables")),
        "chain_set": (*WORKLOADS["paper"](), jm.LatentNormal(matching="set")),
        "chain_lmer": compatible_studies()["jomo_lmer"],
    }.items():
        elapsed, chain = peer(task, data, count)
        their_sweeps = (count - 500) / np.nanmin(diagnostics.ess(chain.to_numpy().T[:, None, 500:]))
        theirs = count / elapsed / their_sweeps
        trace = run(data, design, model, m=4, warmup=500, thin=4000).trace
        names, values = diagnostics.flatten(trace.drop_vars(VARIABLES, errors="ignore"))
        sizes = diagnostics.ess(values)
        our_sweeps = 4 * 4000 / sizes.min()
        ours = 1 / per_sweep(data, design, model) / our_sweeps
        slowest = f"`{names[sizes.argmin()]}`"
        row(
            f"`{model}`",
            slowest,
            f"{our_sweeps:.1f}",
            f"{ours:.0f}",
            f"{their_sweeps:.1f}",
            f"{theirs:.1f}",
            f"{ours / theirs:.0f}",
        )


def cores():
    """Four chains on two cores against one."""
    header("jointmi", "Missing values in", "One core", "Two cores", "Ratio")
    plain, design = WORKLOADS["paper"]()[0], jm.Matched("set", case="d", on="scat")
    shared = plain.assign(scon=plain["scon"].mask(plain["set"] % 5 == 0))
    models = [jm.GeneralLocation(), jm.LatentNormal(), jm.Normal(), jm.FCS()]
    models += [jm.SMCFCS(FORMULA, "clogit")]
    for (where, data), model in itertools.product(
        {"rows": plain, "sets too": shared}.items(), models
    ):
        thin = int(0.2 / per_sweep(data, design, model, 0.2))
        go = functools.partial(run, data, design, model, m=20, warmup=100, thin=thin)
        one, two = best(functools.partial(go, n_jobs=1)), best(functools.partial(go, n_jobs=2))
        row(f"`{model}`", where, duration(one), duration(two), f"{one / two:.2f}")


def rows():
    """Time per sweep as the paper's design grows tenfold."""
    header("jointmi", "5,000 rows", "50,000 rows", "Ratio")
    studies = [jm.datasets.matched_study(sets, 4, seed=1) for sets in (1_000, 10_000)]
    for model in MODELS:
        small, large = (per_sweep(data, PAPER, model, 0.5) for data in studies)
        row(f"`{model}`", duration(small), duration(large), f"{large / small:.1f}")


def compatible_rows():
    """Time per sweep of the models that know the analysis, as their studies grow tenfold."""
    header("jointmi", "Rows", "Time", "With ten times the rows", "Ratio")
    for (data, design, model), (more, _, _) in zip(
        compatible_studies().values(), compatible_studies(10).values(), strict=True
    ):
        small, large = (per_sweep(one, design, model, 0.5) for one in (data, more))
        row(
            f"`{model}`", f"{len(data):,}", duration(small), duration(large), f"{large / small:.1f}"
        )


def wide(rows):
    """Return 12 continuous and 8 binary columns of the cohort, each 10% missing."""
    data = jm.datasets.cohort_study(rows, seed=1).iloc[:, np.r_[:12, 26:34]]
    return data.fillna(0).mask(np.random.default_rng(1).random(data.shape) < 0.1)


def wide_rows():
    """Time per sweep as 20 incomplete columns grow tenfold, out of the processor's cache."""
    header("jointmi", "10,000 rows", "100,000 rows", "Ratio")
    for model in (jm.LatentNormal(), jm.Normal(), jm.FCS(), jm.FCS("pmm")):
        small, large = (per_sweep(wide(n), None, model, 0.3, 1) for n in (10_000, 100_000))
        row(f"`{model}`", duration(small), duration(large), f"{large / small:.1f}")


def cells():
    """Time per sweep of the general location model at its limit of cells, on 2,000 rows."""
    header("Cells", "Time")
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers(10, size=(2000, 4))).astype("category")
    data = data.mask(rng.random(data.shape) < 0.1).assign(x=rng.random(2000))
    row("10,000", duration(per_sweep(data, None, jm.GeneralLocation())))


def memory():
    """Peak memory for a million rows of those 20 columns."""
    header("jointmi", "Peak memory")
    for model in (jm.LatentNormal(), jm.FCS("pmm")):
        peak = python(
            "import resource; from tests.benchmarks.speed import *\n"
            f"jm.impute(wide(10**6), jm.{model}, m=20, warmup=1, thin=1, seed=1).complete(0)\n"
            "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
        )
        row(f"`{model}`", f"{peak * 1024 / 1e9:.2f} GB")


def start():
    """Time to import, and each model's first run from an empty cache."""
    header("Step", "Time")
    clock = "import time; began = time.perf_counter(); {}; print(time.perf_counter() - began)"
    row("`import jointmi`", duration(min(python(clock.format("import jointmi")) for _ in range(3))))
    setup = "from tests.benchmarks.speed import *; data = jm.datasets.matched_study(50, seed=1); "
    for j, model in enumerate(MODELS):
        with tempfile.TemporaryDirectory() as cache:
            first = clock.format(f"run(data, PAPER, MODELS[{j}], m=1, warmup=1, thin=10)")
            row(f"Compiling `{model}`", duration(python(setup + first, NUMBA_CACHE_DIR=cache)))


SECTIONS = {
    f.__name__: f
    for f in (
        *waiting.SECTIONS,
        sweeps,
        compatible,
        jobs,
        python_peers,
        mixing,
        cores,
        rows,
        compatible_rows,
        wide_rows,
        cells,
        memory,
        start,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    warnings.simplefilter("ignore")
    for section in parser.parse_args().sections or SECTIONS:
        print(f"\n{SECTIONS[section].__doc__}")
        with threadpool_limits(1):
            SECTIONS[section]()
