"""Terms and linear contrasts as users name them, turned into positions and weights."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.rank import independent
from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.formulas.spelling import spelling, split_label, without_coding


class Combinations(NamedTuple):
    """Linear functions of the coefficients. A row of NaN is one that the fit cannot estimate."""

    labels: pd.Index
    weights: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(cls, labels: pd.Index, weights: np.ndarray) -> "Combinations":
        return cls(labels, weights, np.zeros(len(weights)))


def hypothesis(stated: Any, terms: list[Any]) -> Combinations:
    """Return independent combinations that are all zero, given terms, contrasts or both."""
    named, rows = [], []
    numeric = isinstance(stated, pd.Series) and stated.dtype.kind in "iuf"
    keyed = isinstance(stated, Mapping | pd.DataFrame) or (numeric and stated.index.dtype != int)
    entries = list(_by_label(stated).values()) if keyed else list(as_labels(stated))
    if not keyed and _are_weights(entries, terms):
        entries = [entries]
    for entry in entries:
        if _is_contrast(entry, terms):
            rows += _contrasts(entry, terms)
        else:
            named.append(entry)
    chosen = term_positions(named, terms) if named or not rows else []
    every = np.array([*np.eye(len(terms), len(terms) + 1)[chosen], *_checked(rows)])
    kept = independent(every[:, :-1])
    if len(independent(every)) > len(kept):
        raise SpecificationError("These contrasts contradict each other, so they cannot all hold.")
    labels = pd.Index([_written(row, terms) for row in every[kept]])
    return Combinations(labels, every[kept, :-1], every[kept, -1])


def _are_weights(entries: list[Any], terms: list[Any]) -> bool:
    """Say whether numbers are a weight for every term, and not the labels of some."""
    numbers = all(isinstance(entry, Real) for entry in entries)
    return numbers and len(entries) == len(terms) and not set(entries) <= set(terms)


def _is_contrast(entry: Any, terms: list[Any]) -> bool:
    if not isinstance(entry, str):
        return isinstance(entry, Mapping | pd.Series | list | np.ndarray)
    try:
        _find(entry, terms, whole=True)
    except SpecificationError:  # a misspelt term is better served by the error for one
        return bool(set("+-*/=") & set(re.sub(r"\(.*?\)|\[.*?\]", "", entry))) or entry[:1] == "("
    return False


def _written(row: np.ndarray, terms: list[Any]) -> str:
    """Write weights and a constant as an equation."""
    parts = [
        f"{'-' if row[j] < 0 else '+'} {f'{abs(row[j]):g} * ' * int(abs(row[j]) != 1)}{terms[j]}"
        for j in np.flatnonzero(row[:-1])
    ]
    return f"{' '.join(parts).removeprefix('+ ')} = {0 - row[-1]:g}"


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


def contrast_weights(contrasts: Any, terms: list[Any]) -> Combinations:
    """Return the contrasts, each under its label."""
    named = _by_label(contrasts)
    if not named:
        raise SpecificationError("Give at least one contrast.")
    each = [_contrasts(contrast, terms) for contrast in named.values()]
    for contrast, found in zip(named.values(), each, strict=True):
        if len(found) > 1:
            raise _unreadable(contrast, terms)
    rows = np.array(_checked([row for (row,) in each]))
    return Combinations(pd.Index(list(named), name="contrast"), rows[:, :-1], rows[:, -1])


def _checked(rows: list[list[float]]) -> list[list[float]]:
    if not all(np.isfinite(row).all() and any(row[:-1]) for row in rows):
        raise SpecificationError("Each contrast needs finite weights, not all of them zero.")
    return rows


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


def _contrasts(contrast: Any, terms: list[Any]) -> list[list[float]]:
    """Return a weight for each term, then the constant. Only ``a = b = c`` gives several rows."""
    if isinstance(contrast, str):
        return _parse(contrast, [str(term) for term in terms])
    if isinstance(contrast, Mapping | pd.Series):
        weights = [0.0] * (len(terms) + 1)
        for term, weight in contrast.items():
            weights[_find(term, terms, whole=False)[0]] += float(weight)
        return [weights]
    if np.shape(contrast) != (len(terms),):
        raise SpecificationError(
            f"A contrast needs one weight for each of the {len(terms)} terms {listing(terms)}."
        )
    return [[*map(float, contrast), 0.0]]


def _loosely(term: str) -> str:
    """Return a pattern for a label with any spaces around its punctuation, and either quote."""
    tokens = re.findall(r"[\w.]+(?: +[\w.]+)*|\S", term) or [term]
    return r"\s*".join("['\"]" if token in ("'", '"') else re.escape(token) for token in tokens)


def _parse(text: str, terms: list[str]) -> list[list[float]]:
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
    first, *others = re.split("==?", renamed)
    equations = [f"{first} = {other}" for other in others] or [first]
    try:
        parsed = LinearConstraints.from_spec(", ".join(equations), list(plain.values()))
    except Exception as error:
        raise _unreadable(text, terms) from error
    if len(parsed.constraint_values) != len(equations):
        raise _unreadable(text, terms)
    return np.column_stack([parsed.constraint_matrix, -parsed.constraint_values]).tolist()


def _unreadable(text: str, terms: list[Any]) -> SpecificationError:
    return SpecificationError(
        f"Cannot read the contrast {text!r}. Write one sum of terms and multiples, such as "
        f"'a - 2 * b', from {listing(terms, 30)}."
    )
