"""Tables whose blanks are not ordinary missing values."""

import numpy as np
import pandas as pd
from scipy.special import expit

APPLIES = {
    "cigarettes": {"smoker": 1},
    "filter": {"smoker": 1},
    "brand": {"filter": "yes"},
    "pregnant": {"sex": "F"},
}


def stretch(values):
    """Return the (low, high) of whichever of three stretches each value lies in."""
    edges = np.array([-np.inf, -0.5, 1.5, np.inf])
    at = np.searchsorted(edges, values)
    return np.array([edges[at - 1], edges[at]])


def assay(rng, n=300):
    """x is under its batch's limit, over 2.2, or in a tenth of rows simply missing."""
    z, g = rng.standard_normal(n), np.arange(n) // 3
    d = 1 * (np.arange(n) % 3 == 0)
    x = 0.5 * z + 0.5 * d + rng.standard_normal(n)
    limit, lost = np.where(g % 2, -0.6, 0.0), rng.random(n) < 0.1
    data = pd.DataFrame({"g": g, "d": d, "z": z, "y": x + z + rng.standard_normal(n)})
    return data.assign(
        x=np.where(lost | (x < limit) | (x > 2.2), np.nan, x),
        over=np.where(~lost & (x > 2.2), 2.2, np.nan),
        under=np.where(~lost & (x < limit), limit, np.nan),
    )


def survey(rng, n=400, lost=0.2):
    """Return a questionnaire with nested filter questions, and the answers before any were lost.

    Each cell is lost by itself, so an item can be observed where its filter question is not.
    """
    age, sex = rng.standard_normal(n), rng.choice(["F", "M"], n)
    smoker = rng.random(n) < expit(-0.6 + 0.5 * age)
    cigarettes = smoker * np.ceil(np.exp(rng.normal(2 + 0.2 * age, 0.5)))
    tipped = rng.random(n) < 0.6
    whole = pd.DataFrame(
        {
            "age": age,
            "sex": sex,
            "y": 0.05 * cigarettes + 0.5 * smoker + 0.3 * age + rng.standard_normal(n),
            "smoker": 1.0 * smoker,
            "cigarettes": cigarettes,
            "filter": pd.Series(np.where(tipped, "yes", "no")).where(smoker),
            "brand": pd.Series(pd.Categorical(rng.choice(list("ABC"), n))).where(smoker & tipped),
            "pregnant": pd.Series(rng.random(n) < 0.3, dtype="boolean").where(sex == "F"),
        }
    )
    hidden = pd.DataFrame(rng.random(whole.shape) < lost, columns=whole.columns)
    return whole.mask(hidden.assign(age=False, sex=False, y=False)), whole


def assert_skips_hold(frame):
    smokes = frame["smoker"] == 1
    assert frame["smoker"].notna().all()
    assert frame["cigarettes"].notna().all()
    assert ((frame["cigarettes"] != 0) == smokes).all()
    assert (frame["filter"].notna() == smokes).all()
    assert (frame["brand"].notna() == frame["filter"].isin(["yes"])).all()
    assert (frame["pregnant"].notna() == (frame["sex"] == "F")).all()


BANDS = {"pay": ("from", "to")}


def in_bands(rng, n=800, exact=0):
    """Return a full table, and one in which all but some `exact` values of pay are in bands."""
    z = rng.standard_normal(n)
    pay = np.exp(10 + 0.3 * z + 0.6 * rng.standard_normal(n))
    full = pd.DataFrame({"y": np.log(pay) - 0.5 * z + rng.standard_normal(n), "z": z, "pay": pay})
    edges = np.array([0, 12_000, 20_000, 30_000, 50_000, np.nan])
    band = np.searchsorted(edges[1:-1], pay)
    ends = {"from": edges[band], "to": edges[band + 1]}
    return full, full.assign(pay=np.where(np.arange(n) < exact, pay, np.nan), **ends)
