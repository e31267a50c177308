"""A seeded trial with repeated visits and dropout."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from jointmi.errors import require_choice, require_count

_WEEKS = np.array([2, 4, 8, 12])
_SPREADS = np.array([4.0, 5.0, 6.0, 7.0])


def dropout_trial(subjects: int = 200, *, dropout: bool = True, seed: Any = None) -> pd.DataFrame:
    """Simulate a trial of a drug against placebo, with a row for each visit that was made.

    The ``score`` of symptoms is measured at weeks 2, 4, 8 and 12, and the drug lowers its mean by a
    third of a point a week: by 4 at week 12. Given ``baseline``, its standard deviation grows from
    4 to 7, and visits k apart have the correlation 0.8 to the power k. Subjects on placebo tend to
    leave after a high score, and those on the drug leave at random, so the later visits are missing
    at random (MAR). Over a third have left by week 12.

    Parameters
    ----------
    subjects : int
        Half are in each ``arm``.
    dropout : bool
        The same seed with ``dropout=False`` gives the same trial with every visit made.
    seed : int or Generator, optional

    Examples
    --------
    >>> list(dropout_trial(seed=1).columns)
    ['id', 'arm', 'baseline', 'week', 'score']
    """
    require_count(subjects, "subjects", 2)
    require_choice(dropout, [False, True], "dropout")
    rng, visits = np.random.default_rng(seed), np.arange(_WEEKS.size)
    treated, baseline = np.arange(subjects) % 2, np.round(rng.normal(50, 6, subjects), 1)
    factor = np.linalg.cholesky(0.8 ** np.abs(visits[:, None] - visits))
    noise = rng.standard_normal((subjects, visits.size)) @ factor.T
    trend = np.outer(1 / 2 + treated / 3, _WEEKS)
    score = np.round(20 + 0.6 * baseline[:, None] - trend + _SPREADS * noise, 1)
    leaving = np.where(treated[:, None], 0.1, expit(2 * noise[:, :-1] - 2.4))
    left = np.cumsum(rng.random(leaving.shape) < leaving, axis=1) > 0
    made = np.c_[np.ones(subjects, bool), ~(left & dropout)]
    subject, visit = np.nonzero(made)
    return pd.DataFrame(
        {
            "id": subject + 1,
            "arm": pd.Categorical.from_codes(treated[subject], ["placebo", "drug"]),
            "baseline": baseline[subject],
            "week": _WEEKS[visit],
            "score": score[made],
        }
    )
