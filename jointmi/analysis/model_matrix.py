"""One encoding of a formula for all the completed data sets, so that levels and knots agree."""

import ast
import copy
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.censored import censored_columns, comparison_notes
from jointmi.analysis.completed import Completed, ListedFrames
from jointmi.analysis.families.family import FitData
from jointmi.analysis.levels import stray_advice, strays
from jointmi.analysis.quantiles import cut_notes, cutting_factors, learn_cuts
from jointmi.analysis.recasting import (
    MOST_CODES,
    as_factors,
    beyond,
    is_factor,
    numbers_or_times,
    span_of,
    with_levels,
)
from jointmi.analysis.stack import Stack
from jointmi.data.designs import Matched, case_status, group_codes
from jointmi.errors import DataError, JointMIError, SpecificationError, listing
from jointmi.formulas.cutting import Groups
from jointmi.formulas.expressions import extending
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import (
    Formula,
    FormulaTerm,
    columns_read,
    labels_named,
    namespace,
    source_of,
)
from jointmi.notes import Note, record

_MOST_STACKED_ROWS = 500_000


class Encoding:
    """Turns each completed data set, or new rows, into arrays.

    A formula that works row by row is evaluated once, on the distinct rows of all the data sets.
    Any other, or any on large data, is fixed on the first data set and evaluated on each in turn.
    """

    def __init__(
        self,
        completed: Completed,
        formula: Formula,
        outcome_kind: str,
        groups: Hashable = None,
        weights: Hashable = None,
        kept: Sequence[np.ndarray] | None = None,
        subject: Hashable = None,
    ) -> None:
        completed = _with_agreed_levels(completed, formula)
        self.completed, self.formula = completed, formula
        self._outcome_kind, self._groups, self._weights = outcome_kind, groups, weights
        self._kept, self._subject, self._context = kept, subject, namespace()
        extra = [label for label in (groups, weights, subject) if label is not None]
        self._labels = list(dict.fromkeys(labels_named(formula.columns, completed.labels) + extra))
        # Powers and products of whole numbers would wrap round unnoticed.
        curved = {
            name
            for term in formula.terms + formula.slope_terms
            if term.curved
            for name in term.columns
        }
        self._multiplied = curved - formula.coded_columns
        self._specs: dict[str, Any] = {}
        self._outcome_state: dict[str, Any] = {}
        small = completed.stack_length(self._labels) <= _MOST_STACKED_ROWS
        if formula.row_wise and not formula.learns and small:
            reference, positions = self._stacked()
        else:
            reference, positions = self._first_with_extremes(), None
        if reference.empty:
            raise DataError("There are no rows to analyse.")
        _refuse_bare_times(reference, formula)
        factors = as_factors(reference, formula.columns)
        self.levels = {name: factor.dtype for name, factor in factors.items()}
        if recast := {
            k: factor for k, factor in factors.items() if factor is not reference[k].array
        }:
            reference = pd.DataFrame({**reference, **recast}, copy=False)
        self._reference = reference
        self.event = None
        self.outcome_levels: list[Any] = []  # of an ordinal or nominal outcome
        self.random_terms: list[str] = []
        self.notes: list[Note] = []
        self._state = self._fix_cuts() if cutting_factors(formula) else {}
        rows = self._encode(reference)
        self.stack = None if positions is None else Stack(rows, positions)
        for note in comparison_notes(completed, formula, list(map(self._rows, range(completed.m)))):
            record(self.notes, note)

    @cached_property
    def reference(self) -> pd.DataFrame:
        """Rows that hold every level and the whole range of each of the formula's columns."""
        return self._plain(self._reference, self.formula.columns)

    def on(self, completed: Completed, kept: Sequence[np.ndarray] | None) -> "Encoding":
        """Return the encoding of other data sets by the same levels, knots and cuts."""
        other = copy.copy(self)
        other.completed, other._kept, other._context = completed, kept, extending()
        frame, positions = other._stacked()
        other.stack = Stack(other._encode(frame), positions)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_context"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _context=namespace())

    def _rows(self, i: int) -> np.ndarray | slice:
        return slice(None) if self._kept is None else self._kept[i]

    def _fix_cuts(self) -> dict[str, Any]:
        """Learn quantiles from every data set's rows, which in a matched study are the controls."""
        completed, design, m = self.completed, self.completed.design, self.completed.m
        frames = pd.concat([self.frame(i) for i in range(m)])
        stacked, cases = self._plain(frames, self.formula.columns), None
        if isinstance(design, Matched):
            each = [completed.select(i, [design.case])[design.case] for i in range(m)]
            cases = np.concatenate([case_status(d)[self._rows(i)] for i, d in enumerate(each)])
        elif self._outcome_kind in ("case", "binary"):
            cases = read_outcome(self.formula.outcome, stacked, self._outcome_kind, {})[0] == 1
        matched = isinstance(design, Matched) or self._outcome_kind == "case"
        defining = ~cases if matched and cases is not None else np.ones(len(stacked), bool)
        censored = censored_columns(completed, self.formula, list(map(self._rows, range(m))))
        with _evaluating(self.formula):
            notes = list(cut_notes(self.formula, stacked, defining, censored, cases, m))
            state = learn_cuts(self.formula, stacked, defining, censored)
        for note in notes:
            record(self.notes, note)
        return state

    def frame(self, i: int) -> pd.DataFrame:
        """Return the analysed rows of data set i, with columns named as in the formula."""
        return self.completed.select(i, self._labels).iloc[self._rows(i)].rename(columns=str)

    def problem(self, i: int) -> FitData:
        """Return the arrays of data set i."""
        problem = self.stack.problem(i) if self.stack else self._encode(self.frame(i))
        self.require_finite(problem.x, problem.offset)
        if not np.isfinite(problem.y).all():
            raise DataError(f"The outcome {self.formula.outcome.expr} is not finite. {_DOMAIN}")
        if problem.z is not None and not np.isfinite(problem.z).all():
            raise DataError(f"A term left of the bar is not finite. {_DOMAIN}")
        if self.outcome_levels:
            self._require_levels([self.outcome_levels[int(k)] for k in np.unique(problem.y)])
        return problem

    def predictors(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the model matrix of some rows, and their offset."""
        values, names = self._matrix(frame, "predictors")
        offsets = np.array([name.startswith("offset(") for name in names], dtype=bool)
        self.terms = [name for name, offset in zip(names, offsets, strict=True) if not offset]
        return np.ascontiguousarray(values[:, ~offsets]), values[:, offsets].sum(axis=1)

    def factor(self, tree: ast.AST, frame: pd.DataFrame, full_rank: bool = False) -> pd.DataFrame:
        """Return one factor's columns, were it the only term, with the formula's knots and cuts."""
        import formulaic

        plain = self._plain(frame, columns_read(tree, self.formula.predictor_columns))
        text = source_of(tree) if isinstance(tree, ast.Name) else f"{{{source_of(tree)}}}"
        alone = formulaic.Formula(f"{int(not full_rank)} + {text}")
        with _evaluating(self.formula):
            matrix = alone.get_model_matrix(
                plain,
                context=self._context,
                output="numpy",
                na_action="ignore",
                transform_state=dict(self._specs["predictors"].transform_state),
            )
        columns = pd.DataFrame(np.asarray(matrix, float), columns=matrix.model_spec.column_names)
        return columns if full_rank else columns.iloc[:, 1:]

    def term_of(self, name: str) -> FormulaTerm:
        """Return the term of the formula that a column of the model matrix belongs to."""
        own = next(one.term for one in self._specs["predictors"].structure if name in one.columns)
        factors = {factor.expr for factor in own.factors}
        return next(term for term in self.formula.terms if term.factors == factors)

    def factors_of(self, name: str) -> list[str]:
        """Return the factors that a column of the model matrix multiplies, in their order."""
        own = next(one.term for one in self._specs["predictors"].structure if name in one.columns)
        return [factor.expr for factor in own.factors]

    def levels_of(self, factor: str) -> list[Any]:
        """Return the levels of one of the predictors' factors; none if it is numeric."""
        state = self._specs["predictors"].encoder_state.get(factor, (None, {}))[1]
        return list(state.get("categories", ()))

    def groups_of(self, factor: str) -> Groups | None:
        """Return the cuts of a factor that is a call of ``quantiles``."""
        from formulaic.utils.code import sanitize_variable_names

        if not factor.startswith("quantiles(") or factor in self.formula.columns:
            return None
        call = ast.unparse(ast.parse(sanitize_variable_names(factor, {}, {})))  # formulaic's key
        return self._state.get(call, {}).get("groups")

    def is_absorbed(self, name: str) -> bool:
        """Say whether a column is constant within the sets or strata that a fit conditions on."""
        within = [str(self._groups)] if self._outcome_kind == "case" else list(self.formula.strata)
        if not within:
            return False
        completed, labels = self.completed, labels_named([name, *within], self.completed.labels)
        differ = isinstance(completed, ListedFrames) or completed.imputed_rows(labels).any()
        frames = map(self.frame, range(completed.m if differ or self._kept is not None else 1))
        return all(f.groupby(within, observed=True)[name].nunique().max() == 1 for f in frames)

    def require_finite(self, x: np.ndarray, offset: np.ndarray) -> None:
        """Refuse a model matrix in which a term could not be computed."""
        if np.isfinite(x).all() and np.isfinite(offset).all():
            return
        bad = ~np.isfinite(np.column_stack([x, offset]))
        terms = np.array([*self.terms, "the offset"])[bad.any(axis=0)]
        rows = np.flatnonzero(bad.any(axis=1))
        raise DataError(f"{listing(terms)}: not finite at row positions {listing(rows)}. {_DOMAIN}")

    def _matrix(self, frame: pd.DataFrame, part: str) -> tuple[np.ndarray, list[str]]:
        """Evaluate the "predictors" or the "slopes"; the first call fixes levels and knots."""
        plain = self._plain(frame, self.formula.predictor_columns)
        with _evaluating(self.formula):
            if part in self._specs:
                matrix = self._specs[part].get_model_matrix(plain, context=self._context)
            else:
                matrix = getattr(self.formula, part).get_model_matrix(
                    plain,
                    context=self._context,
                    output="numpy",
                    na_action="ignore",
                    transform_state=dict(self._state),
                )
                self._specs[part] = matrix.model_spec
                _refuse_empty_terms(matrix.model_spec)
            return np.asarray(matrix, dtype=float), list(self._specs[part].column_names)

    def _stacked(self) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """Return the analysed rows of all the data sets, and the positions of each one's."""
        stacked, positions = self.completed.stack(self._labels)
        if self._kept is not None:
            positions = [rows[kept] for rows, kept in zip(positions, self._kept, strict=True)]
            used = np.unique(np.concatenate(positions))
            stacked = stacked.iloc[used]
            positions = [np.searchsorted(used, rows) for rows in positions]
        stacked.columns = pd.Index(list(map(str, self._labels)), object)
        if stacked.isna().to_numpy().any():
            for i in range(self.completed.m):
                _refuse_missing(self.frame(i), i)
        return stacked, positions

    def _first_with_extremes(self) -> pd.DataFrame:
        """Return the first data set, plus rows of the others that widen a range or add a level."""
        first = self.frame(0)
        _refuse_missing(first, 0)
        extras = first.iloc[:0]
        spans = {name: span_of(first[name]) for name in self.formula.columns}
        for i in range(1, self.completed.m):
            frame = self.frame(i)
            _refuse_missing(frame, i)
            rows = {row for name, span in spans.items() for row in beyond(frame[name], span)}
            if rows:
                extras = pd.concat([extras, frame.iloc[sorted(rows)]])
        rows = {row for name, span in spans.items() for row in beyond(extras[name], span)}
        return pd.concat([first, extras.iloc[sorted(rows)]]) if rows else first

    def _plain(self, frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
        """Recast columns to the dtypes that formulaic encodes rightly."""
        columns = {}
        for name in names:
            column = frame[name]
            if name in self.levels:
                columns[name] = with_levels(column, self.levels[name])
            elif column.dtype.kind in "biuf":
                whole = float if name in self._multiplied else np.int64
                wide = {"b": bool, "f": float}.get(column.dtype.kind, whole)
                columns[name] = column.to_numpy(dtype=wide)
            else:
                columns[name] = numbers_or_times(column)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)

    def _encode(self, frame: pd.DataFrame) -> FitData:
        x, offset = self.predictors(frame)
        plain = self._plain(frame, self.formula.outcome_columns)
        with _evaluating(self.formula):
            y, coding = read_outcome(
                self.formula.outcome, plain, self._outcome_kind, self._outcome_state
            )
        if isinstance(coding, list):
            # NaN turns whole numbers into floats, which should not change a coefficient's label.
            levels = [int(k) if isinstance(k, float) and k.is_integer() else k for k in coding]
            self.outcome_levels = self.outcome_levels or levels
            self._require_levels(levels)
        else:
            self.event = coding
        groups = None if self._groups is None else group_codes(frame[str(self._groups)])
        weights = None if self._weights is None else _read_weights(frame[str(self._weights)])
        z = strata = subjects = None
        if self._subject is not None:
            subjects = group_codes(frame[str(self._subject)], "subject label")
        if self.formula.groups is not None:
            z, self.random_terms = self._matrix(frame, "slopes")
        if self.formula.strata:
            by_strata = frame.groupby(list(self.formula.strata), observed=True, sort=False)
            strata = by_strata.ngroup().to_numpy(dtype=np.int64)
        return FitData(x, y, offset, groups, weights, z, strata, subjects)

    def _require_levels(self, levels: list[Any]) -> None:
        if levels != self.outcome_levels:
            raise DataError(
                f"The outcome {self.formula.outcome.expr} has the levels {listing(levels, 12)} "
                f"here, and {listing(self.outcome_levels, 12)} over all the data sets. Merge "
                "sparse levels; if fractions were imputed, give its kind in `kinds`."
            )


def _with_agreed_levels(completed: Completed, formula: Formula) -> Completed:
    """Refuse factors whose levels are not the same things in every data set."""
    coded = labels_named(sorted(formula.coded_columns & set(formula.columns)), completed.labels)
    if isinstance(completed, ListedFrames):
        used = labels_named(formula.columns, completed.labels)
        tables = [completed.select(i, used) for i in range(completed.m)]
        factors = [k for k in used if k in coded or any(is_factor(table[k]) for table in tables)]
        return completed.with_shared_levels(factors)
    for label in (label for label in coded if completed.imputed_rows([label]).any()):
        if np.unique(strays(completed.imputations, label)).size > MOST_CODES:
            raise DataError(stray_advice(completed.imputations, label))
    return completed


_DOMAIN = (
    "If imputed values left the domain of a function such as log, impute that column with "
    "transform= or by 'pmm'."
)


@contextmanager
def _evaluating(formula: Formula) -> Iterator[None]:
    """Word formulaic's errors, and stop it from coding an unknown level as the reference."""
    from formulaic.errors import DataMismatchWarning

    with ExitStack() as stack:
        stack.enter_context(np.errstate(all="ignore"))
        if "C(" in formula.text:  # only then, since warning filters are shared between threads
            stack.enter_context(
                warnings.catch_warnings(action="error", category=DataMismatchWarning)
            )
        try:
            yield
        except DataMismatchWarning as mismatch:
            values = str(mismatch).partition("): ")[2].partition(". They")[0]
            raise DataError(
                f"A C() term meets levels that it has not seen or does not list: {values}."
            ) from None
        except JointMIError:
            raise
        except Exception as error:
            reason = str(error)
            if "same shape" in reason:
                reason = "a term lacks one value for each row."
            elif {"&", "|"} & set(reason):
                reason += " Beside & and |, put each comparison in brackets."
            raise SpecificationError(f"Cannot evaluate {formula.text!r}: {reason}") from error


def _refuse_empty_terms(spec: Any) -> None:
    """Refuse a term that gives no column. Only a factor may, as it does with one level."""
    factors = {
        name for name, (kind, _) in spec.encoder_state.items() if kind.value == "categorical"
    }
    for one in spec.structure:
        if not one.columns and factors.isdisjoint(factor.expr for factor in one.term.factors):
            raise SpecificationError(f"The term {one.term} gives no column. Check its arguments.")


def _refuse_missing(frame: pd.DataFrame, i: int) -> None:
    counts = frame.isna().sum()
    for name, count in counts[counts > 0].items():
        raise DataError(
            f"Column {name!r} still has {count} missing values in data set {i}, and fit drops no "
            "rows. Impute it (leave it out of exclude=), or drop that column. If it does not apply "
            "in those rows, choose the others with subset=."
        )


def _refuse_bare_times(frame: pd.DataFrame, formula: Formula) -> None:
    terms = formula.terms + formula.slope_terms
    for name in {name for term in terms for name in term.factors & term.columns}:
        if frame[name].dtype.kind in "mM":
            raise DataError(
                f"Column {name!r} holds dates or durations, whose coefficient would have no unit. "
                f"Write a number, such as I({name}.dt.year) or I({name}.dt.days)."
            )


def _read_weights(column: pd.Series) -> np.ndarray:
    weights = None if is_factor(column) else column.to_numpy(dtype=float)
    if weights is None or not (np.isfinite(weights) & (weights > 0)).all():
        raise DataError(
            f"The weights {column.name!r} must all be positive, finite numbers. "
            "Drop rows of weight zero first."
        )
    return weights
