"""Run the scenario of each of the 18 tables of Seaman and Keogh (2015), at 25% missing.

    python -m examples.evidence.paper FOLDER

FOLDER takes a checkpoint for each scenario, so the command resumes where it stopped.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

import jointmi as jm
from examples.evidence import results

FORMULA = "d ~ xcat + xconA + xconB"
DESIGN = jm.Matched("set", case="d", on=["scat", "scon"])
TRUTH = {"xcat": 5 / 12, "xconA": 1 / 3, "xconB": 1 / 3}
KINDS = {
    "general location": jm.GeneralLocation,
    "latent normal": jm.LatentNormal,
    "normal": jm.Normal,
    "fcs": jm.FCS,
}
MODELS = {"default": None} | {
    f"{name}, {matching}": kind(matching=matching)
    for matching in ("variables", "set")
    for name, kind in KINDS.items()
}
# In a pilot every chain forgot its start within 20 sweeps, and its imputations within 5.
LENGTHS = {"m": 20, "chains": 1, "warmup": 50, "thin": 5}
RATE = 0.25


def published():
    """Return the paper's figures for complete data and for 25% missing, by our labels."""
    rows = pd.read_csv(Path(__file__).with_name("seaman_keogh_tables.csv"))
    rows = rows[rows["rate"].isin([0, RATE])]
    return rows.assign(model=rows["method"] + (", " + rows["matching"]).fillna(""))


def scenarios():
    """Return the arguments of `matched_study`, by the title of the paper's table."""
    shapes = published().groupby("table", sort=False)[["scenario", "sets", "controls", "mechanism"]]
    return shapes.first().to_dict("index")


def generate(rng, rate=RATE, **shape):
    """Make one study twice from the same seed: incomplete, and complete."""
    study = partial(jm.datasets.matched_study, seed=rng.integers(2**63), **shape)
    return jm.Amputation(study(rate=rate), study(rate=0))


def simulate(shape, **changes):
    """Run every method in one scenario."""
    options = {"models": MODELS, "truth": TRUTH, "design": DESIGN, "seed": 1} | LENGTHS | changes
    return jm.simulate(partial(generate, **shape), FORMULA, "clogit", **options)


def measures(study):
    """Return a study's table, with each general location model's efficiency over its FCS twin."""
    paired = {
        joint: study.relative_to(joint.replace("general location", "fcs")).loc[joint]
        for joint in MODELS
        if joint.startswith("general location")
    }
    over_fcs = pd.concat(paired, names=["model"]).filter(like="relative_efficiency")
    return study.table.join(over_fcs.set_axis(["over_fcs", "over_fcs_mc_error"], axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--tables", nargs="+", choices=scenarios(), metavar="TITLE")
    parser.add_argument("--jobs", type=int, help="processes; by default one per core")
    parser.add_argument("--default", action="store_true", help="leave the named models as they are")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    for title in arguments.tables or scenarios():
        study = simulate(
            scenarios()[title],
            replicates=arguments.replicates,
            checkpoint=arguments.folder / f"{title}.jsonl",
            n_jobs=arguments.jobs,
            models={"default": None} if arguments.default else MODELS,
        )
        results.keep("paper", title, study.table if arguments.default else measures(study))
        print(f"{title}: {study.replicates} data sets, {len(study.failures)} failures", flush=True)


if __name__ == "__main__":
    main()
