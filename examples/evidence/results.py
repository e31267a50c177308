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
    """Put a table of measures, indexed by model and term, in the place of a scenario's old ones."""
    rows = table.reindex(columns=COLUMNS).round(5).reset_index()
    rows = rows.assign(study=study, scenario=scenario)[KEYS + COLUMNS]
    if PATH.exists():
        old = read()
        rows = pd.concat([old, rows])
        places = rows.groupby(KEYS, sort=False).ngroup().to_numpy()
        rows = rows.set_axis(places).loc[lambda table: ~table.index.duplicated("last")].sort_index()
    rows.sort_values(["study", "scenario"], kind="stable").to_csv(PATH, index=False)
