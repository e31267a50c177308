"""What the factor model's kernels read and write.

A *response* is a column that is not a regressor, and its *coordinates* are the normal variables
that stand for it. Coordinate j in row i of set g is

    z[j, i] = Σ coefficients[t, j] design[t, i] + u[j, g] + e[j, i],

where the *terms* t are the regressors and then the factors. A set-level response has one value for
each set, which follows the set's mean of the design. Rows are sorted by set, and sets by size.

The covariance of a variable's rows has one eigenvalue for departures from the sets' means, and one
for the means of the sets of each size. Those are the *strata*: 0 is within sets, or is everything
where there are none, and 1 + s is between the sets of size s.
"""

from typing import NamedTuple

import numpy as np

# How a response's value follows from its coordinates. A number is its own. An ordered level is the
# interval that its latent is in, and an unordered one has the largest of a latent for each level.
# Dummies are taken for numbers, and rounded.
NUMBER, DUMMIES, ORDERED, UNORDERED = range(4)
MISSING = -1


class Table(NamedTuple):
    """The data. A response's *units* are the rows, or for a set-level one the sets."""

    rule: np.ndarray  # (response), with the incomplete ones first
    start: np.ndarray  # (response + 1): coordinates
    n_levels: np.ndarray  # (response)
    n_units: np.ndarray  # (coordinate)
    codes: np.ndarray  # (coordinate, unit): MISSING, the observed level, or else 0
    unknown_start: np.ndarray  # (coordinate + 1): into `unknown`
    missing_start: np.ndarray  # (coordinate): into `unknown`
    unknown: np.ndarray  # the units in which a number or dummy is censored, and then missing
    limits: np.ndarray  # (unknown, 2)
    anchor: np.ndarray  # (coordinate): its typical limit, or NaN if no value has just one
    groups: np.ndarray  # (row): its set; empty where sets play no part
    set_start: np.ndarray  # (set + 1): rows
    size_start: np.ndarray  # (size + 1): sets
    sizes: np.ndarray  # (size)
    sparse_rows: np.ndarray  # those in which far more is missing than in most
    cell_start: np.ndarray  # (incomplete response + 1): into `cell_units`
    cell_units: np.ndarray  # (imputed cell)
    value_start: np.ndarray  # (response, level + 1): into `values`
    values: np.ndarray  # the encoded values that each level may stand for


class Priors(NamedTuple):
    """The fixed parts of the prior, beside those in `Chain.precision`."""

    n_regressors: int
    n_common: int  # the factors whose loadings are shrunk; they come first
    loading_df: float  # of those loadings' t
    residual_rate: np.ndarray  # (coordinate): of its variance's inverse gamma; 0 for a latent
    set_sd: float  # the scale of the random intercepts' half-t; 0 where there are none
    cut_precision: float


class Chain(NamedTuple):
    """A chain's state. The intercepts u are no part of it: a step that needs them draws them."""

    z: np.ndarray  # (coordinate, unit)
    design: np.ndarray  # (term, row)
    coefficients: np.ndarray  # (term, coordinate); a factor's are its loadings
    precision: np.ndarray  # (term, coordinate): of the coefficients' normal priors
    residual: np.ndarray  # (coordinate): the variance of e
    between: np.ndarray  # (coordinate): the variance of u
    share: np.ndarray  # (factor): the part of its unit variance that is between sets
    shrinkage: np.ndarray  # (common factor): 1 / τ², where τ is the scale of its loadings
    cuts: np.ndarray  # (response, level + 1): level l lies between cuts l and l + 1


class Work(NamedTuple):
    """What one step of a sweep leaves for the next, and scratch."""

    weighed: np.ndarray  # (coordinate, row): z times the inverse covariance of u + e
    fitted: np.ndarray  # (coordinate, unit), with a latent's u; it takes `weighed`'s memory
    weights: np.ndarray  # (stratum, coordinate): the inverse eigenvalues of that covariance
    factor_weights: np.ndarray  # (stratum, factor): the same for the factors' prior
    former: np.ndarray  # (factor, row): the factors, while their rows of the design are scratch
    means: np.ndarray  # (term, set): the design's, times the root of the set's size
    grams: np.ndarray  # (stratum, term, term): the design's cross-products
    cross: np.ndarray  # (term, coordinate): of the design and `weighed`
    residuals: np.ndarray  # (unit): z less `fitted`, of the coordinate in hand
    sums: np.ndarray  # (set): of those residuals
    matrix: np.ndarray  # (term, term)
    vectors: np.ndarray  # (4, the most of terms, coordinates and rows)
    levels: np.ndarray  # (5, level + 1)
    order: np.ndarray  # (factor): 0, 1, ...
