"""The families of regression, one file each. Importing a file registers its methods."""

from jointmi.regressions.families import (  # noqa: F401
    linear,
    logistic,
    multinomial,
    negbin,
    ordinal,
    poisson,
    semiparametric,
    transformed,
)
