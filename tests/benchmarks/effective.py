"""Effective draws per second, side by side with an earlier commit.

    python -m tests.benchmarks.effective [--whole] COMMIT [WORKLOAD ...]

Each tree has a process of its own, and the two take every workload in turn, for the same number of
sweeps. Time is processor time. The effective draws are the bulk ESS of the slowest quantity, among
the traced parameters and each column's mean imputed value. The real tables need R, as in `speed`.
With --whole, it times default runs to convergence on the real tables instead.
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jointmi as jm

ROOT = Path(__file__).parents[2]
SECONDS, LEAST_SWEEPS, MOST_SWEEPS, WARMUP = 1.5, 400, 20_000, 100
SEEDS = range(1, 4)


def workloads(folder):
    """Return, by group and name, a table, its design, and the code of its model."""
    from tests.benchmarks import speed, timing, waiting

    names = timing.rscript("tables.R", folder)
    tables = {name: waiting.exported(folder, name) for name in names}
    paper, large, cohort = (speed.WORKLOADS[k]() for k in ("paper", "paper, 5,000 rows", "cohort"))
    analysed = [
        (data, design, repr(model)) for data, design, model in speed.compatible_studies().values()
    ]
    schools, outcome = (clustered(), jm.Clustered("g")), "y ~ x + binary + nominal + ordinal"
    return {
        "Real tables": {name: (data, None, "None") for name, data in tables.items()},
        "Sweeps": {
            "paper": (*paper, "FCS(matching='variables')"),
            "cohort": (*cohort, "FCS()"),
            "cohort, pmm": (*cohort, "FCS('pmm')"),
            "midas": (*large, "FCS('midas', matching='variables')"),
            **dict(zip(["interaction", "Cox", "random slope"], analysed, strict=True)),
        },
        "Others": {
            "paper, by set": (*paper, "FCS()"),
            "paper, clogit": (*paper, f"SMCFCS({speed.FORMULA!r}, 'clogit')"),
            "epic": (*speed.WORKLOADS["epic"](), "FCS()"),
            "clusters": (*schools, "FCS()"),
            "clusters, pmm": (*schools, "FCS('pmm')"),
            "clusters, Factored": (*schools, f"Factored({outcome!r}, 'linear')"),
        },
    }


def clustered():
    """Return 150 clusters of 20 rows, with a column of each kind that differs by cluster."""
    rng, g = np.random.default_rng(1), np.arange(3000) // 20
    z = rng.standard_normal(g.size)
    y, x, b, o, *levels = 0.5 * z + rng.normal(0, 0.7, (8, 150))[:, g] + rng.normal(size=(8, 3000))
    nominal = pd.Categorical(np.argmax(levels + np.c_[[0, 0.5, 1, -0.5]], axis=0))
    ordinal = pd.Categorical(np.digitize(o, [-1, 0, 1]), ordered=True)
    data = pd.DataFrame({"y": y, "x": x, "binary": 1.0 * (b > 1), "nominal": nominal})
    data = data.assign(ordinal=ordinal).mask(rng.random((g.size, 5)) < 0.2)
    return data.assign(z=z, g=g)


def sampler_of(data, design, code):
    """Return the encoded table and the sampler that `impute` builds."""
    built, models = [], (jm.FCS, jm.SMCFCS, jm.Factored, jm.LatentNormal, jm.GeneralLocation)
    makers = {model: model._sampler for model in models}

    def noting(model, encoded):
        built.append((encoded, makers[type(model)](model, encoded)))
        return built[-1][1]

    for model in models:
        model._sampler = noting
    jm.impute(data, eval(code, vars(jm)), design=design, m=1, warmup=1, thin=10, seed=1, n_jobs=1)
    for model in models:
        model._sampler = makers[model]
    return built[-1]


def measure(data, design, code, sweeps, seed):
    """Return a run's number of sweeps, its seconds, and each quantity's effective draws."""
    from arviz import ess

    from jointmi.sampling.protocol import Sweeps

    (encoded, sampler), rng = sampler_of(data, design, code), np.random.default_rng(seed)
    state, slices = sampler.start(rng), encoded.cell_slices().values()

    def advance(count, imputation):
        cells = np.zeros((count, max(at.stop for at in slices)))
        batch = Sweeps(np.full(count, imputation), cells, np.zeros((count, sampler.n_parameters)))
        began = time.process_time()
        sampler.advance(state, rng, batch)
        means = np.column_stack([cells[:, at].mean(axis=1) for at in slices])
        return time.process_time() - began, means, batch.parameters

    advance(1, -1)
    pace = advance(WARMUP, -1)[0] / WARMUP
    sweeps = sweeps or int(np.clip(SECONDS / pace, LEAST_SWEEPS, MOST_SWEEPS)) // 200 * 200
    seconds, means, parameters = zip(*(advance(200, 0) for _ in range(sweeps // 200)), strict=True)
    trace = sampler.label(np.concatenate(parameters)[None])
    series = np.hstack(
        [np.concatenate(means), *(v.to_numpy().reshape(sweeps, -1) for v in trace.values())]
    )
    series = series[:, series.std(axis=0) > 0].T[:, None]
    return sweeps, sum(seconds), np.array([ess(one) for one in series])


def whole_run(data, seed):
    """Return the seconds of a default run on one core, and whether it converged."""
    jm.impute(data, m=1, warmup=2, thin=1, n_jobs=1)
    began = time.process_time()
    converged = jm.impute(data, m=40, seed=seed, n_jobs=1).converged
    return time.process_time() - began, converged


def serve():
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek(1):
        name, *arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*arguments), sys.stdout.buffer)
        sys.stdout.buffer.flush()


def ask(worker, *job):
    pickle.dump(job, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def compare(workers, job):
    """Return a row's cells, and our effective draws per second over theirs."""
    from tests.benchmarks.timing import duration

    sweeps, runs = 0, []
    for seed in SEEDS:
        for worker in workers:
            sweeps, seconds, effective = ask(worker, "measure", *job, sweeps, seed)
            runs.append((seconds / sweeps, effective / sweeps))
    each = runs[::2], runs[1::2]
    times = [min(seconds for seconds, _ in own) for own in each]
    lags = [1 / np.mean([effective for _, effective in own], axis=0).min() for own in each]
    cells = [*map(duration, times), *(f"{lag:.1f}" for lag in lags)]
    return cells, times[0] * lags[0] / (times[1] * lags[1])


def compare_whole(workers, job):
    """Return a row's cells, and our mean time over theirs."""
    runs = [[ask(worker, "whole_run", job[0], seed) for worker in workers] for seed in range(1, 6)]
    times, converged = np.mean(runs, axis=0).T
    cells = [*(f"{t:.2f} s" for t in times), *(f"{share:.0%}" for share in converged)]
    return cells, times[1] / times[0]


def main():
    from tests.benchmarks.timing import ONE_THREAD, header, row

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("workloads", nargs="*")
    parser.add_argument("--whole", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit, "jointmi"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        command = [sys.executable, "-P", __file__, "--serve"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        workers = [
            subprocess.Popen(command, env=ONE_THREAD | {"PYTHONPATH": str(tree)}, **pipes)
            for tree in (folder, ROOT)
        ]
        what = ("Time", "Converged") if options.whole else ("Sweep", "Sweeps per effective draw")
        for group, jobs in list(workloads(folder).items())[: 1 if options.whole else None]:
            header(group, f"{what[0]} then", "Now", f"{what[1]} then", "Now", "Ratio")
            ratios = []
            for name in [name for name in jobs if name in (options.workloads or jobs)]:
                cells, ratio = (compare_whole if options.whole else compare)(workers, jobs[name])
                row(name, *cells, f"{ratio:.2f}")
                ratios.append(ratio)
            if ratios:
                mean, span = (
                    np.exp(np.log(ratios).mean()),
                    f"{min(ratios):.2f} to {max(ratios):.2f}",
                )
                print(f"\nGeometric mean {mean:.2f}, from {span}.")
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
