"""How far the default imputation moves the estimates of randomly composed studies.

python -m examples.audit.run 0 200
python -m examples.audit.run 0 200 --general --only auxiliary=mediator
python -m examples.audit.run 0 200 --peer mice

A study is wrong if, on average over data sets, a coefficient of an incomplete covariate differs
from the full data's by more than 5% and by more than 3.5 standard errors of that difference.
"""

import argparse
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import jointmi as jm
from examples.audit.ingredients import (
    AUXILIARY,
    CURVES,
    DEPENDENCE,
    MISSING,
    OUTCOMES,
    ROWS,
    SHAPES,
    ingredients,
    study,
)
from examples.evidence import mice
from jointmi.analysis import complete_cases

LENGTHS = {"m": 8, "chains": 1, "warmup": 50, "thin": 5}
TOLERANCE = 0.05
# A few data sets clear most studies. The rest are judged on others, which the suspicion did not
# select. Each stage has its data sets and its limit in standard errors.
SCREEN, SCREEN_LIMIT = range(3), 1.75
TRIAL, TRIAL_LIMIT = range(3, 15), 3.5

VERDICTS = ["right", "right, warned", "wrong, warned", "wrong", "refused", "crashed"]
CHOICES = {
    "outcome": OUTCOMES,
    "exposure": SHAPES,
    "confounder": SHAPES,
    "dependence": DEPENDENCE,
    "terms": [*CURVES, "product"],
    "auxiliary": [*AUXILIARY, "none"],
    "missing": MISSING,
}


class Replicate(NamedTuple):
    full: pd.Series
    move: pd.Series
    variance: pd.Series  # of the move, according to the imputations; NaN without any
    warned: set[str]
    error: float  # the moves' root mean square, in the full data's standard errors


class Finding(NamedTuple):
    number: int
    verdict: str
    detail: str
    seconds: float
    error: float

    def __str__(self):
        parts = " ".join(f"{key}={'+'.join(v)}" for key, v in labels(self.number).items())
        return f"{self.number:>4} {self.verdict:<13} {self.seconds:5.1f} s  {parts}: {self.detail}"


def labels(number):
    chosen = ingredients(number)._asdict()
    return {key: (v,) if isinstance(v, str) else v or ("none",) for key, v in chosen.items()}


def general(data, rng, **analysis):
    return jm.impute(
        data.incomplete,
        design=data.design,
        seed=rng,
        n_jobs=1,
        progress=False,
        **LENGTHS,
        **analysis,
    )


def compatible(data, rng):
    return general(data, rng, analysis=data.formula, family=data.family)


PEERS = {
    "mice": lambda data, rng: mice.completed(data.incomplete, data.design, rng.integers(2**31)),
    "complete-cases": lambda data, rng: [complete_cases(data.incomplete, data.formula)] * 2,
}


def needs_analysis(number):
    """Whether the manual says that this study's imputation needs `analysis=`."""
    chosen = ingredients(number)
    return chosen.terms != "straight" or OUTCOMES[chosen.outcome].family == "cox"


def analyse(data, completed):
    fits = jm.fit(completed, data.formula, data.family, **data.options)
    return jm.pool(fits).table.loc[list(data.planted)]


def replicate(number, index, impute, rows):
    rng = np.random.default_rng([number, 2, index])
    data = study(number, rng, rows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        full = analyse(data, [data.full, data.full])
        caught.clear()
        pooled = analyse(data, completed := impute(data, rng))
    # The chains are short by choice, so their diagnostics do not count.
    warned = {
        getattr(w.message.args[0], "code", w.category.__name__)
        for w in caught
        if issubclass(w.category, jm.JointMIWarning)
        and not issubclass(w.category, jm.ConvergenceWarning)
    }
    move, variance = pooled.estimate - full.estimate, (1 + 1 / len(completed)) * pooled.between
    error = np.sqrt(np.mean((move / full.std_error) ** 2))
    return Replicate(full.estimate, move, variance.mask(variance == 0), warned, error)


def excessive(replicates, limit):
    """Return the relative move of each term that is beyond both the tolerance and the limit."""
    full, move, variance = (pd.DataFrame([r[part] for r in replicates]) for part in range(3))
    variance = variance.mean()
    if len(replicates) >= len(TRIAL):  # then imputations that overstate their spread gain nothing
        variance = np.fmin(variance, move.var())
    mean = move.mean(skipna=False)
    relative = mean / full.mean()
    small = (relative.abs() <= TOLERANCE) | (mean**2 <= limit**2 * variance / len(replicates))
    return relative[~small]


def examine(number, impute, rows):
    replicates = [replicate(number, index, impute, rows) for index in SCREEN]
    moves, error = excessive(replicates, SCREEN_LIMIT), np.mean([r.error for r in replicates])
    if len(moves):
        replicates = [replicate(number, index, impute, rows) for index in TRIAL]
        moves = excessive(replicates, TRIAL_LIMIT)
    verdict = "wrong" if len(moves) else "right"
    details = [f"{term} {move:+.0%}" for term, move in moves.items()]
    if 2 * sum(bool(r.warned) for r in replicates) > len(replicates):
        verdict += ", warned"
        details += sorted(set().union(*(r.warned for r in replicates)))
    return verdict, "; ".join(details), error


def judge(number, impute=compatible, rows=ROWS):
    """Return a study's `Finding`. `impute` takes a `Study` and a generator, and completes it."""
    start = time.process_time()
    try:
        with threadpool_limits(1):
            verdict, detail, distance = examine(number, impute, rows)
    except Exception as error:
        verdict = "refused" if isinstance(error, jm.JointMIError) else "crashed"
        detail = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        distance = np.nan
    return Finding(number, verdict, detail, time.process_time() - start, distance)


def condition(text):
    key, _, value = text.partition("=")
    if key not in CHOICES:
        raise argparse.ArgumentTypeError(f"{key!r} is not one of {', '.join(CHOICES)}")
    if value not in CHOICES[key]:
        raise argparse.ArgumentTypeError(f"{key} is one of {', '.join(CHOICES[key])}")
    return key, value


def selected(number, conditions):
    """Whether a study has, for every key, one of the values asked for."""
    has = labels(number)
    met = {key for key, value in conditions if value in has[key]}
    return met == {key for key, _ in conditions}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("first", type=int, help="the first study's number")
    parser.add_argument("stop", type=int, help="one past the last")
    parser.add_argument(
        "--general",
        action="store_true",
        help="impute without `analysis=`, and skip the studies that need it",
    )
    parser.add_argument("--peer", choices=PEERS, help="judge this instead; mice needs R")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    parser.add_argument("--rows", type=int, default=ROWS, help="in each data set")
    parser.add_argument(
        "--only",
        type=condition,
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="keep the studies with these ingredients; values of one key are alternatives",
    )
    arguments = parser.parse_args()
    if not 0 <= arguments.first < arguments.stop:
        parser.error("first must be 0 or more, and less than stop")
    numbers = [
        number
        for number in range(arguments.first, arguments.stop)
        if selected(number, arguments.only) and not (arguments.general and needs_analysis(number))
    ]
    impute = PEERS.get(arguments.peer, general if arguments.general else compatible)
    counts, errors = Counter(), []
    for finding in Parallel(arguments.jobs, return_as="generator")(
        delayed(judge)(number, impute, arguments.rows) for number in numbers
    ):
        counts[finding.verdict] += 1
        errors.append(finding.error)
        if finding.verdict != "right":
            print(finding, flush=True)
    print(f"Of {len(numbers)} studies:", "; ".join(f"{counts[v]} {v}" for v in VERDICTS))
    print(f"The median move in one data set is {pd.Series(errors).median():.2f} standard errors.")


if __name__ == "__main__":
    main()
