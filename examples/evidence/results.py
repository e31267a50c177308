"""The one table of results from which the evidence page is drawn."""

from pathlib import Path

import pandas as pd

PATH = Path(__file__).with_name("results.csv")
KEYS = ["study", "scenario", "model", "term"]
_WITH_ERRORS = ["bias", "shift", "empirical_se", "mean_se", "coverage", "over_fcs"]
COLUMNS = ["truth", "replicates", "failures", "warned"] + [
    name + ending for name in _WITH_ERRORS for ending in ("", "_mc_error")
]


def read():
    return pd.read_csv(PATH)


def keep(study, scenario, table):
    """Replace one scenario's rows by a table of measures that is indexed by model and term."""
    rows = table.reindex(columns=COLUMNS).round(5).reset_index()
    rows = rows.assign(study=study, scenario=scenario)[KEYS + COLUMNS]
    if PATH.exists():
        old = read()
        rows = pd.concat([old[(old["study"] != study) | (old["scenario"] != scenario)], rows])
    rows.sort_values(["study", "scenario"], kind="stable").to_csv(PATH, index=False)
