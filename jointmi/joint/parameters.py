"""Naming a joint model's parameters and putting them in the data's units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jointmi.errors import listing
from jointmi.joint.normal_regression import reduced_form
from jointmi.joint.responses import ModelTerm, Problem, Response
from jointmi.sampling.protocol import meaning

_SAMPLE = ("chain", "draw")
_MOST_NAMED = 30


class Parameters(NamedTuple):
    """A joint model's parameters on the standardised scale, each with leading (chain, draw) axes.

    `weights` and `variance` are those of `Equations`, and `cuts` those of `Latents`. `logits` is
    (dummy, term). A part that the model lacks is None.
    """

    weights: np.ndarray
    variance: np.ndarray
    omega: np.ndarray | None = None
    cuts: np.ndarray | None = None
    logits: np.ndarray | None = None
    interactions: np.ndarray | None = None


def label_parameters(
    problem: Problem, parameters: Parameters, interaction_titles: Sequence[str] = ()
) -> xr.Dataset:
    """Build the parameters' part of the trace."""
    coordinates = problem.coordinates
    n_dummies = len(coordinates) - parameters.weights.shape[2]
    dummies, normal = coordinates[:n_dummies], coordinates[n_dummies:]
    coefficients, sigma = reduced_form(parameters.weights, parameters.variance)
    trace = {}
    if parameters.logits is not None and dummies:
        trace["logit"] = _coefficients(parameters.logits, dummies, problem.terms, "level", "term")
    if parameters.interactions is not None and interaction_titles:
        trace["interaction"] = _array(parameters.interactions, levels=interaction_titles)
    if normal:
        regressors = problem.terms + dummies
        trace["coefficient"] = _coefficients(
            coefficients, normal, regressors, "response", "regressor"
        )
        leading = problem.responses[0]
        fixed = len(leading.terms) if problem.coding == "latent" and leading.levels.size else 0
        if fixed < len(normal):
            trace["sigma"] = _covariances(sigma, normal, "sigma_pair", fixed)
    if parameters.omega is not None:
        trace["omega"] = _covariances(parameters.omega, coordinates, "omega_pair")
    if parameters.cuts is not None:
        trace |= _cuts(problem.responses, parameters.cuts)
    if parameters.logits is not None:
        trace |= _log_odds_ratios(problem, parameters.logits, coefficients, sigma)
    meanings = _meanings(problem, dummies, normal)
    variables = {k: ((*_SAMPLE, *one.labels), one.values, meanings[k]) for k, one in trace.items()}
    return xr.Dataset(
        variables, {k: text for one in trace.values() for k, text in one.labels.items()}
    )


def _meanings(
    problem: Problem, dummies: Sequence[ModelTerm], normal: Sequence[ModelTerm]
) -> dict[str, dict[str, str]]:
    """Say what each variable is, and what the part of the model that holds it conditions on."""
    terms = problem.terms[1:]
    has_latents = problem.coding == "latent" and any(r.levels.size for r in problem.responses)
    latents = " A categorical column enters as its latent normals." * has_latents
    intercepts = ["the random intercepts"] * (problem.groups is not None)

    def given(*parts: Sequence[ModelTerm], also: Sequence[str] = intercepts, own: str = "") -> str:
        names = dict.fromkeys(t.column.title if t.column else t.title for p in parts for t in p)
        named = [listing(names, _MOST_NAMED) + own] * bool(names)
        return "; ".join([*named, *also]) or "nothing"

    but = ", apart from the quantity's own columns"
    covariates = [term for term in terms if term.column and term.column.role != "case"]
    return {
        "logit": meaning(
            "The log odds of a level against its column's commonest, per unit of a term, in the "
            "imputation model.",
            given(terms, dummies, own=but),
        ),
        "interaction": meaning(
            "The log-linear interaction between levels of incomplete columns, in the imputation "
            "model.",
            given(terms, dummies, own=but),
        ),
        "coefficient": meaning(
            "The coefficient of a regressor in the imputation model's normal regression of an "
            f"incomplete column, which is not a coefficient of any analysis.{latents}",
            given(terms, dummies, own=but),
        ),
        "sigma": meaning(
            f"The residual variance or covariance of incomplete columns.{latents}",
            given(terms, dummies),
        ),
        "omega": meaning(
            f"The variance or covariance of incomplete columns' random intercepts.{latents}",
            given(terms, dummies, also=[], own=but * bool(dummies)),
        ),
        "cut": meaning(
            "The point on an ordinal column's latent normal at which a level begins; the second "
            "level begins at zero.",
            given(terms),
        ),
        "log_odds_ratio": meaning(
            "The log odds ratio of being a case that the imputation model implies, per unit of an "
            "incomplete column or for a level against its column's first.",
            given(covariates, dummies, normal, also=["the matching"], own=but),
        ),
    }


class _Labelled(NamedTuple):
    values: np.ndarray
    labels: dict[str, list[str]]  # of each dimension after the chain and the draw


def _array(values: np.ndarray, **labels: Any) -> _Labelled:
    return _Labelled(values, {key: list(text) for key, text in labels.items()})


def _columns(terms: Sequence[ModelTerm]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the terms' titles, centres and scales."""
    centres, scales = np.array([(term.centre, term.scale) for term in terms]).T
    return [term.title for term in terms], centres, scales


def _coefficients(
    values: np.ndarray, responses: Sequence[ModelTerm], terms: Sequence[ModelTerm], *dimensions: str
) -> _Labelled:
    titles, centres, scales = _columns(responses)
    term_titles, term_centres, term_scales = _columns(terms)
    slopes = values * scales[:, None] / term_scales
    slopes[..., 0] += centres - np.sum(slopes * term_centres, axis=-1)
    return _array(slopes, **dict(zip(dimensions, (titles, term_titles), strict=True)))


def _covariances(
    values: np.ndarray, terms: Sequence[ModelTerm], dimension: str, fixed: int = 0
) -> _Labelled:
    """Take each distinct element once, leaving out the leading `fixed` rows and columns' block."""
    titles, _, scales = _columns(terms)
    first, second = np.triu_indices(len(terms))
    first, second = first[second >= fixed], second[second >= fixed]
    pairs = [f"{titles[i]}, {titles[j]}" for i, j in zip(first, second, strict=True)]
    return _array(values[..., first, second] * scales[first] * scales[second], **{dimension: pairs})


def _cuts(responses: Sequence[Response], cuts: np.ndarray) -> dict[str, _Labelled]:
    """Name each free cut after the level that begins at it."""
    free = [
        (j, level, title)
        for j, response in enumerate(responses)
        if response.column.kind == "ordinal"
        for level, title in list(enumerate(response.column.level_titles()))[2:]
    ]
    if not free:
        return {}
    rows, levels, titles = map(list, zip(*free, strict=True))
    return {"cut": _array(cuts[..., rows, levels], below=titles)}


def _log_odds_ratios(
    problem: Problem, logits: np.ndarray, coefficients: np.ndarray, sigma: np.ndarray
) -> dict[str, _Labelled]:
    """Return β_con = Σ⁻¹φ and β_cat = λ - γᵀΣ⁻¹φ, each level against its column's first."""
    cases = [(j, t) for j, t in enumerate(problem.terms) if t.column and t.column.role == "case"]
    ratios, titles = [], []
    for j, term in cases:  # one for each subtype
        own, names = _against_controls(problem, j, logits, coefficients, sigma)
        ratios.append(own)
        titles += [f"{name}:{term.title}" if len(cases) > 1 else name for name in names]
    if not cases:
        return {}
    return {"log_odds_ratio": _array(np.concatenate(ratios, axis=-1), covariate=titles)}


def _against_controls(
    problem: Problem, case: int, logits: np.ndarray, coefficients: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    n_terms = len(problem.terms)
    continuous = np.linalg.solve(sigma, coefficients[..., case, None])
    categorical = logits[..., case] - np.sum(coefficients[..., n_terms:] * continuous, axis=-2)
    ratios = np.concatenate([categorical, continuous[..., 0]], axis=-1)
    titles, start = [], 0
    for response in problem.responses:
        own = ratios[..., start : start + len(response.terms)]
        start += len(response.terms)
        if response.levels.size:
            by_code = np.insert(own, 0, 0.0, axis=-1)[..., np.argsort(response.levels)]
            own[...] = by_code[..., 1:] - by_code[..., :1]
            titles += response.column.level_titles()[1:]
        else:
            own /= response.column.scale
            titles.append(response.column.title)
    return ratios, titles
