"""Logistic regression, which is `polyreg` with two levels and runs on its kernels."""

from jointmi.fcs.conditionals.polyreg import POLYREG
from jointmi.fcs.registry import Entry, add

add(Entry("logreg", "Bayesian logistic regression.", ("binary",), compiled=POLYREG))
