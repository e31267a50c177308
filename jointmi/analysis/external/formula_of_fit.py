"""Describe the analysis behind a statsmodels or lifelines fit, as a formula in the data's columns.

A term is known by its label where that can be read, and otherwise by its values.
"""

import itertools
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.description import Analysis, grouping_of
from jointmi.analysis.external.faults import classes
from jointmi.formulas.reading import Formula, try_formula
from jointmi.formulas.spelling import quoted, split_label
from jointmi.formulas.untrusted import Untrusted

_FAMILIES = {
    "MixedLM": "mixed",
    "PHReg": "cox",
    "CoxPHFitter": "cox",
    "CoxTimeVaryingFitter": "cox",
    "ConditionalLogit": "clogit",
    "Logit": "logistic",
    "Probit": "probit",
    "Poisson": "poisson",
    "MNLogit": "multinomial",
    "OrderedModel": "ordinal",
    "NegativeBinomial": "negbin",
    "GLS": "linear",
    "WLS": "linear",
}
_LINKS = {
    ("Gaussian", "identity"): "linear",
    ("Binomial", "logit"): "logistic",
    ("Binomial", "probit"): "probit",
    ("Poisson", "log"): "poisson",
}
_MOST_LEVELS = 50
_MOST_MULTIPLIED = 30  # columns, among whose products an unknown term is sought


def describe_fit(result: Any, frame: pd.DataFrame, preferred: Hashable) -> tuple[Analysis, bool]:
    """Describe a fit to `frame`, and say whether every term was understood.

    Of several columns that group the rows alike, `preferred` is taken.
    """
    read = _statsmodels if hasattr(result, "cov_params") else _lifelines
    try:
        return read(result, frame, preferred)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        return Analysis(), False  # a class laid out in some other way can still be pooled


class _Reader:
    """Gathers terms, given the frame's rows in the order in which the model holds them."""

    def __init__(self, frame: pd.DataFrame, rows: pd.DataFrame | None) -> None:
        self.labels = list(frame.columns)
        self.rows = frame.iloc[:, :0] if rows is None else rows
        self.terms: list[str] = []
        self.recoded: set[str] = set()
        self.whole = True

    @cached_property
    def numbers(self) -> dict[Hashable, np.ndarray]:
        return {
            label: column.to_numpy(dtype=float, na_value=np.nan)
            for label, column in self.rows.items()
            if column.dtype.kind in "biuf"
        }

    def read(self, text: str) -> Formula | None:
        """Read a formula made of labels and levels, which may come from a saved file."""
        return try_formula(Untrusted(text), self.labels)

    def by_label(self, label: str) -> str | None:
        if label in map(str, self.labels):
            return quoted(label)
        names = set(map(str, self.labels))
        term = ":".join(quoted(f) if f in names else f for f, _ in split_label(label))
        formula = self.read(f"{quoted(self.labels[0])} ~ {term}")
        return term if formula is not None and formula.predictor_columns else None

    def by_values(self, values: np.ndarray) -> str | None:
        """Find a column, an indicator or a product that equals some values; or a rescaling."""
        for term, candidate in self._candidates(values):
            if _alike(candidate[:20], values[:20]) and _alike(candidate, values):
                return term
        ranks = _ranks(values)
        for label, column in self.rows.items():
            if column.dtype.kind in "biuf" or column.dtype == "category":
                own = _ranks(column)
                if np.array_equal(own, ranks) or np.array_equal(own.max() - own, ranks):
                    self.recoded.add(str(label))
                    return quoted(label)
        return None

    def _candidates(self, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        yield from ((quoted(label), column) for label, column in self.numbers.items())
        if np.isin(values, [0, 1]).all() and values.any():
            for label, column in self.rows.items():
                (level,) = column.iloc[[values.argmax()]].tolist()
                if isinstance(level, str | int | float) and column.nunique() <= _MOST_LEVELS:
                    same = (column == level).to_numpy(dtype=float, na_value=np.nan)
                    yield f"I({quoted(label)} == {level!r})", same
        few = list(self.numbers)[:_MOST_MULTIPLIED]
        for a, b in itertools.combinations_with_replacement(few, 2):
            term = f"I({quoted(a)} ** 2)" if a == b else f"{quoted(a)}:{quoted(b)}"
            yield term, self.numbers[a] * self.numbers[b]

    def add(self, label: str, found: str | None) -> None:
        """Add a term or, if it was not found, the columns that its label mentions."""
        if found is not None:
            self.terms.append(found)
            return
        self.whole = False
        words = re.findall(r"\w+", ":".join(factor for factor, _ in split_label(label)))
        mentioned = [name for name in map(str, self.labels) if name in words]
        self.terms += map(quoted, mentioned)
        self.recoded.update(mentioned)

    def grouping_column(self, groups: Any, preferred: Hashable) -> Hashable:
        if np.ndim(groups) == 2:  # two-way clustering
            groups = np.asarray(groups)[:, 0]
        codes = pd.factorize(np.asarray(groups))[0]
        for label in self.ordered(preferred):
            if np.array_equal(pd.factorize(self.rows[label])[0], codes):
                return label
        return None

    def ordered(self, preferred: Hashable) -> list[Hashable]:
        return sorted(self.rows.columns, key=lambda label: label != preferred)

    def describe(
        self, outcome: str | None, family: str | None, clustered: bool, groups: Hashable, also: Any
    ) -> tuple[Analysis, bool]:
        right = " + ".join(dict.fromkeys(self.terms)) or "1"
        formula = None if outcome is None else self.read(f"{outcome} ~ {right}")
        reads = tuple(str(label) for label in also if label is not None and label in self.labels)
        if formula is None and (terms := self.read(f"{quoted(self.labels[0])} ~ {right}")):
            reads += terms.predictor_columns
        grouping = grouping_of(family, clustered)
        analysis = Analysis(formula, family, grouping, groups, reads, frozenset(self.recoded))
        return analysis, self.whole and formula is not None


def _statsmodels(result: Any, frame: pd.DataFrame, preferred: Hashable) -> tuple[Analysis, bool]:
    model, family = result.model, _family(result.model)
    reader = _Reader(frame, _fitted_rows(model, frame))
    written = getattr(model, "formula", None)
    given = getattr(model.data, "frame", None)
    if isinstance(given, pd.DataFrame):
        reader.recoded |= _changed(given, frame)
    # Without labels statsmodels makes up x1, x2 and y, which the data may use for other columns.
    labelled = isinstance(model.data.orig_exog, pd.DataFrame | pd.Series)
    x = np.empty((0, 0)) if model.exog is None else np.asarray(model.exog, dtype=float)
    for name, values in zip(map(str, model.exog_names or ()), x.T, strict=False):
        if np.ptp(values) > 0:
            found = reader.by_label(name) if written is not None else None
            found = found or reader.by_values(values)
            if found is None and labelled and (found := reader.by_label(name)):
                reader.recoded.add(name)
            reader.add(name if labelled else "", found)
    outcome = None
    if isinstance(written, str):
        outcome = reader.by_label(written.partition("~")[0].strip())
    if outcome is None and np.ndim(model.endog) == 1:
        outcome = reader.by_values(np.asarray(model.endog, dtype=float))
    if outcome is None and isinstance(model.data.orig_endog, pd.Series):
        outcome = reader.by_label(str(model.data.orig_endog.name))
        reader.recoded.add(str(model.data.orig_endog.name))
    if family == "cox":
        outcome = _survival(model, reader, outcome)
    groups = getattr(model, "groups", None)
    if getattr(result, "cov_type", None) == "cluster" and groups is None:
        groups = result.cov_kwds.get("groups")
    if family == "clogit":
        label = _sets(model, reader, preferred)
    else:
        label = None if groups is None else reader.grouping_column(groups, preferred)
    strata = getattr(model, "strata", None)
    also = [] if strata is None else [reader.grouping_column(strata, preferred)]
    analysis, whole = reader.describe(outcome, family, groups is not None, label, also)
    return _with_subset(analysis, frame, reader.rows), whole


def _with_subset(analysis: Analysis, frame: pd.DataFrame, rows: pd.DataFrame) -> Analysis:
    """Add the column whose levels are just the rows that were fitted, if there is one."""
    chosen = frame.index.isin(rows.index)
    for label, column in frame.items() if not chosen.all() else ():
        codes, levels = pd.factorize(column)
        if len(levels) <= _MOST_LEVELS and np.array_equal(np.isin(codes, codes[chosen]), chosen):
            return replace(analysis, subset=(str(label),), chosen=chosen)
    return analysis


def _lifelines(result: Any, frame: pd.DataFrame, preferred: Hashable) -> tuple[Analysis, bool]:
    reader = _Reader(frame, None)
    for name in map(str, result.params_.index.get_level_values(-1)):
        if name != "Intercept":
            reader.add(name, reader.by_label(name))
            reader.recoded.add(name)  # a plain label means that a number was fitted

    def column(*roles: str) -> Hashable:
        return next((v for role in roles if (v := getattr(result, role, None)) is not None), None)

    entry, end = column("entry_col", "start_col"), column("duration_col", "stop_col")
    event, groups, strata = column("event_col"), column("cluster_col"), column("strata")
    parts = [quoted(label) for label in (entry, end) if label is not None]
    parts.append(f"np.isfinite({parts[-1]})" if event is None else quoted(event))
    also = [entry, end, event, *(strata if isinstance(strata, list | tuple) else [strata])]
    known = groups if groups in reader.labels else None
    outcome = f"Surv({', '.join(parts)})"
    return reader.describe(outcome, _family(result), groups is not None, known, also)


def _family(model: Any) -> str | None:
    if (family := getattr(model, "family", None)) is not None and hasattr(family, "link"):
        return _LINKS.get((type(family).__name__, type(family.link).__name__.lower()))
    return next((name for kind, name in _FAMILIES.items() if kind in classes(model)), None)


def _fitted_rows(model: Any, frame: pd.DataFrame) -> pd.DataFrame | None:
    """Return the rows that were fitted, in the model's order, if they can be told."""
    index = getattr(model.data, "row_labels", None)
    if index is not None and frame.index.is_unique and pd.Index(index).isin(frame.index).all():
        return frame.loc[index]
    return frame if len(model.endog) == len(frame) else None


def _changed(given: pd.DataFrame, frame: pd.DataFrame) -> set[str]:
    """Return the columns that a function replaced, with values that the frame does not hold."""
    shared = [label for label in frame.columns if label in given.columns]
    return {str(k) for k in shared if not given[k].astype(object).isin(frame[k].unique()).all()}


def _survival(model: Any, reader: _Reader, end: str | None) -> str | None:
    status = np.asarray(model.status, dtype=float)
    event = reader.by_values(status) or (f"np.isfinite({end})" if status.all() else None)
    parts = [end, event]
    if model.entry is not None and np.ptp(model.entry) > 0:
        parts.insert(0, reader.by_values(np.asarray(model.entry, dtype=float)))
    return None if None in parts else f"Surv({', '.join(map(str, parts))})"


def _sets(model: Any, reader: _Reader, preferred: Hashable) -> Hashable:
    """Find the column that splits the rows as a conditional model did, which keeps only pieces."""
    y, pieces = np.asarray(model.endog, dtype=float), np.concatenate(model._exog_grp)
    for label in reader.ordered(preferred):
        codes = pd.factorize(reader.rows[label], use_na_sentinel=False)[0]
        sizes, cases = np.bincount(codes), np.bincount(codes, y)
        informative = (cases > 0) & (cases < sizes)
        if np.array_equal(sizes[informative], model._groupsize):
            order = np.argsort(codes, kind="stable")
            if np.array_equal(model.exog[order[informative[codes[order]]]], pieces):
                return label
    return None


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0)


def _ranks(values: Any) -> np.ndarray:
    return pd.factorize(values, sort=True)[0]
