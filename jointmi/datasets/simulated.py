"""Seeded generators of studies with known truth."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from jointmi.errors import SpecificationError, require_choice, require_count


def matched_study(
    sets: int = 500,
    controls: int | Sequence[int] = 1,
    *,
    cases: int | Sequence[int] = 1,
    rate: float = 0.25,
    mechanism: str = "MCAR",
    scenario: str = "main",
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate the matched case-control study of Seaman and Keogh (2015, section 6).

    The true log odds ratios are 5/12 for ``xcat`` and 1/3 for ``xconA`` and ``xconB``. The design
    is ``Matched("set", case="d", on=["scat", "scon"])``.

    Parameters
    ----------
    sets : int
        Number of matched sets.
    controls, cases : int or list of int
        Number in each set. Given a list, each set takes one of its values at random.
    rate : float
        Expected share missing in each of ``xcat`` and ``xconA``. The same seed with ``rate=0``
        gives the same study before any value was removed.
    mechanism : {"MCAR", "MAR-A", "MAR-B"}
        Under MAR-A the log odds of missingness rise by 0.25 (xconB + scat + scon + d); MAR-B adds
        0.25 xconB d, which biases a complete-case analysis.
    scenario : {"main", "interaction", "lognormal"}
        The last two are the paper's misspecified designs (web appendix G): an interaction of
        the matching variables, and skewed continuous covariates.
    seed : int or Generator, optional

    Examples
    --------
    >>> list(matched_study(100, 4, seed=1).columns)
    ['set', 'd', 'scat', 'scon', 'xcat', 'xconA', 'xconB']
    """
    require_count(sets, "sets")
    require_choice(mechanism, ["MCAR", "MAR-A", "MAR-B"], "mechanism")
    require_choice(scenario, ["main", "interaction", "lognormal"], "scenario")
    _require_rate(rate)
    rng = np.random.default_rng(seed)
    member, d = _members(rng, sets, cases, controls)
    if scenario == "lognormal":
        scat, scon, xcat, xcon = _sample_lognormal_population(rng, member, d)
    else:
        scat = (rng.random(sets) < 0.6).astype(int)[member]
        scon = rng.standard_normal(sets)[member]
        xcat = _draw_xcat(rng, scat, scon, 0.75 * d)
        mean = 0.5 * (xcat + scat + scon + d + (scenario == "interaction") * scat * scon)
        xcon = mean[:, None] + _correlated_pair(rng, d.size, 0.5)
    data = pd.DataFrame(
        {"set": member + 1, "d": d, "scat": scat, "scon": scon, "xcat": xcat}
        | {"xconA": xcon[:, 0], "xconB": xcon[:, 1]}
    )
    tilt = 0.25 * (xcon[:, 1] * (1 + (mechanism == "MAR-B") * d) + scat + scon + d)
    chance = rate if mechanism == "MCAR" or rate == 0 else _calibrated(tilt, rate)
    for label in ("xcat", "xconA"):
        data[label] = data[label].mask(rng.random(d.size) < chance)
    return data


def epic_study(sets: int = 318, *, seed: Any = None) -> pd.DataFrame:
    """Simulate a study shaped like the EPIC-Norfolk data of Seaman and Keogh (2015).

    The shape is the paper's and the coefficients are ours: sets of one case and four controls;
    incomplete categories ``cat1`` to ``cat5`` of 3, 4, 6, 4 and 2 levels; continuous ``con1`` to
    ``con7``, the first two incomplete; about 21% of rows incomplete. The design is
    ``Matched("set", case="d", on=["sex", "age"])``.

    Examples
    --------
    >>> epic_study(seed=1).shape
    (1590, 16)
    """
    require_count(sets, "sets")
    rng = np.random.default_rng(seed)
    member, d = _members(rng, sets, 1, 4)
    sex = rng.integers(2, size=sets)[member]
    age = rng.standard_normal(sets)[member]
    common = 0.5 * rng.standard_normal(d.size) + 0.3 * (age + sex - 0.5) + 0.25 * d
    data = pd.DataFrame({"set": member + 1, "d": d, "sex": sex, "age": 62 + 8 * age})
    shares = (
        [0.45, 0.44, 0.11],
        [0.40, 0.10, 0.38, 0.12],
        [0.07, 0.36, 0.16, 0.23, 0.14, 0.04],
        [0.35, 0.28, 0.21, 0.16],
        [0.85, 0.15],
    )
    for j, share in enumerate(shares, start=1):
        data[f"cat{j}"] = _draw_nominal(rng, share, common)
    for j in range(1, 8):
        data[f"con{j}"] = (-1) ** j * common + rng.standard_normal(d.size)
    rates = {"cat1": 0.02, "cat2": 0.02, "cat3": 0.03, "cat4": 0.03, "cat5": 0.09}
    for label, rate in (rates | {"con1": 0.02, "con2": 0.02}).items():
        data[label] = data[label].mask(rng.random(d.size) < rate)
    return data


def cohort_study(rows: int = 11_506, *, seed: Any = None) -> pd.DataFrame:
    """Simulate a wide clinical cohort, shaped like Austin and van Buuren's case study.

    The coefficients are ours: continuous ``con1`` to ``con12``; binary ``bin1`` to ``bin22`` of
    prevalence 1.5 to 45%; a ``nominal`` of four levels, 14.6% missing; a binary ``outcome``.
    All but ``con1``, ``bin22`` and the outcome are incomplete, 1.4% in each of 32 columns.

    Examples
    --------
    >>> cohort_study(500, seed=1).shape
    (500, 36)
    """
    require_count(rows, "rows")
    rng = np.random.default_rng(seed)
    frailty = rng.standard_normal(rows)

    def score() -> np.ndarray:
        return 0.4 * frailty + np.sqrt(1 - 0.4**2) * rng.standard_normal(rows)

    columns: dict[str, Any] = {f"con{j}": score() for j in range(1, 13)}
    for j, prevalence in enumerate(np.geomspace(0.015, 0.45, 22), start=1):
        columns[f"bin{j}"] = (score() > ndtri(1 - prevalence)).astype(int)
    columns["nominal"] = _draw_nominal(rng, [0.5, 0.25, 0.15, 0.1], frailty)
    risk = -1.5 + 0.4 * columns["con2"] + 0.5 * columns["bin20"] + 0.3 * columns["nominal"].codes
    data = pd.DataFrame(columns | {"outcome": (rng.random(rows) < expit(risk)).astype(int)})
    for label in data.columns.drop(["con1", "bin22", "outcome"]):
        data[label] = data[label].mask(rng.random(rows) < (0.146 if label == "nominal" else 0.014))
    return data


def categorical_study(
    rows: int = 1000,
    levels: int = 4,
    *,
    kind: str = "nominal",
    outcome: str = "binary",
    rate: float = 0.3,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate a study with one incomplete category, shaped like Austin and van Buuren's.

    Nine standard normal covariates ``x1`` to ``x9`` have correlations of 0.2. The category ``z``
    cuts a normal variable into equal shares, named a, b, c and so on; that variable has the
    paper's correlation, -0.097, with the covariates' linear predictor. Missingness in ``z`` depends
    on ``x1``, ``x2`` and the outcome ``y``.

    The coefficients are ours. The intercept is -2; the slopes are 0.3 for odd and -0.2 for even
    covariates; and each level adds 0.25 to the one before, so ``z[T.b]`` is 0.25 and ``z[T.c]``
    is 0.5.

    Parameters
    ----------
    rows : int
    levels : int
        From 3 to 6.
    kind : {"nominal", "ordinal"}
        The levels of a nominal ``z`` are not in the order of the variable that was cut.
    outcome : {"binary", "continuous"}
        A logistic model, or a linear one with a residual standard deviation of 2.
    rate : float
        Expected share of ``z`` missing. The same seed with ``rate=0`` gives the same study before
        any value was removed.
    seed : int or Generator, optional

    Examples
    --------
    >>> list(categorical_study(levels=3, seed=1)["z"].cat.categories)
    ['a', 'b', 'c']
    """
    require_count(rows, "rows")
    require_count(levels, "levels")
    require_choice(levels, range(3, 7), "number of levels")
    require_choice(kind, ["nominal", "ordinal"], "kind")
    require_choice(outcome, ["binary", "continuous"], "outcome")
    _require_rate(rate)
    rng = np.random.default_rng(seed)
    shared, link = 0.2, -0.097
    x = np.sqrt(shared) * rng.standard_normal((rows, 1))
    x = x + np.sqrt(1 - shared) * rng.standard_normal((rows, 9))
    slopes = np.resize([0.3, -0.2], 9)
    score = x @ slopes
    spread = np.sqrt(shared * slopes.sum() ** 2 + (1 - shared) * slopes @ slopes)
    latent = link * score / spread + np.sqrt(1 - link**2) * rng.standard_normal(rows)
    codes = np.searchsorted(ndtri(np.arange(1, levels) / levels), latent)
    if kind == "nominal":
        codes = np.r_[1:levels:2, 0:levels:2][codes]
    mean = -2 + score + 0.25 * codes
    if outcome == "binary":
        y = (rng.random(rows) < expit(mean)).astype(int)
    else:
        y = mean + 2 * rng.standard_normal(rows)
    tilt = 0.25 * (x[:, 0] + x[:, 1]) + (0.75 if outcome == "binary" else 0.15) * y
    missing = rng.random(rows) < (rate and _calibrated(tilt, rate))
    names = list("abcdef"[:levels])
    z = pd.Categorical.from_codes(np.where(missing, -1, codes), names, ordered=kind == "ordinal")
    return pd.DataFrame({f"x{j + 1}": x[:, j] for j in range(9)} | {"z": z, "y": y})


def _require_rate(rate: Any) -> None:
    if not isinstance(rate, numbers.Real) or not 0 <= float(rate) < 1:
        raise SpecificationError(f"rate must be at least 0 and under 1, not {rate!r}.")


def _members(
    rng: np.random.Generator, sets: int, cases: Any, controls: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's set and case status, cases first in each set."""
    counts = []
    for name, choices in (("cases", cases), ("controls", controls)):
        for choice in np.atleast_1d(choices).tolist() or [choices]:
            require_count(choice, name)
        counts.append(rng.choice(np.atleast_1d(choices), sets))
    member = np.repeat(np.arange(sets), counts[0] + counts[1])
    return member, np.repeat(np.tile([1, 0], sets), np.column_stack(counts).ravel())


def _draw_xcat(
    rng: np.random.Generator, scat: np.ndarray, scon: np.ndarray, tilt: Any = 0.0
) -> np.ndarray:
    return (rng.random(scat.size) < expit(-2.5 + 0.5 * (scat + scon) + tilt)).astype(float)


def _correlated_pair(rng: np.random.Generator, size: int, correlation: float) -> np.ndarray:
    factor = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    return rng.standard_normal((size, 2)) @ factor.T


def _sample_lognormal_population(
    rng: np.random.Generator, member: np.ndarray, d: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Draw each set's first case from the population, and the rest at its matching values.

    The paper matches within 15,000 people; rejection sampling from the same population matches
    exactly.
    """
    correlation = np.log1p(0.5 / np.e)  # makes the covariance of the exponentials 0.5
    scat, scon = np.zeros(d.size, int), np.zeros(d.size)
    xcat, xcon = np.zeros(d.size), np.zeros((d.size, 2))
    first = np.searchsorted(member, member)
    is_first = first == np.arange(d.size)
    for leading in (True, False):
        rows = np.flatnonzero(is_first == leading)
        while rows.size:
            if leading:
                scat[rows], scon[rows] = rng.integers(2, size=rows.size), rng.normal(size=rows.size)
            else:
                scat[rows], scon[rows] = scat[first[rows]], scon[first[rows]]
            matching = scat[rows] + scon[rows]
            xcat[rows] = _draw_xcat(rng, scat[rows], scon[rows])
            skewed = np.exp(_correlated_pair(rng, rows.size, correlation))
            xcon[rows] = 0.5 * (xcat[rows] + matching)[:, None] + skewed
            risk = -4.68 + 0.25 * matching + 5 / 12 * xcat[rows] + xcon[rows].sum(axis=1) / 3
            rows = rows[(rng.random(rows.size) < expit(risk)) != d[rows]]
    return scat, scon, xcat, xcon


def _calibrated(tilt: np.ndarray, rate: float) -> np.ndarray:
    """Return logistic probabilities in `tilt` whose mean is `rate`."""
    from scipy.optimize import brentq

    return expit(tilt + brentq(lambda offset: expit(tilt + offset).mean() - rate, -50, 50))


def _draw_nominal(
    rng: np.random.Generator, shares: Sequence[float], score: np.ndarray
) -> pd.Categorical:
    """Draw a multinomial logit whose later levels are likelier at a high `score`."""
    utility = np.log(shares) + np.outer(score, np.linspace(-0.5, 0.5, len(shares)))
    codes = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    return pd.Categorical.from_codes(codes, list("abcdef"[: len(shares)]))
