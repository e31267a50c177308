import warnings

import numpy as np
from scipy import stats

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.sampling.protocol import Sweeps


def run(data, model, m=4, warmup=10, thin=None, **options):
    """Impute on one short chain, about whose convergence nothing is claimed."""
    thin = thin or (10 if "midas" in repr(model) else 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*(Implausible|exactly linearly dependent)")
        options = {"chains": 1, "seed": 1, "n_jobs": 1} | options
        return jm.impute(data, model, m=m, warmup=warmup, thin=thin, **options)


def draws(imp, label):
    """A column's imputed values, as (imputation, missing value)."""
    return imp.draws[label].to_numpy().reshape(imp.m, -1)


class Chain:
    """A sampler and one state, stepped by hand."""

    def __init__(self, data, model, design=None, **options):
        self.encoded = encode(data, design, needs=model._needs(), **options)
        self.sampler, self.rng = model._sampler(self.encoded), np.random.default_rng(1)
        self.state = self.sampler.start(self.rng)

    @property
    def bound(self):
        return self.sampler.bind(self.state, self.rng)

    @property
    def cells(self):
        return self.state.data.x.ravel()[self.sampler.layout.cells]

    def advance(self, imputations):
        n, cells = len(imputations), sum(column.rows.size for column in self.encoded.incomplete)
        parameters = np.empty((n, self.sampler.n_parameters))
        sweeps = Sweeps(np.asarray(imputations), np.empty((n, cells)), parameters)
        self.sampler.advance(self.state, self.rng, sweeps)
        return sweeps


def assert_frequencies(counts, chances):
    """Counts pass a chi-squared test at the 0.01% level, with rare outcomes pooled."""
    expected = chances / chances.sum() * counts.sum()
    assert not counts[expected == 0].any()
    rare = expected < 10
    counts = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    counts, expected = counts[expected > 0], expected[expected > 0]
    assert counts.size == 1 or stats.chisquare(counts, expected).pvalue > 1e-4


def assert_mean(values, expected):
    """The mean of independent draws, along the first axis, is within 4 standard errors."""
    error = np.std(values, axis=0, ddof=1) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(np.mean(values, axis=0) - expected), 4 * error + 1e-12)
