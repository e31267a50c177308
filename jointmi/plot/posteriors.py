"""The posterior of an analysis's coefficients, beside Rubin's rules."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jointmi.analysis import Fits
from jointmi.analysis.fits import estimates_of
from jointmi.analysis.posterior import Marginal, warn_of_doubts
from jointmi.errors import SpecificationError
from jointmi.plot import style
from jointmi.pooling import Pooled
from jointmi.pooling.hypotheses import term_positions

_LEVEL = 0.95
_TAIL = 0.001  # of the posterior, left off each side


def posterior(fits: Fits, terms: Any = None, *, exponentiate: bool = False) -> Figure:
    """Draw each coefficient's posterior and its 95% interval, over those of Rubin's rules.

    The posterior is the mixture that `Fits.posterior` draws from. Where it is skewed, or its
    interval differs from Rubin's, the normal approximation behind those rules is poor.

    Parameters
    ----------
    fits : Fits
    terms : label or list of labels, optional
        By default all but intercepts and thresholds. A factor's name stands for all its rows.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], m=100, seed=1)
    >>> len(jm.plot.posterior(jm.fit(imp, "d ~ ob + age", "logistic")).axes)
    2
    """
    from scipy.stats import t

    style.require_result(fits, Fits, "fit")
    estimates = estimates_of(fits)
    if fits.m < 2:
        raise SpecificationError("Rubin's rules need at least 2 imputations, and there is one fit.")
    usual = [estimates.terms.index(k) for k in estimates.without_intercepts(estimates.terms)]
    chosen = usual if terms is None else term_positions(terms, estimates.terms)
    marginals = [Marginal(estimates, j) for j in chosen]
    warn_of_doubts(estimates)
    table, show = Pooled(estimates, _LEVEL).table, np.exp if exponentiate else np.positive
    figure, axes = style.panels(len(chosen))
    mixed, rubin = style.colour(0), style.colour(1)
    for ax, j, marginal in zip(axes, chosen, marginals, strict=True):
        row, shares = table.iloc[j], (_TAIL, (1 - _LEVEL) / 2, 0.5, (1 + _LEVEL) / 2, 1 - _TAIL)
        first, *interval, last = map(marginal.quantile, shares)
        at = np.linspace(first, last, 300)
        density = marginal.density(at)
        ax.fill_between(show(at), density, color=mixed, alpha=0.15, linewidth=0)
        ax.plot(show(at), density, color=mixed)
        ax.plot(
            show(at), t.pdf(at, row["df"], row["estimate"], row["std_error"]), "--", color=rubin
        )
        for k, ends in enumerate([interval, row[["conf_low", "estimate", "conf_high"]].tolist()]):
            height = np.full(3, -0.07 * (k + 1) * density.max())
            ax.plot(
                show(ends), height, marker=style.marker(k), markevery=[1], color=style.colour(k)
            )
        ax.set_yticks([])
        ax.set_title(style.text(estimates.terms[j]), fontsize=10)
        if exponentiate:
            style.ratio_axis(ax)
    name = (estimates.ratio or "exp(estimate)") if exponentiate else "coefficient"
    figure.supxlabel(f"{name.capitalize()} and 95% interval", fontsize=10)
    figure.supylabel("Density", fontsize=10)
    style.legend(figure, {"Posterior": style.key(mixed), "Rubin's rules": style.key(rubin)})
    return figure
