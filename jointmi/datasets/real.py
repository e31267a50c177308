"""Real data that ship with the package."""

from importlib import resources

import pandas as pd


def endometrial() -> pd.DataFrame:
    """Load the Los Angeles study of endometrial cancer: 63 sets of one case and four controls.

    The women were matched on age, marital status and residence. Published in Breslow and Day
    (1980), *Statistical Methods in Cancer Research*, volume I, IARC; this copy is ``bdendo`` of
    the R package Epi. The missingness is real.

    Returns
    -------
    DataFrame
        ``set``; ``d`` (1 for a case); ``gall`` (gallbladder disease), ``hyp`` (hypertension),
        ``ob`` (obesity, 50 missing), ``est`` (oestrogen use) and ``non`` (other drugs), each No or
        Yes; ``duration`` (months of oestrogen use) and its ordinal grouping ``dur`` (17 missing
        each); ``cest`` (ordinal dose, 8 missing); ``age`` and its groups ``agegrp`` and ``age3``.

    Examples
    --------
    >>> endometrial().shape
    (315, 13)
    """
    with resources.files(__package__).joinpath("endometrial.csv").open() as file:
        data = pd.read_csv(file, dtype={"dur": "Int64", "cest": "Int64"})
    for label in ("gall", "hyp", "ob", "est", "non"):
        data[label] = pd.Categorical(data[label], ["No", "Yes"])
    for label in ("dur", "cest", "agegrp", "age3"):
        data[label] = pd.Categorical(
            data[label], sorted(data[label].dropna().unique().tolist()), ordered=True
        )
    return data
