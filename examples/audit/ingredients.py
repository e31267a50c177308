"""Numbered studies with missing values, each a random choice of everyday ingredients.

A number fixes the ingredients and the true coefficients; `study(number, rng)` then samples one
data set. `exposure` and `confounder` are incomplete, and `age` and `female` are complete. Values
are missing at random, and the analysis is valid for the full data.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit, ndtr

import jointmi as jm

ROWS = 2500


class Ingredients(NamedTuple):
    outcome: str
    exposure: str
    confounder: str
    dependence: str
    terms: str
    auxiliary: tuple[str, ...]
    missing: str


class Study(NamedTuple):
    full: pd.DataFrame
    incomplete: pd.DataFrame
    formula: str
    family: str
    design: jm.Matched | jm.Clustered | None
    options: dict[str, Any]  # for `jm.fit`
    planted: dict[str, float]  # the true coefficient of each term in an incomplete covariate


def z_score(values):
    values = np.asarray(values, float)
    return (values - values.mean()) / values.std()


def noise(like, rng):
    return rng.standard_normal(len(like))


# Covariates. Each shape is made from a score that is roughly standard normal.


def occupation(score, rng):
    appeal = np.outer(score, [0, 0.9, -0.7]) + rng.gumbel(size=(len(score), 3))
    return np.array(["clerical", "manual", "professional"])[appeal.argmax(axis=1)]


SHAPES = {
    "bimodal": lambda score, rng: 20 + 9 * (score > 0.3) + score + 1.5 * noise(score, rng),
    "heavy_tailed": lambda score, rng: 40 + 4 * np.sinh(0.75 * score),
    "left_skewed": lambda score, rng: 100 - 8 * np.exp(-0.5 * score),
    "uniform": lambda score, rng: 10 * ndtr(score),
    "fives": lambda score, rng: 5 * np.round(26 + 3 * score),
    "top_coded": lambda score, rng: np.minimum(35 + 8 * score, 42),
    "rare_binary": lambda score, rng: (score > 1.3).astype(float),
    "text": occupation,
}
LONG_TAILED = {"heavy_tailed", "left_skewed"}
LEVELS = {"rare_binary", "text"}

# What the exposure's score follows, given standardised age, sex as ±1, the confounder's score and
# noise. The analysis names none of this.
DEPENDENCE = {
    "straight": lambda age, sex, other, e: 0.35 * age + 0.2 * sex + 0.35 * other + e,
    "peak_in_midlife": lambda age, sex, other, e: -0.9 * abs(age) + 0.35 * other + e,
    "step_at_retirement": lambda age, sex, other, e: 1.0 * (age > 0.58) + 0.35 * other + e,
    "age_by_sex": lambda age, sex, other, e: (0.2 + 0.45 * sex) * age + 0.35 * other + e,
    "spread_by_sex": lambda age, sex, other, e: 0.3 * (age + other) + (1 + 0.35 * sex) * e,
    "bent_in_confounder": lambda age, sex, other, e: 0.3 * age + 0.9 * other.clip(min=0) + e,
}


def sample_people(chosen, rng, size, group):
    """Return covariates, and the unrecorded `score`. Each `group` shares some of its exposure."""
    age = rng.uniform(35, 80, size)
    female = rng.integers(2, size=size)
    shared = np.zeros(size)
    if group is not None:
        shared = 0.5 * rng.standard_normal(size)[group]
    if chosen.outcome == "matched_1_to_4":
        age = age[group]
    older, sex = z_score(age), 2 * female - 1
    other = z_score(0.3 * older - 0.2 * sex + noise(age, rng))
    score = z_score(DEPENDENCE[chosen.dependence](older, sex, other, noise(age, rng)) + shared)
    return pd.DataFrame(
        {
            "exposure": SHAPES[chosen.exposure](score.clip(-3.5, 3.5), rng),
            "confounder": SHAPES[chosen.confounder](other.clip(-3.5, 3.5), rng),
            "age": age.round(),
            "female": female,
            "score": score,
        }
    )


# Terms. Each function takes a column of a large pilot sample, and returns its part of the formula
# and, by the name of each coefficient, a `Term`.


class Term(NamedTuple):
    values: Any  # a function of the table
    coefficient: float


def straight(pilot, effect=0.55):
    name = pilot.name
    if not pd.api.types.is_numeric_dtype(pilot):
        return name, {
            f"{name}[T.manual]": Term(lambda t: t[name] == "manual", 1.5 * effect),
            f"{name}[T.professional]": Term(lambda t: t[name] == "professional", -1.5 * effect),
        }
    return name, {name: Term(lambda t: t[name], effect / max(pilot.std(), 0.45))}


def centred(pilot, effect):
    if pilot.nunique() == 2:
        return straight(pilot, effect)
    centre = round(pilot.mean())
    text = f"I({pilot.name} - {centre})"
    return text, {text: Term(lambda t: t[pilot.name] - centre, effect / pilot.std())}


def threshold(pilot):
    cut = round(pilot.quantile(0.65))
    text = f"I(exposure >= {cut})"
    return text, {text: Term(lambda t: t.exposure >= cut, 1.0)}


def linear_spline(pilot):
    knot = round(pilot.median())
    hinge = f"np.maximum(exposure - {knot}, 0)"
    return f"exposure + {hinge}", {
        "exposure": Term(lambda t: t.exposure, -0.5 / pilot.std()),
        hinge: Term(lambda t: np.maximum(t.exposure - knot, 0), 1.1 / pilot.std()),
    }


def natural_spline(pilot):
    """Fix the knots, so that coefficients compare: each is a knot's height above the first's."""
    low, middle, high = knots = [round(knot) for knot in pilot.quantile([0.1, 0.5, 0.9])]
    text = (
        f"cr(exposure, knots=[{middle}], lower_bound={low}, upper_bound={high}, "
        "constraints=[[1, 0, 0]])"
    )

    def basis(heights):
        curve = CubicSpline(knots, heights, bc_type="natural")

        def values(table):
            inside = table.exposure.clip(low, high)
            return curve(inside) + curve(inside, 1) * (table.exposure - inside)

        return values

    return text, {
        f"{text}[1]": Term(basis([0, 1, 0]), 1.1),
        f"{text}[2]": Term(basis([0, 0, 1]), 1.4),
    }


CURVES = {
    "straight": straight,
    "threshold": threshold,
    "linear_spline": linear_spline,
    "natural_spline": natural_spline,
}


def terms_of(kind, pilot):
    if kind != "product":
        left, first = CURVES[kind](pilot.exposure)
        right, second = straight(pilot.confounder, 0.45)
        return f"{left} + {right}", first | second
    (left, first), (right, second) = centred(pilot.exposure, 0.5), centred(pilot.confounder, 0.45)
    a, b = first[left], second[right]
    both = Term(lambda t: a.values(t) * b.values(t), -1.3 * a.coefficient * b.coefficient)
    return f"{left} * {right}", first | second | {f"{left}:{right}": both}


def linear_predictor(terms, table):
    parts = (term.coefficient * np.asarray(term.values(table), float) for term in terms.values())
    return sum(parts) + 0.02 * table.age.to_numpy() - 0.3 * table.female.to_numpy()


# Outcomes. Each function takes the people, their centred linear predictor `risk`, and a uniform
# `rank` that rises with the outcome. It returns the outcome's columns, of which the first is `y`.


def measurement(error):
    return lambda people, risk, rank, rng: {"y": 200 + risk + 10 * error(people, rank)}


def binary(people, risk, rank, rng):
    return {"y": (risk + logit(rank) > 1.5).astype(int)}


def clustered_binary(people, risk, rank, rng):
    return binary(people, risk + 0.7 + 0.8 * noise(risk, rng)[people.practice], rank, rng)


def linear_probability(people, risk, rank, rng):
    return {"y": (rank > 0.5 - risk).astype(int)}


def ordinal(people, risk, rank, rng):
    codes = np.searchsorted([-0.7, 0.8, 2.2], risk + logit(rank))
    levels = ["absent", "mild", "moderate", "severe"]
    return {"y": pd.Categorical.from_codes(codes, levels, ordered=True)}


def zero_inflated(people, risk, rank, rng):
    years = rng.uniform(0.5, 3, len(risk)).round(2)
    at_risk = np.maximum((rank - 0.3) / 0.7, 1e-12)
    return {"y": stats.poisson.ppf(at_risk, 1.3 * years * np.exp(risk)).astype(int), "years": years}


def event_time(risk, rank, shape=1.3):
    return 9 * (-np.log(rank) * np.exp(-risk)) ** (1 / shape)


def followed(time, end):
    return {"y": (time <= end).astype(int), "years": np.minimum(time, end)}


def person_years(people, risk, rank, rng):
    return followed(event_time(risk, rank, shape=1), rng.uniform(3, 7, len(risk)))


def weibull_strata(people, risk, rank, rng):
    centre = rng.integers(3, size=len(risk))
    time = event_time(risk + 0.4 * (centre - 1), rank, np.array([0.7, 1.2, 2.0])[centre])
    names = np.array(["Leeds", "Lund", "Lyon"])
    return followed(time, rng.uniform(4, 10, len(risk))) | {"centre": names[centre]}


def half_years(people, risk, rank, rng):
    """Efron's treatment of these ties is approximate, so the planted values are too."""
    return followed(np.ceil(2 * event_time(risk, rank)) / 2, rng.integers(6, 17, len(risk)) / 2)


def dropout(column):
    def outcome(people, risk, rank, rng):
        leaves = rng.exponential(10 * np.exp(-0.6 * prominence(people[column])))
        return followed(event_time(risk, rank), np.minimum(leaves, 10))

    return outcome


def competing_risks(people, risk, rank, rng):
    other_risk = 0.5 * z_score(people.age) - 0.4 * prominence(people.exposure) - 0.4
    times = [
        rng.uniform(5, 10, len(risk)),
        event_time(risk, rank),
        event_time(other_risk, rng.random(len(risk))),
    ]
    return {"y": np.argmin(times, axis=0), "years": np.min(times, axis=0)}


def first_to_fall_ill(people, risk, rank, rng):
    time = pd.Series(event_time(risk, rank))
    return {"y": (time == time.groupby(people["set"]).transform("min")).astype(int)}


def prominence(column):
    """Return a covariate as a number with unit variance, limited to ±2."""
    numeric = pd.api.types.is_numeric_dtype(column)
    return z_score(column if numeric else column == "manual").clip(-2, 2)


class Outcome(NamedTuple):
    draw: Any
    family: str
    scale: float = 1.0  # of the linear predictor
    formula: str = "y ~ {}"
    cov_type: str | None = None


SURVIVAL = "Surv(years, y) ~ {}"
RATE = "y ~ {} + offset(log(years))"
OUTCOMES = {
    "skewed_errors": Outcome(
        measurement(lambda people, rank: stats.gamma.ppf(rank, 2) / 1.4), "linear", 10
    ),
    "heavy_errors": Outcome(
        measurement(lambda people, rank: stats.t.ppf(rank, 4) / 1.4), "linear", 10
    ),
    "spread_by_sex": Outcome(
        measurement(lambda people, rank: stats.norm.ppf(rank) * (1.4 - 0.8 * people.female)),
        "linear",
        10,
        cov_type="HC3",
    ),
    "spread_by_exposure": Outcome(
        measurement(
            lambda people, rank: (
                stats.norm.ppf(rank) * (0.8 + 0.6 * (prominence(people.exposure) > 0))
            )
        ),
        "linear",
        10,
        cov_type="HC3",
    ),
    "linear_probability": Outcome(linear_probability, "linear", cov_type="HC1"),
    "binary": Outcome(binary, "logistic"),
    "clustered_binary": Outcome(clustered_binary, "logistic", formula="y ~ {} + (1 | practice)"),
    "matched_1_to_4": Outcome(first_to_fall_ill, "clogit"),
    "ordinal": Outcome(ordinal, "ordinal"),
    "zero_inflated": Outcome(zero_inflated, "poisson", 0.6, RATE, "HC0"),
    "person_years": Outcome(person_years, "poisson", formula=RATE),
    "weibull_strata": Outcome(weibull_strata, "cox", formula=SURVIVAL + " + strata(centre)"),
    "half_years": Outcome(half_years, "cox", formula=SURVIVAL),
    "dropout_by_age": Outcome(dropout("age"), "cox", formula=SURVIVAL),
    "dropout_by_exposure": Outcome(dropout("exposure"), "cox", formula=SURVIVAL),
    "competing_risks": Outcome(competing_risks, "cox", formula="Surv(years, y == 1) ~ {}"),
}
MEASURED = {"skewed_errors", "heavy_errors", "spread_by_sex", "spread_by_exposure"}


def severity(table, chosen):
    """Return the outcome as a number with unit variance."""
    if chosen.outcome == "ordinal":
        return z_score(table.y.cat.codes)
    if chosen.outcome == "zero_inflated":
        return z_score(np.log1p(table.y))
    return z_score(table.y if chosen.outcome in MEASURED else table.y == 1)


# Auxiliary columns. Besides the recorded columns, each may read the exposure's `score`, the
# outcome's `severity`, and `pathway`, which is a part of the outcome's own noise.


def misclassified(labels, levels, rng):
    return np.where(rng.random(len(labels)) < 0.2, rng.choice(levels, len(labels)), labels)


def categorical_proxy(t, rng):
    levels = np.array(["rarely", "weekly", "daily"])
    return misclassified(levels[np.searchsorted([-0.5, 0.7], t.score)], levels, rng)


def region(t, rng):
    places = np.array(["coast", "hills", "plain", "city", "islands"])
    return places[np.searchsorted([-1, -0.3, 0.4, 1.4], 0.4 * t.score + noise(t, rng))]


def visit_date(t, rng):
    days = 1500 * ndtr(0.25 * t.score + noise(t, rng))
    return pd.Timestamp("2014-01-01") + pd.to_timedelta(days.round(), unit="D")


AUXILIARY = {
    "skewed_proxy": lambda t, rng: np.exp(0.7 * t.score + 0.5 * noise(t, rng)),
    "binary_proxy": lambda t, rng: misclassified(prominence(t.exposure) > 0, [False, True], rng),
    "categorical_proxy": categorical_proxy,
    "incomplete_proxy": lambda t, rng: 12 + 2 * prominence(t.exposure) + 1.5 * noise(t, rng),
    "mediator": lambda t, rng: 5 + 0.6 * prominence(t.exposure) + t.pathway,
    "collider": lambda t, rng: 0.6 * prominence(t.exposure) + 0.7 * t.severity + noise(t, rng),
    "skewed_consequence": lambda t, rng: rng.gamma(2, 400 * np.exp(0.6 * t.severity.clip(-3, 3))),
    "binary_consequence": lambda t, rng: rng.binomial(1, expit(1.5 * t.severity - 0.8)),
    "dichotomised_outcome": lambda t, rng: (t.severity > 0.5).astype(int),
    "logged_outcome": lambda t, rng: np.log1p(t.y.clip(lower=0)),
    "date": visit_date,
    "region": region,
    "noise": noise,
}
# The outcomes that have such a copy.
COPIES = {
    "dichotomised_outcome": {*MEASURED, "zero_inflated", "ordinal"},
    "logged_outcome": {*MEASURED, "zero_inflated"},
}

MISSING = ["by_outcome", "by_outcome_and_sex", "by_age", "by_auxiliary", "together", "outcome_too"]


def tendency(column):
    """Return any complete column as a number with unit variance."""
    return z_score(column.rank())


def mask(full, chosen, rng):
    """Blank about 35% of the exposure and 20% of the confounder, by columns that stay complete."""

    def lost(share, driver):
        return rng.random(len(full)) < expit(logit(share) + 0.7 * driver)

    older, worse = z_score(full.age), severity(full, chosen).clip(-2.5, 2.5)
    if chosen.missing == "by_auxiliary":
        driver = tendency(full[complete_auxiliary(chosen.auxiliary)[0]])
    elif chosen.missing == "by_outcome_and_sex":
        driver = worse * (1.5 * full.female - 0.25)
    else:
        driver = older if chosen.missing in ("by_age", "outcome_too") else -worse
    blanks = {"exposure": lost(0.33, driver), "confounder": lost(0.18, -driver)}
    if chosen.missing == "together":
        blanks["confounder"] = blanks["exposure"]
    if chosen.missing == "outcome_too":
        copies = [name for name in chosen.auxiliary if name in COPIES]
        blanks |= dict.fromkeys(["y", *copies], lost(0.14, older))
    if "incomplete_proxy" in chosen.auxiliary:
        blanks["incomplete_proxy"] = lost(0.3, -0.5 * older)
    return full.assign(**{name: full[name].mask(rows) for name, rows in blanks.items()})


def complete_auxiliary(names):
    return [name for name in names if name != "incomplete_proxy"]


@cache
def ingredients(number):
    """Choose each ingredient from those that make sense with the ones before it."""
    rng = np.random.default_rng([number, 0])

    def choose(options, barred=()):
        allowed = [option for option in options if option not in barred]
        return allowed[rng.integers(len(allowed))]

    outcome = choose(OUTCOMES)
    # A long tail would take a linear probability outside 0 to 1, or make a product explode.
    unbounded = LONG_TAILED if outcome == "linear_probability" else ()
    exposure, confounder = choose(SHAPES, unbounded), choose(SHAPES, unbounded)
    barred = set(CURVES) - {"straight"} if exposure in LEVELS else set()
    pair = {exposure, confounder}
    if "text" in pair or pair <= LONG_TAILED or pair == {"rare_binary"} or unbounded:
        barred.add("product")
    terms = choose(["straight"] * 3 + [*CURVES, "product", "product"], barred)

    auxiliary = [name for name, outcomes in COPIES.items() if outcome not in outcomes]
    unsuited = len(auxiliary)
    for _ in range(choose([0, 1, 1, 2, 2])):
        auxiliary.append(choose(AUXILIARY, auxiliary))
    auxiliary = tuple(auxiliary[unsuited:])

    barred = set() if complete_auxiliary(auxiliary) else {"by_auxiliary"}
    if OUTCOMES[outcome].family in ("cox", "clogit") or outcome == "person_years":
        barred.add("outcome_too")
    missing = choose(MISSING, barred)
    return Ingredients(outcome, exposure, confounder, choose(DEPENDENCE), terms, auxiliary, missing)


@cache
def truth(number):
    """Return the formula's terms, as text and by name, and the linear predictor's centre and scale.

    They come from a pilot sample, so that they are the same in every data set of a study.
    """
    chosen = ingredients(number)
    pilot = sample_cohort(chosen, np.random.default_rng([number, 1]), 20_000)
    text, terms = terms_of(chosen.terms, pilot)
    risk = linear_predictor(terms, pilot)
    if chosen.outcome == "linear_probability":
        return text, terms, (risk.min() + risk.max()) / 2, 0.94 / np.ptp(risk)
    return text, terms, risk.mean(), OUTCOMES[chosen.outcome].scale


RISK_SET, MATCHED_SET, PRACTICE = 60, 5, 25  # people in each
GROUPS = {"matched_1_to_4": ("set", RISK_SET), "clustered_binary": ("practice", PRACTICE)}


def sample_cohort(chosen, rng, size):
    if chosen.outcome not in GROUPS:
        return sample_people(chosen, rng, size, None)
    name, members = GROUPS[chosen.outcome]
    group = np.arange(size) // members
    return sample_people(chosen, rng, size, group).assign(**{name: group})


def study(number, rng, rows=ROWS):
    """Sample one data set of a numbered study."""
    chosen = ingredients(number)
    outcome = OUTCOMES[chosen.outcome]
    matched = outcome.family == "clogit"
    text, terms, centre, scale = truth(number)

    table = sample_cohort(chosen, rng, rows // MATCHED_SET * RISK_SET if matched else rows)
    risk = scale * (linear_predictor(terms, table) - centre)
    # The rank is uniform whatever the covariates, so a mediator leaves the analysis true.
    pathway = noise(table, rng)
    rank = ndtr(0.6 * pathway + 0.8 * noise(table, rng))
    table = table.assign(pathway=pathway, **outcome.draw(table, risk, rank, rng))
    if matched:
        cases_first = table.sort_values(["set", "y"], ascending=[True, False])
        table = cases_first.groupby("set").head(MATCHED_SET).reset_index(drop=True)
    table["severity"] = severity(table, chosen)
    for name in chosen.auxiliary:
        table[name] = AUXILIARY[name](table, rng)
    full = table.drop(columns=["score", "pathway", "severity"])

    design, options = None, {"cov_type": outcome.cov_type}
    if matched:
        design, options = jm.Matched("set", case="y", on="age"), {"groups": "set"}
    elif "practice" in full:
        design = jm.Clustered("practice")
    formula = outcome.formula.format(text + (" + female" if matched else " + age + female"))
    planted = {name: float(scale * term.coefficient) for name, term in terms.items()}
    return Study(full, mask(full, chosen, rng), formula, outcome.family, design, options, planted)
