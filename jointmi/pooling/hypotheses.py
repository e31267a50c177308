"""Terms and linear contrasts as users name them, turned into positions and weights."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.formulas.spelling import spelling, split_label, without_coding


def term_positions(named: Any, terms: list[Any]) -> list[int]:
    """Find coefficients by their labels; the name of a factor or spline finds all of its own."""
    names = as_labels(named)
    if not names:
        raise SpecificationError(f"Name at least one term to test, from {listing(terms, 30)}.")
    return sorted({j for name in names for j in _find(name, terms, whole=True)})


def _find(name: Any, terms: list[Any], whole: bool) -> list[int]:
    """Find a term however it is spaced, quoted or ordered; if `whole`, also without its levels."""
    positions = {term: [j] for j, term in enumerate(terms)}
    if isinstance(name, str) and name not in positions:
        wanted, spelled = _spelled(split_label(name.strip())), []
        for j, term in enumerate(terms):
            label = str(term)
            forms = _forms(label, whole)
            # A multinomial label is "level, term", and either part may hold commas of its own.
            tails = [label[comma.end() :] for comma in re.finditer(", ", label)] if whole else []
            if wanted in map(_spelled, forms + [f for tail in tails for f in _forms(tail, whole)]):
                spelled.append(j)
            positions.setdefault(":".join(map("".join, forms[-1])), [])  # to suggest, if none fits
        if spelled and (whole or len(spelled) == 1):
            return spelled
        positions.pop(name, None)
    require_choice(name, positions, "term")
    return positions[name]


def _forms(label: str, whole: bool) -> list[list[tuple[str, str]]]:
    """Return a label's factors with and without ``C()``; if `whole`, also without their levels."""
    parts = split_label(label)
    forms = [parts, [(factor, "") for factor, _ in parts]] if whole else [parts]
    return forms + [[(without_coding(factor), level) for factor, level in f] for f in forms]


def _spelled(parts: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return sorted((spelling(factor), level) for factor, level in parts)


def contrast_weights(contrasts: Any, terms: list[Any]) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """Return the contrasts' labels, their weights by term, and the constants added to them."""
    named = _by_label(contrasts)
    if not named:
        raise SpecificationError("Give at least one contrast.")
    rows = np.array([_one_contrast(contrast, terms) for contrast in named.values()])
    if not np.isfinite(rows).all() or not rows[:, :-1].any(axis=1).all():
        raise SpecificationError("Each contrast needs finite weights, not all of them zero.")
    return list(named), rows[:, :-1], rows[:, -1]


def _by_label(contrasts: Any) -> dict[Any, Any]:
    if isinstance(contrasts, str):
        return {contrasts: contrasts}
    if isinstance(contrasts, pd.DataFrame):
        return dict(contrasts.fillna(0).iterrows())
    keyed = isinstance(contrasts, Mapping | pd.Series)
    entries = dict(contrasts.items() if keyed else enumerate(as_labels(contrasts)))
    if entries and all(np.isscalar(e) and not isinstance(e, str) for e in entries.values()):
        return {"contrast": contrasts}
    return entries if keyed else {e if isinstance(e, str) else j: e for j, e in entries.items()}


def _one_contrast(contrast: Any, terms: list[Any]) -> list[float]:
    """Return a weight for each term, then the constant."""
    if isinstance(contrast, str):
        return _parse(contrast, [str(term) for term in terms])
    if isinstance(contrast, Mapping | pd.Series):
        weights = [0.0] * (len(terms) + 1)
        for term, weight in contrast.items():
            weights[_find(term, terms, whole=False)[0]] += float(weight)
        return weights
    if np.shape(contrast) != (len(terms),):
        raise SpecificationError(
            f"A contrast needs one weight for each of the {len(terms)} terms {listing(terms)}."
        )
    return [*map(float, contrast), 0.0]


def _loosely(term: str) -> str:
    """Return a pattern for a label with any spaces around its punctuation, and either quote."""
    tokens = re.findall(r"[\w.]+(?: +[\w.]+)*|\S", term) or [term]
    return r"\s*".join("['\"]" if token in ("'", '"') else re.escape(token) for token in tokens)


def _parse(text: str, terms: list[str]) -> list[float]:
    from formulaic.utils.constraints import LinearConstraints

    # Labels such as ob[T.Yes] are not names that formulaic can read, so they get plain ones.
    plain = {term: f"term_{j}_" for j, term in enumerate(terms)}
    longest = sorted(terms, key=len, reverse=True)
    labels = "|".join(f"({_loosely(term)})" for term in longest)
    renamed = re.sub(
        rf"(?<![\w.])`?(?:{labels})`?(?![\w.])",
        lambda found: plain.get(found[0]) or plain[longest[(found.lastindex or 1) - 1]],
        text,
    )
    try:
        parsed = LinearConstraints.from_spec(renamed, list(plain.values()))
        (weights,), (value,) = parsed.constraint_matrix, parsed.constraint_values
    except Exception as error:
        raise SpecificationError(
            f"Cannot read the contrast {text!r}. Write one sum of terms and multiples, such as "
            f"'a - 2 * b', from {listing(terms, 30)}."
        ) from error
    return [*weights, -value]
