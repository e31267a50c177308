"""Describe a table, remove some values, see how two models recover them, and pool an analysis."""

import jointmi as jm

data = jm.datasets.cohort_study(1_000, seed=1)[["outcome", "con1", "con2", "con3", "bin20"]]
print(jm.describe(data), end="\n\n")

amputed = jm.ampute(data, columns=["con2", "bin20"], rate=0.3, mechanism="MAR", by="con1", seed=1)
print(amputed, end="\n\n")

imputed = {name: jm.impute(amputed.data, jm.FCS(name), m=40, seed=1) for name in ("naive", "pmm")}
for name, imp in imputed.items():
    # The baseline wins on RMSE and accuracy; coverage and the Brier score show what that costs.
    print(name, jm.evaluate(imp, amputed), sep=": ", end="\n\n")

fits = jm.fit(imputed["pmm"], "outcome ~ con2 + bin20", "logistic")
print(jm.pool(fits).summary(exponentiate=True))
