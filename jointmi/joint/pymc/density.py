"""The priors and likelihood of one `Problem`, written from the model's definition.

Nothing here is shared with the Gibbs samplers, so that each checks the other. With r = y - u, each
block of r is regressed on x, on the table's dummies, and on the blocks of r before it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from jointmi.joint.prior import HALF_T_DF, LOADING_DF, LOADING_PER_SLOPE, LOGITS_PER_PROBIT, Prior
from jointmi.joint.pymc.completions import list_completions, log_sum, refuse_too_large
from jointmi.joint.pymc.latents import add_cuts, nominal_latents, ordinal_latent, utility_factor
from jointmi.joint.pymc.versions import pm, pt
from jointmi.joint.responses import ModelTerm, Problem, Response
from jointmi.numerics.shrinkage import DF, FIXED, LOGIT_UNIT, SET_POOL


class Density:
    """Adds a problem's unknowns to the open PyMC model, with `prefix` before their names.

    The likelihood is found for some units: `rows` gives the problem's row for each, and `x` its
    predictors. Missing categories are listed as completions of the units in a table, or if
    `summed`; otherwise their latents are left free.

    Attributes
    ----------
    log_weights, values
        For each completion, its log density and the response's coordinates.
    parameters
        Those fields of `Parameters` that the model has.
    """

    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        interactions: Sequence[tuple[int, ...]],
        rows: np.ndarray,
        x: Any,
        *,
        prefix: str = "",
        summed: bool = False,
    ) -> None:
        self.problem, self._prior, self._prefix = problem, prior, prefix
        self.parameters: dict[str, Any] = {}
        self.interaction_titles: list[str] = []
        discrete = [bool(r.levels.size) and problem.coding != "dummy" for r in problem.responses]
        self._discrete = list(itertools.compress(problem.responses, discrete))
        codes = np.nan_to_num(problem.values[discrete], nan=-1).astype(int)[:, rows]
        table = problem.coding == "table"
        sizes = [r.levels.size if summed or table else 1 for r in self._discrete]
        self.completions = list_completions(codes, np.array(sizes, dtype=int))
        self._rows = rows[self.completions.unit]
        u = self._add_intercepts()[:, rows]
        self.log_weights: Any = pt.zeros(self._rows.size)
        dummies = np.empty((0, self._rows.size))
        if table and self._discrete:
            dummies = self._add_table(interactions, x, u)
        numbers = _numbers(problem, [not d for d in discrete])
        unit = self.completions.unit
        normal = self._add_equations(numbers, _stack(x[:, unit], dummies), u[len(dummies) :, unit])
        self.values = _stack(dummies, *normal)

    def _add_intercepts(self) -> Any:
        """Return u for each row. Ω = S (A Aᵀ)⁻¹ S, with A the Bartlett factor of a Wishart."""
        problem = self.problem
        size = len(problem.coordinates)
        if problem.groups is None:
            return np.zeros((size, problem.values.shape[1]))
        scale = pm.HalfNormal("omega_scale", math.sqrt(HALF_T_DF) * self._prior.set_sd, shape=size)
        squares = pm.ChiSquared("omega_diagonal", HALF_T_DF + size - 1 - np.arange(size))
        transpose = np.eye(size) * pt.sqrt(squares)
        if size > 1:
            above = np.triu(np.ones((size, size), dtype=bool), 1)
            transpose += _scatter(pm.Normal("omega_off_diagonal", shape=int(above.sum())), above)
        root = scale[:, None] * _solve(transpose, np.eye(size), lower=False)
        self.parameters["omega"] = root @ root.T
        self._report(
            "omega", root @ root.T, effect=problem.coordinates, effect2=problem.coordinates
        )
        noise = pm.Normal("intercept_noise", shape=(size, int(problem.groups.max()) + 1))
        return (root @ noise)[:, problem.groups]

    def _add_table(self, interactions: Sequence[tuple[int, ...]], x: Any, u: Any) -> np.ndarray:
        """Add the log-linear probability of each completion's cell, and return its dummies."""
        responses, prior = self._discrete, self._prior
        sizes = [response.levels.size for response in responses]
        cells = np.indices(sizes).reshape(len(sizes), -1)
        by_column = [_dummies(r, codes) for r, codes in zip(responses, cells, strict=True)]
        dummies = np.vstack(by_column)
        self.interaction_titles = [
            ":".join(term.title for term in terms)
            for columns in interactions
            for terms in itertools.product(*(responses[j].terms for j in columns))
        ]
        refuse_too_large(
            cells.shape[1] * max(len(self.completions.slots), len(self.interaction_titles))
        )
        scales = np.full((len(dummies), len(self.problem.terms)), float(prior.slope))
        scales[:, 0] = prior.intercept
        dims = self._dimensions(
            level=self.problem.coordinates[: len(dummies)], term=self.problem.terms
        )
        logits = pm.Normal("logit", 0, scales, shape=scales.shape, dims=dims)
        shrinkage = self.problem.shrinkage[: len(dummies), : scales.shape[1]]
        logits = logits * _shrinkage_factors("logit", shrinkage, scales, LOGIT_UNIT)
        self.parameters["logits"] = logits
        energy = (logits @ x + u[: len(dummies)]).T @ dummies
        if interactions:
            products = [
                np.prod(factors, axis=0)
                for columns in interactions
                for factors in itertools.product(*(by_column[j] for j in columns))
            ]
            dims = self._dimensions(levels=list(map(ModelTerm, self.interaction_titles)))
            psi = pm.Normal("interaction", 0, prior.slope, shape=len(products), dims=dims)
            psi = psi * (1.0 - self.problem.products_fixed_at_zero(interactions))
            self.parameters["interactions"] = psi
            energy += pt.sum(psi[:, None] * np.array(products), axis=0)
        cell = np.ravel_multi_index(tuple(self.completions.codes), sizes)
        unit = self.completions.unit
        self.log_weights += energy.ravel()[unit * cells.shape[1] + cell] - log_sum(energy)[unit]
        return dummies[:, cell]

    def _add_equations(self, numbers: np.ndarray, regressors: Any, u: Any) -> list[Any]:
        """Add the normal part of the model, and return its coordinates, block by block."""
        problem = self.problem
        latent = self._discrete if problem.coding == "latent" else []
        factors = [np.eye(1)] * len(numbers) + [utility_factor(len(r.terms)) for r in latent]
        size = sum(map(len, factors))
        first = len(problem.terms) + len(problem.coordinates) - size
        if not size:
            self.parameters |= {"weights": pt.zeros((0, first)), "variance": pt.zeros(0)}
            return []
        # A latent block's coefficients on one regressor are its factor times independent normals.
        scales = self._coefficient_scales(factors, first, len(numbers))
        free = pm.Normal(f"{self._prefix}equations", 0, scales[scales > 0])
        factor = block_diag(*factors)
        shrinkage = problem.shrinkage[-size:]
        shrinking = _shrinkage_factors(f"{self._prefix}equations", shrinkage, scales, 1.0)
        widening = self._loading_factors(list(map(len, factors[len(numbers) :])), scales)
        coefficients = factor @ (_scatter(free, scales > 0) * shrinking * widening)
        spread, blocks = pt.ones(size - len(numbers)), []
        if len(numbers):
            sd = pm.HalfStudentT(
                f"{self._prefix}residual_sd",
                nu=HALF_T_DF,
                sigma=self._prior.residual_sd,
                shape=len(numbers),
            )
            own = slice(len(numbers))
            slopes = coefficients[own, :first], coefficients[own, first : first + len(numbers)]
            r = self._add_continuous(numbers, *slopes, sd, regressors, u[own])
            spread, regressors = pt.concatenate([sd, spread]), _stack(regressors, r)
            blocks.append(r + u[own])
        if latent:
            own = slice(len(numbers), None)
            blocks += self._add_latents(coefficients[own], first + len(numbers), regressors, u[own])
        identity = np.eye(size, first + size, first)
        self.parameters["weights"] = np.linalg.inv(factor) @ (identity - coefficients)
        self.parameters["variance"] = spread**2
        self._report_reduced_form(coefficients, factor * spread, first, size)
        return blocks

    def _coefficient_scales(
        self, factors: list[np.ndarray], first: int, n_continuous: int
    ) -> np.ndarray:
        """Return prior standard deviations as (equation, variable): 0 for all but regressors."""
        prior, sizes = self._prior, list(map(len, factors))
        ends = np.repeat(first + np.cumsum(sizes) - sizes, sizes)
        scales = np.full((ends.size, first + ends.size), float(prior.linear))
        scales[n_continuous:] = prior.slope
        scales[:, 0] = prior.intercept
        scales[n_continuous:] /= LOGITS_PER_PROBIT
        return scales * (np.arange(scales.shape[1]) < ends[:, None])

    def _loading_factors(self, sizes: list[int], scales: np.ndarray) -> Any:
        """Return what turns each latent block's normal coefficients on earlier latents into a t."""
        if len(sizes) < 2:
            return 1.0
        block = np.repeat(np.arange(len(sizes)), sizes)
        loading = np.zeros(scales.shape, bool)
        loading[-block.size :, -block.size :] = block[:, None] > block
        own = block[np.nonzero(loading)[0] - len(scales)]
        half = LOADING_DF / 2
        mixing = pm.Gamma(f"{self._prefix}loading_mixing", half, half, shape=len(sizes) - 1)
        scale = np.sqrt(sizes)[own] * LOADING_PER_SLOPE * self._prior.slope
        return ~loading + _scatter(scale / scales[loading] / pt.sqrt(mixing[own - 1]), loading)

    def _add_continuous(
        self, numbers: np.ndarray, slopes: Any, chained: Any, sd: Any, regressors: Any, u: Any
    ) -> Any:
        """Add the density of the continuous coordinates, and return their r.

        A missing value is sampled as its distance from its mean. That is the same for every
        completion of the row, so NUTS need not jump between the means of well-separated categories.
        """
        missing, triangle = np.isnan(numbers), np.eye(len(numbers)) - chained
        mean = _solve(triangle, slopes, lower=True) @ regressors
        free = pm.Flat(f"{self._prefix}missing_deviation", shape=int(missing.sum()))
        observed = np.nan_to_num(numbers)[:, self._rows]
        known = ~missing[:, self._rows] * (observed - u - mean)
        deviation = _scatter(free, missing, self._rows) + known
        standardised = triangle @ deviation / sd[:, None]
        self.log_weights -= 0.5 * pt.sum(standardised**2, axis=0) + pt.sum(pt.log(sd))
        return mean + deviation

    def _add_latents(self, coefficients: Any, first: int, regressors: Any, u: Any) -> list[Any]:
        """Add each categorical column's latents in turn; `regressors` has `first` rows."""
        problem, blocks, start = self.problem, [], 0
        count = sum(len(response.terms) for response in self._discrete)
        shape = (count, problem.values.shape[1])
        noise = pm.Normal(f"{self._prefix}latent_noise", shape=shape)[:, self._rows]
        cuts = pt.zeros((len(problem.responses), max(r.levels.size for r in self._discrete)))
        skipped = len(problem.responses) - len(self._discrete)
        for j, response in enumerate(self._discrete):
            own, codes = slice(start, start + len(response.terms)), self.completions.codes[j]
            mean = coefficients[own, : first + start] @ regressors + u[own]
            if response.column.kind == "ordinal":
                name, n_levels = f"{self._prefix}cut_{j}", response.levels.size
                edges = add_cuts(name, n_levels, self._prior.intercept / LOGITS_PER_PROBIT)
                cuts = self.parameters["cuts"] = cuts[skipped + j, 1:n_levels].set(edges)
                block, log_weight = ordinal_latent(mean, noise[own], codes, edges)
            else:
                factor = utility_factor(len(response.terms))
                block, log_weight = nominal_latents(mean, noise[own], codes, factor)
            self.log_weights += log_weight
            blocks.append(block)
            regressors, start = _stack(regressors, block - u[own]), own.stop
        return blocks

    def _report_reduced_form(self, coefficients: Any, root: Any, first: int, size: int) -> None:
        """Name B and Σ, for those who sample the model themselves."""
        variables = self.problem.terms + self.problem.coordinates
        regressors, responses = variables[:first], variables[first:]
        inverse = _solve(np.eye(size) - coefficients[:, first:], np.eye(size), lower=True)
        slopes, root = inverse @ coefficients[:, :first], inverse @ root
        self._report("coefficient", slopes, response=responses, regressor=regressors)
        self._report("sigma", root @ root.T, response=responses, response2=responses)

    def _report(self, name: str, value: Any, **axes: Sequence[ModelTerm]) -> None:
        pm.Deterministic(self._prefix + name, value, dims=self._dimensions(**axes))

    def _dimensions(self, **axes: Sequence[ModelTerm]) -> list[str]:
        coordinates = {self._prefix + k: [t.title for t in terms] for k, terms in axes.items()}
        pm.modelcontext(None).add_coords(coordinates)
        return list(coordinates)


def _shrinkage_factors(name: str, shrinkage: np.ndarray, scales: np.ndarray, unit: float) -> Any:
    """Return the factors that shrink coefficients of the usual `scales`, or fix them at zero."""
    shrunk = shrinkage > FIXED
    if not shrunk.any():
        return 1.0 * (shrinkage == FIXED)
    keys = (np.arange(len(shrinkage))[:, None] * (SET_POOL + 1) + shrinkage)[shrunk]
    _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    square = pm.Exponential(f"{name}_shrinkage_scale", 2 * sizes / unit**2)
    mixing = pm.Gamma(f"{name}_shrinkage_mixing", DF / 2, DF / 2, shape=group.size)
    return (shrinkage == FIXED) + _scatter(pt.sqrt(square[group] / mixing) / scales[shrunk], shrunk)


def _numbers(problem: Problem, chosen: list[bool]) -> np.ndarray:
    """Return the chosen responses as (coordinate, row) numbers, with NaN where missing."""
    blocks = [
        np.where(np.isnan(values), np.nan, _dummies(r, values)) if r.levels.size else values
        for r, values in itertools.compress(
            zip(problem.responses, problem.values, strict=True), chosen
        )
    ]
    return np.vstack([problem.values[:0], *blocks])


def _dummies(response: Response, codes: np.ndarray) -> np.ndarray:
    return (codes == np.arange(1, response.levels.size)[:, None]).astype(float)


def _scatter(vector: Any, mask: np.ndarray, columns: Any = slice(None)) -> Any:
    """Put a vector where `mask` is true in a matrix of zeros, and take the given columns."""
    position = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, 0)[:, columns]
    return vector[position.ravel()].reshape(position.shape) * mask[:, columns].astype(float)


def _solve(triangle: Any, right: Any, *, lower: bool) -> Any:
    return pt.linalg.solve_triangular(triangle, right, lower=lower, check_finite=False, b_ndim=2)


def _stack(*blocks: Any) -> Any:
    return pt.concatenate([pt.as_tensor(block) for block in blocks])
