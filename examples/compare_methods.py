"""Compare methods on the endometrial study, and find the tipping point of a simulated one.

python examples/compare_methods.py [FOLDER]

Given a folder, it saves the plots there; those in docs/images come from it.
"""

import sys
from pathlib import Path

import jointmi as jm

data = jm.datasets.endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
design = jm.Matched("set", case="d", on=["age"])
formula = "d ~ gall + hyp + ob + est"

comparison = jm.compare(data, formula, "clogit", design=design, seed=1)
print(comparison.summary(exponentiate=True))

# In a simulated study, suppose that the cases' missing values of xconA are off by delta from what
# the observed ones suggest.
study = jm.datasets.matched_study(300, seed=1)
imp = jm.impute(study, design=jm.Matched("set", case="d", on=["scat", "scon"]), seed=1)
grid = {delta: imp.shift({"xconA": f"{delta} * d"}) for delta in range(-4, 3)}
sensitivity = jm.compare(study, "d ~ xcat + xconA + xconB", "clogit", models=grid)
print("\nTipping points for xconA:", sensitivity.tipping_table("xconA"), sep="\n")

for folder in sys.argv[1:]:
    forest = jm.plot.comparison(comparison, exponentiate=True)
    forest.savefig(Path(folder, "comparison.png"), dpi=72)
    tipping = jm.plot.tipping_point(sensitivity, ["xconA", "xconB"], exponentiate=True)
    tipping.savefig(Path(folder, "tipping-point.png"), dpi=90)

    imp, steps = jm.impute(data, design=design, m=100, seed=1), range(-2, 3)
    grid = {(a, b): imp.shift({"ob": f"{a} * d + {b} * (1 - d)"}) for a in steps for b in steps}
    mapped = jm.compare(data, formula, "clogit", models=grid)
    tipping = jm.plot.tipping_point(mapped, "ob", exponentiate=True)
    tipping.savefig(Path(folder, "tipping-map.png"), dpi=90)

    imp = jm.impute(data.drop(columns=["hyp", "non"]), design=design, m=100, seed=1)
    posterior = jm.plot.posterior(jm.fit(imp, "d ~ gall + ob + est", "clogit"), exponentiate=True)
    posterior.savefig(Path(folder, "posterior.png"), dpi=72)
