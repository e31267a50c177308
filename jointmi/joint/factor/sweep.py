"""The sampler of the factor model.

The three products that cost rows × columns × factors are left to BLAS, and the other steps are
kernels. Both release the GIL. Those products are in single precision, which halves their time and
errs by far less than any draw varies. The state, and every other sum, is in double precision.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.joint.factor import cells, coefficients, factors, variances
from jointmi.joint.factor.latents import add_intercepts, draw_latents
from jointmi.joint.factor.numbers import draw_number
from jointmi.joint.factor.problem import Problem
from jointmi.joint.factor.records import DUMMIES, ORDERED, Chain, Priors, Table, Work
from jointmi.joint.factor.residuals import draw_errors, unexplained
from jointmi.joint.factor.rough import RoughFit
from jointmi.joint.factor.sets import average_sets
from jointmi.joint.factor.sparse_rows import draw_sparse_rows
from jointmi.joint.factor.stretching import stretch_latents, stretch_number
from jointmi.joint.factor.trace import Trace
from jointmi.joint.prior import FACTOR_LOADING_DF, FACTOR_RESIDUAL_RATE, LOGITS_PER_PROBIT, Prior
from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.jit.references import refer
from jointmi.numerics.shrinkage import ZERO_PRECISION
from jointmi.sampling.assumptions import Assumptions
from jointmi.sampling.chains import single_blas_thread
from jointmi.sampling.protocol import Pace, Sampler, Sweeps

# Factors, coefficients and censored values move this far past their conditional means, as a share
# of the way there (Adler 1981). That offsets the pull of each towards where the others were.
_OVERSHOOT = 0.9
_OWN_LOADING_SD = 0.5  # on a factor that the analysis's columns have to themselves
# Degrees of freedom for the loadings where factors are too few. Under heavy tails, each chain would
# give them to different groups of columns, and stay there.
_AS_NORMAL = 1e6
_LEAST_CAP = 1_600  # sweeps: the worst of thousands of quantities needs these, whatever they cost
_CAP_WORK = 1.5e7  # of a sweep, beyond which the driver's own cap would be lower
# In a short stretch, some of so many quantities have a high R-hat by chance. Warm-up does not wait
# for those. The verdict, on the longer trace after it, excuses none.
_STRAGGLERS = 0.02
_PILOT, _EXAMINED, _APART = 100, 4, 3  # sweeps before residuals are examined; draws; their spacing


@dataclass
class FactorState:
    """A chain, with its scratch. Its arrays must only ever change in place."""

    table: Table
    priors: Priors
    chain: Chain
    imputation: int = -2  # the one that the last sweep led up to; -1 in warm-up, and -2 before it

    @cached_property
    def work(self) -> Work:
        (terms, rows), width = self.chain.design.shape, len(self.chain.z)
        strata, count = 1 + self.table.sizes.size, self.chain.share.size
        means = np.zeros((terms, self.table.set_start.size - 1))
        if means.size:
            sums = np.add.reduceat(self.chain.design, self.table.set_start[:-1], axis=1)
            means[:] = sums / np.sqrt(np.diff(self.table.set_start))
        return Work(
            weighed=(shared := np.zeros((width, rows), np.float32)),
            fitted=shared,
            weights=np.zeros((strata, width)),
            factor_weights=np.zeros((strata, count)),
            former=np.zeros((count, rows)),
            means=means,
            grams=np.zeros((strata, terms, terms)),
            cross=np.zeros((terms, width)),
            residuals=np.zeros(rows),
            sums=np.zeros(means.shape[1]),
            matrix=np.zeros((terms, terms)),
            vectors=np.zeros((4, max(terms, rows, width, 5) + 1)),
            levels=np.zeros((5, self.chain.cuts.shape[1])),
            order=np.arange(count),
        )

    @cached_property
    def references(self) -> tuple[Table, Priors, Chain, Work]:
        return refer(self.table), refer(self.priors), refer(self.chain), refer(self.work)

    def __reduce__(self) -> tuple[Any, ...]:
        return FactorState, (self.table, self.priors, self.chain, self.imputation)


def sweep(rng: Generator, state: FactorState, overshoot: float = _OVERSHOOT) -> None:
    """Update the parameters given the completed data, and then the data."""
    table, priors, chain, work = state.references
    design, slopes, scratch = state.chain.design, state.chain.coefficients, state.work
    first, single = state.priors.n_regressors, scratch.fitted.dtype
    factors.weigh(table, chain, work)
    scratch.former[:] = design[first:]
    design[first:] = slopes[first:].astype(single) @ scratch.weighed
    factors.draw_factors(rng, table, priors, chain, work, overshoot)
    np.matmul(design, design.T, out=scratch.grams[0])
    scratch.cross[:] = design.astype(single) @ scratch.weighed.T
    _draw_regressions(rng, table, priors, chain, work, overshoot)
    np.matmul(slopes.T.astype(single), design.astype(single), out=scratch.fitted)
    _draw_responses(rng, table, priors, chain, work, overshoot)


@kernel
def _draw_regressions(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, overshoot: float
) -> None:
    factors.update_grams(table, work)
    coefficients.draw_slopes(rng, priors, chain, work, overshoot)
    coefficients.draw_loadings(rng, priors, chain, work, overshoot)
    coefficients.draw_shrinkage(rng, priors, chain)
    factors.shift_factors(rng, priors, chain, work)
    factors.turn_factors(rng, priors, chain, work)
    factors.rescale_factors(rng, priors, chain, work)
    if priors.set_sd > 0.0:
        variances.draw_shares(rng, table, priors, chain, work)


@kernel
def _draw_responses(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, overshoot: float
) -> None:
    """Update one response at a time, while its values are in the processor's cache."""
    for j in range(len(chain.z)):
        if table.n_units[j] < chain.z.shape[1]:
            average_sets(table, work.fitted[j])
    draw_sparse_rows(rng, table, chain, work)
    for r in range(table.rule.size):
        for j in range(table.start[r], table.start[r + 1]):
            variances.find_residuals(table, chain, work, j)
            variances.draw_variances(rng, table, priors, chain, work, j)
            if table.rule[r] < ORDERED:
                if not math.isnan(table.anchor[j]):
                    stretch_number(rng, table, priors, chain, work, j)
                draw_number(rng, table, chain, work, j, overshoot)
            elif chain.between[j] > 0.0:
                add_intercepts(rng, table, chain, work, j)
        if table.rule[r] >= ORDERED:
            stretch_latents(rng, table, priors, chain, work, r)
            draw_latents(rng, table, priors, chain, work, r)


@kernel
def _draw_first_values(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work
) -> None:
    """Draw all that is not observed, and leave the parameters as they were started."""
    for r in range(table.rule.size):
        if table.rule[r] >= ORDERED:
            draw_latents(rng, table, priors, chain, work, r)
            continue
        for j in range(table.start[r], table.start[r + 1]):
            variances.find_residuals(table, chain, work, j)
            draw_number(rng, table, chain, work, j, 0.0)


class FactorSampler(Sampler):
    """Samples a problem with the factors of a rough fit, and some for the analysis's columns."""

    def __init__(
        self, problem: Problem, rough: RoughFit, prior: Prior, followed: list[int]
    ) -> None:
        """`followed` are the regressors whose coefficients join the trace."""
        self.problem, self._rough, self._prior = problem, rough, prior
        table, named = problem.table, int(problem.analysed.sum())
        self.n_factors = len(rough.scores) + (named if named > 1 else 0)
        dummies = table.rule[problem.owner] == DUMMIES  # which are not standardised
        spread = np.where(dummies, rough.z.var(axis=1), 1.0) if dummies.any() else 1.0
        self.priors = Priors(
            n_regressors=len(problem.terms),
            n_common=len(rough.scores),
            loading_df=FACTOR_LOADING_DF if rough.has_spare else _AS_NORMAL,
            residual_rate=FACTOR_RESIDUAL_RATE * spread * ~problem.latent,
            set_sd=float(prior.set_sd * problem.random),
            cut_precision=(LOGITS_PER_PROBIT / prior.intercept) ** 2,
        )
        self._trace = Trace(problem, rough.loadings / np.sqrt(rough.variance), followed)
        self.n_parameters, self.work = self._trace.size, self._count_work()
        cap = _LEAST_CAP if self.work > _CAP_WORK else None
        self.pace = Pace(most_sweeps=cap, stragglers=_STRAGGLERS)
        self.assumptions = Assumptions(factors=self.n_factors)

    def _count_work(self) -> float:
        table, (width, rows) = self.problem.table, self.problem.z.shape
        terms, strata = self.priors.n_regressors + self.n_factors, 1 + table.sizes.size
        return float(
            100_000
            + width * rows * (3 + 0.12 * terms + 6 * self.problem.random)
            + width * terms * (40 + 0.2 * terms * strata)
            + rows * terms * (10 + 0.4 * terms)
            + terms**4 / 8
            + 20 * table.unknown.size
            + 50 * table.n_units[self.problem.latent].sum()
        )

    def start(self, rng: Generator) -> FactorState:
        """Start about the rough fit, with each column's mean, spread and loadings set apart."""
        problem, rough, table = self.problem, self._rough, self.problem.table
        (width, rows), first, common = rough.z.shape, len(problem.terms), len(rough.scores)
        precision = self.prior_precision()
        design = np.vstack([problem.regressors, rng.standard_normal((self.n_factors, rows))])
        design[first : first + common] = 0.95 * rough.scores + 0.3 * design[first : first + common]
        slopes = rng.standard_normal(precision.shape) * np.minimum(precision**-0.5, 0.3)
        slopes[:first] = rough.slopes + slopes[:first] * np.sqrt(rough.variance)
        slopes[first : first + common] = rough.loadings * rng.uniform(0.5, 1.2, width)
        left = np.maximum(rough.variance - np.sum(rough.loadings**2, axis=0), 0.2 * rough.variance)
        left *= 2 ** rng.uniform(-1, 1, width)
        shrinkage = 1 / (np.mean(rough.loadings**2, axis=1) + 1 / rows)
        precision[first : first + common] = shrinkage[:, None]
        share = rng.uniform(0.1, 0.5, self.n_factors) * problem.random
        share[common - rough.n_between : common] = rng.uniform(0.8, 0.95, rough.n_between)
        chain = Chain(
            z=rough.z.copy(),
            design=design,
            coefficients=slopes,
            precision=precision,
            residual=np.where(problem.latent, 1.0, left),
            between=left * rng.uniform(0.05, 0.5, width) * problem.random * ~problem.by_set,
            share=share,
            shrinkage=shrinkage,
            cuts=rough.cuts.copy(),
        )
        state = FactorState(table, self.priors, chain)
        fitted = np.matmul(slopes.T, design, out=state.work.fitted)
        for values in (chain.z, fitted) if problem.by_set.any() else ():
            by_set = values[problem.by_set][:, table.set_start[:-1]]
            values[problem.by_set, : by_set.shape[1]] = by_set
        _draw_first_values(rng, *state.references)
        return state

    def prior_precision(self) -> np.ndarray:
        """Return the coefficients' prior precisions. Those of common factors are drawn later."""
        problem, prior, first = self.problem, self._prior, self.priors.n_regressors
        scales = np.ones((first + self.n_factors, len(problem.z)))
        scales[:first] = np.where(problem.latent, prior.slope, prior.linear)
        scales[0] = prior.intercept
        scales[:first, problem.latent] /= LOGITS_PER_PROBIT
        precision = scales**-2
        precision[:first][problem.at_zero] = ZERO_PRECISION
        own = np.where(problem.analysed, _OWN_LOADING_SD**-2, ZERO_PRECISION)
        precision[first + self.priors.n_common :] = own
        return precision

    def advance(self, state: FactorState, rng: Generator, sweeps: Sweeps) -> None:
        """Run the sweeps, of which the very first, and the first after each imputation, are plain.

        A value that is only overrelaxed comes back near to where it was every second sweep. The
        trace's sums hide that, and close imputations would be alike.
        """
        table, _, chain, work = state.references
        for imputation, imputed, record in zip(*sweeps, strict=True):
            sweep(rng, state, _OVERSHOOT if imputation == state.imputation else 0.0)
            state.imputation = int(imputation)
            cells.write_cells(rng, table, chain, work, imputed)
            self._trace.write(state.chain, record)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        return self._trace.label(parameters)

    def examine(self, assumed: Assumptions, rng: Generator, warmup: int) -> Assumptions:
        """Run one more short chain, and record the correlations that are left in its residuals."""
        state, draws = self.start(rng), []
        with single_blas_thread():
            for sweeps in [min(warmup, _PILOT) + 1, *[_APART] * (_EXAMINED - 1)]:
                for k in range(sweeps):
                    sweep(rng, state, _OVERSHOOT if k else 0.0)
                draws.append(draw_errors(rng, state.table, state.chain))
            found = unexplained(self.problem, draws)
        columns = {
            label: replace(how, unexplained=found.get(label, ()))
            for label, how in assumed.columns.items()
        }
        return replace(assumed, columns=columns)
