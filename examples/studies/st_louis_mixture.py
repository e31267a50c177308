"""The St. Louis data imputed by donors, ignorably and by a mixture bootstrap.

    python -m examples.studies.st_louis_mixture stlouis.csv

The file is `stlouis` of the R package mix, written as CSV.
"""

import sys

import pandas as pd

import jointmi as jm

SCORES = ["R1", "V1", "R2", "V2"]


def for_scores(**options):
    """Impute the four test scores with these options, and the symptoms by plain midas."""
    chosen = dict.fromkeys(SCORES, jm.method("midas", **options))
    return jm.FCS({"D1": "midas", "D2": "midas"} | chosen)


MODELS = {
    "pmm": jm.FCS("pmm"),
    "midas": jm.FCS("midas"),
    "closeness 1": for_scores(closeness=1),
    "mixture": for_scores(closeness=1, power=[-3, -2, -1, 0, 1]),
}


def children(families):
    """Turn one row per family into one row per child."""
    families = families.rename_axis("family").reset_index()
    return pd.wide_to_long(families, ["D", "R", "V"], "family", "child").reset_index()


def analyse(imp):
    """Regress log reading score on risk group and symptoms, with an intercept per family."""
    frames = [children(frame) for frame in imp]
    return jm.pool(jm.fit(frames, "log(R) ~ C(G) + I(D - 1)", "mixed", groups="family")).table


def impute(path, model):
    return jm.impute(pd.read_csv(path), model, kinds={"G": "nominal"}, m=200, seed=1)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    rows = {}
    for label, model in MODELS.items():
        imp = impute(sys.argv[1], model)
        table = analyse(imp)
        rows[label] = {score: f"{imp.draws[score].mean():.1f}" for score in SCORES}
        for term, row in table.iterrows():
            rows[label][term] = f"{row.estimate:.3f} ({row.std_error:.3f})"
    print(pd.DataFrame(rows).T.to_string())
