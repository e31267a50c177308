"""The families of regression, one file each. Importing a file registers its methods."""

from jointmi.regressions.families import (  # noqa: F401
    binned,
    linear,
    logistic,
    multinomial,
    negbin,
    poisson,
    transformed,
)
