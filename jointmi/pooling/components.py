"""A fit's variance components: the share between groups, and a sentence that gives them all."""

import itertools

import numpy as np
import pandas as pd


def with_icc(components: pd.DataFrame) -> pd.DataFrame:
    """Add each fit's intraclass correlation, if the model is linear with a random intercept."""
    first, *others = components
    if others == ["residual"] and (first == "group" or first.startswith("1 | ")):
        return components.assign(icc=components[first] / components.sum(axis=1))
    return components


def sentence(means: pd.Series) -> str:
    """Word the components, giving the correlations that their covariances imply."""
    if "dispersion" in means:
        dispersion = means["dispersion"]
        theta = f"theta {1 / dispersion:.4g}" if dispersion else "as under 'poisson'"
        return f"A count's variance is its mean plus {dispersion:.4g} times the square ({theta})."
    covariances = means[means.index.str.startswith("cov(")]
    effects = means.drop([*covariances.index, "residual", "icc"], errors="ignore")
    variances = [
        f"between groups {value:.4g}" if name == "group" else f"of ({name}) {value:.4g}"
        for name, value in effects.items()
    ]
    if "residual" in means:
        variances.append(f"residual {means['residual']:.4g}")
    parts = [f"Variance {', '.join(variances)}"]
    pairs = itertools.combinations(effects, 2)
    for (name, covariance), pair in zip(covariances.items(), pairs, strict=False):
        if all(pair):
            which = name.removeprefix("cov").rpartition(" | ")[0]
            parts.append(f"correlation {which} {covariance / np.sqrt(pair).prod():.3f}")
    if "icc" in means:
        parts.append(f"intraclass correlation {means['icc']:.3f}")
    return f"{'; '.join(parts)}."
