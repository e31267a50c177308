"""The regression families that `fit` knows by name."""

from jointmi.analysis.families.clogit import CLOGIT
from jointmi.analysis.families.cox import COX
from jointmi.analysis.families.linear import LINEAR
from jointmi.analysis.families.logistic import LOGISTIC
from jointmi.analysis.families.mixed import MIXED
from jointmi.analysis.families.poisson import POISSON
from jointmi.analysis.families.probit import PROBIT

FAMILIES = {
    "clogit": CLOGIT,
    "linear": LINEAR,
    "logistic": LOGISTIC,
    "probit": PROBIT,
    "poisson": POISSON,
    "mixed": MIXED,
    "cox": COX,
}
