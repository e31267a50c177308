"""The m sets of estimates that pooling takes, checked and aligned by label."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.analysis.provenance import Judgement, Provenance
from jointmi.data.storage import dump_value, load_value
from jointmi.errors import DataError, listing
from jointmi.notes import Note, as_note, dump_note


class Estimate(NamedTuple):
    """One data set's estimates."""

    terms: list[Any]
    values: np.ndarray
    spread: np.ndarray | None  # a covariance matrix, variances alone, or neither
    df: float = np.inf
    df_origin: str = "none known"
    term_df: np.ndarray | None = None  # where terms differ in it; `df` is then the least
    unestimated: tuple[Any, ...] = ()  # terms whose values are arbitrary
    diverging: tuple[Any, ...] = ()  # terms whose estimates run off to infinity


@dataclass
class Estimates:
    """Every data set's estimates, and what must be said beside them."""

    terms: list[Any]
    values: np.ndarray  # (m, term)
    spread: np.ndarray | None  # (m, term, term), (m, term), or nothing
    df_complete: float = np.inf
    df_origin: str = "none known"
    title: str = ""
    ratio: str | None = None
    notes: list[Note] = field(default_factory=list)
    intercepts: Sequence[str] = ("Intercept",)  # the terms that are no effect of anything
    components: pd.DataFrame | None = None  # each fit's variances, by name
    term_df: np.ndarray | None = None  # where terms differ in it; `df_complete` is then the least
    provenance: Provenance | None = None

    def df_of(self, used: np.ndarray) -> np.ndarray:
        """Return the complete-data df of quantities: the least among the terms that each uses."""
        if self.term_df is None:
            return np.full(len(used), float(self.df_complete))
        return np.where(used, self.term_df, self.term_df.max()).min(axis=1)

    def without_intercepts(self, terms: Sequence[Any]) -> list[Any]:
        """Return the terms that are worth drawing: all but the intercepts, if any others exist."""
        return [term for term in terms if term not in self.intercepts] or list(terms)

    def square_spread(self) -> None:
        """Turn standard errors into variances, keeping a negative sign so that it is refused."""
        if self.spread is not None:
            self.spread = self.spread * np.abs(self.spread)

    @property
    def cautions(self) -> list[Note]:
        """The warnings that pooling gives, since they concern the pooled numbers themselves."""
        return [note for note in self.notes if note.code in ("baseline", "separation")]

    @property
    def variances(self) -> np.ndarray | None:
        if self.spread is None or self.spread.ndim == 2:
            return self.spread
        return self.spread.diagonal(axis1=1, axis2=2)

    def require_valid(self) -> None:
        """Refuse estimates that are not finite and variances that are not variances."""
        self._refuse(~np.isfinite(self.values), "The estimate", "is not finite")
        if self.spread is not None and self.variances is not None:
            self._refuse(self.variances < 0, "The variance", "is negative")
            broken = ~np.isfinite(self.spread).reshape(*self.values.shape, -1).all(axis=2)
            self._refuse(broken, "The variance or covariance", "is not finite")

    def _refuse(self, bad: np.ndarray, subject: str, fault: str) -> None:
        if bad.any():
            terms = [self.terms[j] for j in np.flatnonzero(bad.any(axis=0))]
            raise DataError(
                f"{subject} of {listing(terms)} {fault} in imputations "
                f"{listing(np.flatnonzero(bad.any(axis=1)))} (counted from 0). Mend those fits: "
                "leaving them out would bias the result."
            )

    def to_dataset(self, shape: tuple[int, int]) -> xr.Dataset:
        """Lay the estimates out by chain and draw."""

        def by_chain(array: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
            return ("chain", "draw", *dims), array.reshape(*shape, *array.shape[1:]).copy()

        variables = {"estimate": by_chain(self.values, "term")}
        coords = {"chain": range(shape[0]), "draw": range(shape[1]), "term": self.terms}
        if self.spread is not None and self.spread.ndim == 3:
            variables["covariance"] = by_chain(self.spread, "term", "term2")
            coords["term2"] = self.terms
        elif self.spread is not None:
            variables["variance"] = by_chain(self.spread, "term")
        if self.components is not None:
            variables["variance_component"] = by_chain(self.components.to_numpy(), "component")
            coords["component"] = list(self.components)
        if self.term_df is not None:
            variables["term_df"] = ("term",), self.term_df.copy()
        description = {name: getattr(self, name) for name in _DESCRIPTION}
        description["notes"] = _dump_notes(self.notes)
        if self.provenance is not None:
            run = self.provenance.judgement()
            said = {"warnings": _dump_notes(run.warnings), "notes": _dump_notes(run.notes)}
            description["imputations"] = run._asdict() | said
        described = json.dumps(description)
        attrs = {"df_complete": float(self.df_complete), "analysis": described}
        return xr.Dataset(variables, coords, attrs)

    @classmethod
    def from_dataset(cls, draws: xr.Dataset) -> "Estimates":
        """Read `to_dataset`'s layout, or any selection from it."""
        if "estimate" not in draws or not {"draw", "term"} <= set(draws["estimate"].dims):
            raise DataError(
                "A Dataset to pool needs estimate (chain, draw, term), as Fits.draws has; this "
                f"one holds {listing(draws.data_vars)}. Run jm.fit on the imputations first."
            )
        draws = draws if "chain" in draws.dims else draws.expand_dims("chain")
        terms = draws["term"].to_numpy().tolist()
        if "term2" in draws.coords:
            draws = draws.sel(term2=terms)

        def flat(name: str, *dims: str) -> Any:
            if name not in draws:
                return None
            array = draws[name].transpose("chain", "draw", *dims).to_numpy().astype(float)
            return array.reshape(-1, *array.shape[2:])

        covariance = flat("covariance", "term", "term2")
        described = json.loads(draws.attrs.get("analysis", "{}"))
        term_df = draws["term_df"].to_numpy().astype(float) if "term_df" in draws else None
        components = flat("variance_component", "component")
        if components is not None:
            components = pd.DataFrame(components, columns=draws["component"].to_numpy().tolist())
        return cls(
            terms,
            flat("estimate", "term"),
            flat("variance", "term") if covariance is None else covariance,
            float(draws.attrs.get("df_complete", np.inf) if term_df is None else term_df.min()),
            term_df=term_df,
            provenance=_read_provenance(described),
            components=components,
            notes=_read_notes(described),
            **{name: described[name] for name in _DESCRIPTION if name in described},
        )


_DESCRIPTION = ("df_origin", "title", "ratio", "intercepts")


def _dump_notes(notes: Sequence[Note]) -> list[Any]:
    return [dump_value(dump_note(as_note(note))) for note in notes]


def _read_provenance(described: dict[str, Any]) -> Provenance | None:
    if (run := described.get("imputations")) is None:
        return None
    warnings = tuple(Note(**load_value(note)) for note in run["warnings"])
    return Provenance(
        Judgement(run["verdict"], run["converged"], warnings, tuple(_read_notes(run)))
    )


def _read_notes(described: dict[str, Any]) -> list[Note]:
    """Read a Dataset's notes, which release 0.1.0 wrote as text beside a list of "cautions"."""
    cautions = {
        text: Note(text, code="separation", warning=True)
        if text.startswith("Separation")
        else Note(text, code="baseline", warning=True)
        for text in described.get("cautions", ())
    }
    return [
        cautions.get(note, Note(note)) if isinstance(note, str) else Note(**load_value(note))
        for note in described.get("notes", ())
    ]


def align(each: Sequence[Estimate]) -> Estimates:
    """Put every data set's estimates in the first one's order of terms."""
    first = each[0]
    values, spreads, term_dfs = [], [], []
    for i, one in enumerate(each):
        if one.terms != first.terms or (i == 0 and not 0 < len(set(one.terms)) == len(one.terms)):
            one = _reordered(one, pd.Index(first.terms, tupleize_cols=False), i)
        if getattr(one.spread, "ndim", 0) != getattr(first.spread, "ndim", 0):
            raise DataError(f"Imputations 0 and {i} give different kinds of variance, or none.")
        values.append(one.values)
        term_dfs.append(one.df if one.term_df is None else one.term_df)
        if one.spread is not None:
            spreads.append(one.spread)
    least = min(each, key=lambda one: one.df)
    spread = np.array(spreads) if spreads else None
    estimates = Estimates(list(first.terms), np.array(values), spread, least.df, least.df_origin)
    if any(one.term_df is not None for one in each):
        estimates.term_df = np.min(np.broadcast_arrays(*term_dfs), axis=0)
    return estimates


def with_terms(one: Estimate, order: np.ndarray) -> Estimate:
    """Return the estimates at some positions."""
    return one._replace(
        terms=[one.terms[j] for j in order],
        values=one.values[order],
        spread=None if one.spread is None else one.spread[np.ix_(*[order] * one.spread.ndim)],
        term_df=None if one.term_df is None else one.term_df[order],
    )


def _reordered(one: Estimate, terms: pd.Index, i: int) -> Estimate:
    own = pd.Index(one.terms, tupleize_cols=False)
    if own.empty:
        raise DataError(f"Imputation {i} gives no estimates.")
    if own.has_duplicates:
        raise DataError(f"Imputation {i} repeats the terms {listing(own[own.duplicated()])}.")
    differing = [*terms[~terms.isin(own)], *own[~own.isin(terms)]]
    if differing:
        raise DataError(
            f"Imputations 0 and {i} differ in the terms {listing(differing)}. Every fit needs the "
            "same terms: give categorical columns fixed levels, and select no variables per fit."
        )
    return with_terms(one, own.get_indexer(terms))
