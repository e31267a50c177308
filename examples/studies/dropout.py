"""Trials with dropout, imputed in long form.

python -m examples.studies.dropout trials [--replicates 300]
python -m examples.studies.dropout antidepressant.csv [--replicates 1000]

The first simulates trials. The second takes the table antidepressant_data of the R package rbmi,
saved as CSV, and its replicates are the bootstrap's resamples.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import jointmi as jm
from examples.studies.reporting import markdown

EFFECT, TERM = -4.0, "arm[T.drug]"
SHORT = {"m": 12, "chains": 1, "warmup": 100, "thin": 10}


def at_week_12(imputations):
    fits = jm.fit(imputations, "score ~ arm + baseline", "linear", subset="week == 12")
    return jm.pool(fits).table.loc[TERM, ["estimate", "conf_low", "conf_high"]]


def one_trial(seed):
    """Analyse a trial of 400 subjects in each way."""
    full, data = (jm.datasets.dropout_trial(400, dropout=d, seed=seed) for d in (False, True))
    default = jm.impute(data, subject="id", time="week", seed=seed, n_jobs=1)
    blanks = default.data.drop(columns="added_row").astype({"week": "category"})
    blanks["weeks_on_drug"] = default.data["week"] * (blanks["arm"] == "drug")
    clustered = jm.impute(blanks, design=jm.Clustered("id"), seed=seed, n_jobs=1, **SHORT)
    return {
        "Full data": at_week_12([full] * 2),
        "Those who stayed": at_week_12([data] * 2),
        "A random intercept for each subject": at_week_12(clustered),
        "`subject` and `time`": at_week_12(default),
    }, any(note.warning for note in default.notes)


def trials(replicates):
    results, warned = zip(*map(one_trial, range(replicates)), strict=True)
    tables = {method: pd.DataFrame([one[method] for one in results]) for method in results[0]}
    full, rows = tables["Full data"]["estimate"].to_numpy(), {}
    for method, table in tables.items():
        shift = 100 * (table["estimate"].to_numpy() - full) / full.mean()
        covered = 100 * np.mean((table["conf_low"] < EFFECT) & (table["conf_high"] > EFFECT))
        rows[method] = {
            "Mean estimate": f"{table['estimate'].mean():.2f}",
            "Change from the full data, %": f"{shift.mean():z.1f} ({pd.Series(shift).sem():.1f})",
            "Coverage, %": f"{covered:.1f}",
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("method")))
    print(f"\nThe default warned in {sum(warned)} of {replicates} trials.")


def antidepressant(path, resamples):
    data = pd.read_csv(path)[["PATIENT", "VISIT", "THERAPY", "BASVAL", "CHANGE"]]
    data["THERAPY"] = pd.Categorical(data["THERAPY"], ["PLACEBO", "DRUG"])
    options = {"subject": "PATIENT", "time": "VISIT", "seed": 1, "n_jobs": 1}
    analysis = {"analysis": "CHANGE ~ THERAPY + BASVAL", "family": "linear", "subset": "VISIT == 7"}
    rows = {}
    for strategy in (None, "jump", "copy", "increments"):
        model = strategy and jm.ReferenceBased("THERAPY", "PLACEBO", strategy)
        boot = jm.bootstrap(data, model=model, resamples=resamples, **analysis, **options)
        began = time.process_time()
        imputations = jm.impute(data, model, m=500, **options)
        seconds = time.process_time() - began
        pooled = jm.pool(jm.fit(imputations, **analysis)).table.loc["THERAPY[T.DRUG]"]
        rows[strategy or "at random"] = {
            "Estimate": f"{pooled['estimate']:.3f} ({pooled['mc_error']:.3f})",
            "Rubin's error": f"{pooled['std_error']:.3f}",
            "Bootstrap error": f"{boot.table['std_error']['THERAPY[T.DRUG]']:.3f}",
            "Seconds": f"{seconds:.2f}",
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("assumption")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", help="trials, or the path of rbmi's example as CSV")
    parser.add_argument("--replicates", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.JointMIWarning)
    if arguments.study == "trials":
        trials(arguments.replicates or 300)
    else:
        antidepressant(arguments.study, arguments.replicates or 1000)
