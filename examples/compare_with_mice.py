"""Enter R's mice in a comparison and in a simulation study. Needs R with mice.

python -m examples.compare_with_mice
"""

import argparse
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import jointmi as jm

SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
for (name in arguments[-(1:5)]) data[[name]] <- factor(data[[name]])
imputed <- mice::mice(
  data, m = as.integer(arguments[3]), seed = as.integer(arguments[4]), printFlag = FALSE,
  method = if (arguments[5] != "default") arguments[5]
)
write.csv(mice::complete(imputed, "long"), arguments[2], row.names = FALSE)
"""


def mice(data, m, rng, method="default", ignore=()):
    """Impute by mice, without the columns in `ignore`.

    Columns travel under plain names, and categories as codes, which R cannot misread.
    """
    names = {label: f"v{j}" for j, label in enumerate(data) if label not in ignore}
    levels = {
        label: pd.Categorical(data[label])
        for label in names
        if data[label].dtype.kind not in "iuf" or data[label].nunique() == 2
    }
    sent = data[list(names)].rename(columns=names)
    for label, column in levels.items():
        sent[names[label]] = pd.Series(column.codes, data.index).mask(column.codes < 0)
    with tempfile.TemporaryDirectory() as folder:
        script, given, returned = (Path(folder, k) for k in ("mice.R", "given.csv", "long.csv"))
        script.write_text(SCRIPT)
        sent.to_csv(given, index=False)
        arguments = [given, returned, m, rng.integers(2**31), method, *map(names.get, levels)]
        r = subprocess.run(
            ["Rscript", script, *map(str, arguments)], capture_output=True, text=True
        )
        if r.returncode:
            raise RuntimeError(f"R stopped: {r.stderr.strip()}")
        long = pd.read_csv(returned)
    for _, own in long.groupby(".imp"):
        frame = data.copy()
        for label, name in names.items():
            values = own[name].to_numpy()
            if label in levels:
                codes = own[name].fillna(-1).astype(int)
                values = pd.Categorical.from_codes(codes, dtype=levels[label].dtype)
            frame[label] = values
        yield frame


def has_mice():
    command = [shutil.which("Rscript"), "-e", "stopifnot(nzchar(system.file(package = 'mice')))"]
    return command[0] and not subprocess.run(command, capture_output=True).returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--replicates", type=int, default=20)
    replicates = parser.parse_args().replicates
    if not has_mice():
        print("Skipped: this example needs R with the package mice.")
        return
    models = {"default": None, "mice": partial(mice, ignore=["set"])}

    data = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
    design = jm.Matched("set", case="d", on="age")
    formula = "d ~ gall + hyp + ob + est"
    comparison = jm.compare(data, formula, "clogit", models=models, design=design, seed=1)
    print(comparison.summary(exponentiate=True), end="\n\n")

    study = jm.simulate(
        lambda rng: jm.datasets.matched_study(200, seed=rng),
        "d ~ xcat + xconA + xconB",
        "clogit",
        models=models,
        truth={"xcat": 5 / 12, "xconA": 1 / 3},
        design=jm.Matched("set", case="d", on=["scat", "scon"]),
        replicates=replicates,
        m=8,
        seed=1,
    )
    print(study)


if __name__ == "__main__":
    main()
