"""The priors that the joint models share."""

import math
import numbers
from dataclasses import asdict, dataclass

from jointmi.errors import SpecificationError

HALF_T_DF = 2.0  # makes every correlation in Ω uniform a priori
LOGITS_PER_PROBIT = 1.7
# A block of k latents has a multivariate t prior on its coefficients for earlier latents, with
# these degrees of freedom and scale √k slope / 5. Independent normals would pile the prior up at
# singular correlation matrices, which categories can hardly rule out and where chains stall.
LOADING_DF = 4.0
LOADING_PER_SLOPE = 0.2


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Scales of the joint models' priors, which apply to standardised columns.

    Parameters
    ----------
    slope : float
        Standard deviation of the normal prior on logit slopes and log-linear interactions.
        Probit slopes take this over 1.7, and the t prior that links latents this over 5.
    intercept : float
        The same for intercepts. Probit intercepts and cut points take this over 1.7.
    linear : float
        The same for the slopes of a continuous response.
    residual_sd, set_sd : float
        Scales of the half-t priors, on 2 degrees of freedom, for each residual standard deviation
        and each random intercept's. A model that is given no prior has a `set_sd` of 0.25 under
        ``matching="both"``.

    Examples
    --------
    >>> Prior(slope=1.0).slope
    1.0
    """

    slope: float = 2.5
    intercept: float = 10.0
    linear: float = 5.0
    residual_sd: float = 1.0
    set_sd: float = 1.0

    def __post_init__(self) -> None:
        for name, scale in asdict(self).items():
            if not isinstance(scale, numbers.Real) or not 0 < float(scale) < math.inf:
                raise SpecificationError(f"Prior {name} must be a positive number, not {scale!r}.")


# Matching variables often leave the intercepts nothing to explain. Small sets cannot show that, and
# the variance that a wide prior then supplies inflates odds ratios. The heavy tail still admits a
# large one.
BESIDE_VARIABLES = Prior(set_sd=0.25)
