"""The scales of the models' priors."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from jointmi.errors import SpecificationError

HALF_T_DF = 2.0  # makes every correlation in Ω uniform a priori
LOGITS_PER_PROBIT = 1.7
# A block of k latents has a multivariate t prior on its coefficients for earlier latents, with
# these degrees of freedom and scale √k slope / 5. Independent normals would pile the prior up at
# singular correlation matrices, which categories can hardly rule out and where chains stall.
LOADING_DF = 4.0
LOADING_PER_SLOPE = 0.2
# In a factor model, each loading is τ times a t, and each factor's τ is half-t with this scale. A
# residual variance is inverse gamma, which keeps a spare factor from taking a column's for its own.
FACTOR_LOADING_DF, FACTOR_SCALE = 3.0, 0.25
FACTOR_RESIDUAL_SHAPE, FACTOR_RESIDUAL_RATE = 1.0, 0.25


class _Default(float):
    """A scale that the user did not give, in whose place a model may put its own."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Prior:
    """Scales of a model's priors, which apply to standardised columns.

    A scale that is not given keeps the model's automatic value. In `FCS`, `SMCFCS` and `Factored`,
    `slope` serves every regression that is not linear, `linear` is 2.5 unless it is given, and the
    half-t priors have 3 degrees of freedom.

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
        and each random intercept's. In a joint model under ``matching="both"``, `set_sd` is 0.25
        unless it is given.

    Examples
    --------
    >>> Prior(slope=1.0).slope
    1.0
    """

    slope: float = _Default(2.5)
    intercept: float = _Default(10.0)
    linear: float = _Default(5.0)
    residual_sd: float = _Default(1.0)
    set_sd: float = _Default(1.0)

    def __post_init__(self) -> None:
        for name, scale in asdict(self).items():
            if not isinstance(scale, numbers.Real) or not 0 < float(scale) < math.inf:
                raise SpecificationError(f"Prior {name} must be a positive number, not {scale!r}.")

    def __repr__(self) -> str:
        return f"Prior({', '.join(f'{k}={v!r}' for k, v in scales_of(self, {}).items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and scales_of(self, {}) == scales_of(other, {})

    def __hash__(self) -> int:
        return hash(tuple(scales_of(self, {}).items()))


def require_prior(prior: object) -> None:
    """Refuse a model's `prior` unless it is a `Prior` or None."""
    if not isinstance(prior, Prior | None):
        raise SpecificationError(f"prior must be a jointmi.Prior, not {prior!r}.")


def scales_of(prior: Prior | None, automatic: Mapping[str, float]) -> dict[str, float]:
    """Return a model's automatic scales, with those that the user gave in their place."""
    given = {k: float(v) for k, v in vars(prior or Prior()).items() if not isinstance(v, _Default)}
    return {**automatic, **given}


# Matching variables often leave the intercepts nothing to explain. Small sets cannot show that, and
# the variance that a wide prior then supplies inflates odds ratios. The heavy tail still admits a
# large one.
BESIDE_VARIABLES = {"set_sd": 0.25}
