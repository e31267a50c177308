"""The regression families that `fit` knows by name."""

from jointmi.analysis.families.clogit import CLOGIT
from jointmi.analysis.families.cox import COX
from jointmi.analysis.families.linear import LINEAR
from jointmi.analysis.families.logistic import LOGISTIC
from jointmi.analysis.families.mixed import MIXED, MIXED_LINEAR
from jointmi.analysis.families.mixed_logistic import MIXED_LOGISTIC
from jointmi.analysis.families.multinomial import MULTINOMIAL
from jointmi.analysis.families.negbin import NEGBIN
from jointmi.analysis.families.ordinal import ORDINAL
from jointmi.analysis.families.poisson import POISSON
from jointmi.analysis.families.probit import PROBIT

FAMILIES = {
    "clogit": CLOGIT,
    "linear": LINEAR,
    "logistic": LOGISTIC,
    "probit": PROBIT,
    "ordinal": ORDINAL,
    "multinomial": MULTINOMIAL,
    "poisson": POISSON,
    "negbin": NEGBIN,
    "mixed": MIXED,
    "cox": COX,
}
# What a name stands for when the formula has a bar.
WITH_RANDOM_EFFECTS = {"linear": MIXED_LINEAR, "mixed": MIXED_LINEAR, "logistic": MIXED_LOGISTIC}
