"""Trace the differences from Seaman and Keogh: their R packages against jointmi, on the same data.

    python -m examples.studies.seaman_keogh_peers [--replicates 60]

Needs R with jomo, pan and survival. The studies have 500 pairs and 25% missing (MCAR).
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import jointmi as jm
from examples.evidence.paper import DESIGN, FORMULA, LENGTHS, MODELS, TRUTH
from examples.studies.reporting import markdown, with_error

TWINS = {
    "jomo, variables": "latent normal, variables",
    "jomo, set": "latent normal, set",
    "pan, set": "normal, set",
    "pan, set, prior scale 0.03": "normal, set",
}


def by_r(studies):
    """Return the peers' estimates, by peer and study."""
    with tempfile.TemporaryDirectory() as folder:
        given, returned = Path(folder, "studies.csv"), Path(folder, "estimates.csv")
        pd.concat(dict(enumerate(studies)), names=["study", "row"]).to_csv(given)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, given, returned], check=True, stdout=subprocess.DEVNULL)
        return pd.read_csv(returned, index_col=["peer", "study"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--replicates", type=int, default=60)
    replicates = parser.parse_args().replicates
    studies = []

    def generate(rng):
        studies.append(jm.datasets.matched_study(seed=rng))
        return studies[-1]

    ours = jm.simulate(
        generate,
        FORMULA,
        "clogit",
        models={label: MODELS[label] for label in TWINS.values()},
        truth=TRUTH,
        replicates=replicates,
        design=DESIGN,
        seed=1,
        n_jobs=1,  # so that `studies` fills in this process, in order
        **LENGTHS,
    ).estimates["estimate"]
    theirs, rows = by_r(studies), {}
    for peer, twin in TWINS.items():
        differences = (theirs.loc[peer] - ours[twin].unstack("term"))[list(TRUTH)]
        table = pd.DataFrame({"shift": differences.mean(), "shift_mc_error": differences.sem()})
        rows[peer, twin] = with_error(table, "shift")
    table = pd.DataFrame(rows, list(TRUTH)).T.rename_axis(["peer", "less our"])
    print(markdown(table))


if __name__ == "__main__":
    main()
