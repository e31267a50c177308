"""One analysis for each of many exposures, with false discovery rates."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.completed import ImputedFrames, as_completed
from jointmi.analysis.families import FAMILIES
from jointmi.analysis.provenance import Provenance
from jointmi.data.designs import as_labels
from jointmi.errors import (
    JointMIError,
    SpecificationError,
    listing,
    require_choice,
    require_columns,
    require_count,
)
from jointmi.notes import Note, likewise, record, reworded
from jointmi.pooling.summary import Summary, format_table, summarise
from jointmi.sampling.progress import progress_bar
from jointmi.studies.exposures import Outcome, Piece, Pieces, Template
from jointmi.studies.workers import run_tasks

FALSE_DISCOVERY_RATE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """One pooled analysis for each exposure. Made by `scan`.

    Attributes
    ----------
    table : DataFrame
        By exposure, in the order given: the columns of `Pooled.table`; ``q_value``; the number of
        ``terms`` that the row stands for; the codes of its ``warnings``; and any ``failure``'s
        reason. With several terms there is no estimate, and ``statistic``, ``df``, ``p_value`` and
        ``riv`` are those of their joint test, D1.
    coefficients : DataFrame
        By exposure and term, the rows of `Pooled.table` that `table` stands for.
    notes : list of Note
        Those of the fits. What is said of many exposures is said once.
    """

    table: pd.DataFrame
    coefficients: pd.DataFrame
    notes: list[Note]
    _title: str
    _ratio: str | None
    _provenance: Provenance | None

    def summary(self, exponentiate: bool = False, top: int = 10) -> Summary:
        """Return the rows with the smallest p-values as text, with every warning.

        Parameters
        ----------
        exponentiate : bool
            Show odds, rate or hazard ratios in place of coefficients.
        top : int
            The most rows to show.
        """
        require_count(top, "top")
        tested = self.table[self.table["p_value"].notna()].sort_values("p_value", kind="stable")
        shown, ratio = tested.iloc[:top], (self._ratio or "exp(estimate)") if exponentiate else None
        cells = format_table(shown, 0.95, ratio).drop(columns="df")
        q_values = ["<0.001" if q < 0.001 else f"{q:.3f}" for q in shown["q_value"]]
        cells.insert(list(cells).index("p") + 1, "q", q_values)
        found = int((tested["q_value"] <= FALSE_DISCOVERY_RATE).sum())
        notes = [
            f"{found:,} of {len(tested):,} exposures have q of at most {FALSE_DISCOVERY_RATE} "
            "(Benjamini-Hochberg)."
            + f" The {top:,} with the smallest p are shown."
            * (top < len(tested))
        ]
        if (several := shown["terms"] > 1).any():
            cells.loc[several.to_numpy(), cells.columns.difference(["p", "q"])] = ""
            notes.append("Several terms are tested jointly (D1); see .coefficients for each.")
        notes += [note for note in self.notes if not note.warning]
        warnings: list[str] = [note for note in self.notes if note.warning]
        if self._provenance is not None:
            run = self._provenance.judgement()
            warnings[:0] = [f"In imputation: {note}" for note in run.warnings]
            (warnings if run.converged is False else notes).append(run.verdict)
            notes[:0] = run.notes
        return summarise(self._title, cells, notes, warnings)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def ratio_of(scanned: Scan) -> str | None:
    """Return the name of an exponentiated estimate, if the family has one."""
    return scanned._ratio


def scan(
    imputations: Any,
    analysis: str,
    family: str,
    *,
    exposures: Any,
    subset: str | None = None,
    groups: Hashable = None,
    weights: Hashable = None,
    cov_type: str | None = None,
    penalty: str | None = None,
    drop_imputed_outcome: bool = False,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Scan:
    """Fit and pool one analysis for each exposure, and adjust the p-values for their number.

    Each row is what `fit` and `pool` give for that exposure. The q-values are those of Benjamini
    and Hochberg (1995), over the exposures whose fits succeeded.

    Parameters
    ----------
    imputations : Imputations or list of DataFrame
    analysis : str
        A formula in which ``{}`` stands for the exposure, as in ``"d ~ log({}) + bmi"``. A row
        stands for every term that holds ``{}``. If that is only in the outcome, as in
        ``"log({}) ~ d + age"``, it stands for the first term on the right.
    family : str
    exposures : list of column labels
    subset, groups, weights, cov_type, penalty, drop_imputed_outcome
        As for `fit`.
    n_jobs : int, optional
        Processes to fit in. By default every core, once the scan proves long enough to gain.
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the fits instead.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook once a scan proves slow.

    Returns
    -------
    Scan
        With ``table``, ``coefficients``, ``notes`` and ``summary()``.

    Warns
    -----
    JointMIWarning
        Once for the exposures whose fits failed, and once for each kind of warning that `fit`
        gives. If every fit fails, the first one's error is raised.

    Examples
    --------
    >>> import jointmi as jm
    >>> frames = [jm.datasets.matched_study(50, rate=0, seed=seed) for seed in range(3)]
    >>> found = jm.scan(frames, "d ~ {}", "clogit", exposures=["xconA", "xconB"], groups="set")
    >>> found.table[["estimate", "q_value"]].shape
    (2, 2)
    """
    completed = as_completed(imputations)
    labels = _read_exposures(exposures, completed.labels)
    require_choice(family, FAMILIES, "family")
    options = {"subset": subset, "groups": groups, "weights": weights, "cov_type": cov_type}
    options |= {"penalty": penalty, "drop_imputed_outcome": drop_imputed_outcome}
    template = Template.read(analysis, family, options, completed.labels)
    pieces, finished = Pieces(completed, template, labels), {}
    with (
        progress_bar(progress, "exposures", len(labels)) as bar,
        closing(run_tasks(template, pieces, n_jobs, executor)) as results,
    ):
        for piece, outcome in results:
            finished[piece.exposure] = outcome
            bar.update()
    outcomes = {label: finished[label] for label in labels}
    fitted = {label: one for label, one in outcomes.items() if one.failure is None}
    if not fitted:
        failure = outcomes[labels[0]].failure
        assert failure is not None
        failure.args = (f"No exposure could be fitted. For {labels[0]!r}: {failure}",)
        raise failure
    notes: list[Note] = []
    for note in (*_failures(outcomes), *_gathered(fitted, template, pieces)):
        record(notes, note)
    first = next(iter(fitted.values()))
    return Scan(
        _table(outcomes, first),
        _coefficients(fitted),
        notes,
        f"{first.title}: {analysis}",
        first.ratio,
        Provenance(completed.imputations) if isinstance(completed, ImputedFrames) else None,
    )


def _read_exposures(exposures: Any, labels: list[Hashable]) -> list[Hashable]:
    chosen = list(as_labels(exposures))
    if not chosen:
        raise SpecificationError("exposures is empty. List the columns that {} stands for.")
    require_columns(chosen, labels, "column in exposures:")
    if (index := _index(chosen)).has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise SpecificationError(f"exposures repeats {repeated}. Name each column once.")
    return chosen


def _index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), name="exposure", tupleize_cols=False)


def _table(outcomes: Mapping[Hashable, Outcome], first: Outcome) -> pd.DataFrame:
    from scipy.stats import false_discovery_control

    assert first.coefficients is not None
    each, columns = outcomes.values(), [*first.coefficients.columns, "terms"]
    table = pd.DataFrame([one.row or {"terms": 0} for one in each], _index(outcomes), columns)
    p_values = table["p_value"].to_numpy(float)
    q_values, tested = np.full(len(table), np.nan), ~np.isnan(p_values)
    q_values[tested] = false_discovery_control(p_values[tested])
    table.insert(columns.index("p_value") + 1, "q_value", q_values)
    return table.assign(
        warnings=[", ".join(dict.fromkeys(n.code for n in one.notes if n.warning)) for one in each],
        failure=[str(one.failure or "") for one in each],
    )


def _coefficients(fitted: Mapping[Hashable, Outcome]) -> pd.DataFrame:
    tables = {label: one.coefficients for label, one in fitted.items()}
    stacked = pd.concat(list(tables.values()))
    exposures = _index(tables).repeat([one.row["terms"] for one in fitted.values() if one.row])
    return stacked.set_axis(pd.MultiIndex.from_arrays([exposures, stacked.index]))


def _failures(outcomes: Mapping[Hashable, Outcome]) -> Iterator[Note]:
    failed: dict[Hashable, JointMIError] = {k: v.failure for k, v in outcomes.items() if v.failure}
    for label, error in list(failed.items())[:1]:
        yield Note(
            f"{len(failed):,} of {len(outcomes):,} exposures could not be fitted, and count in no "
            f"q-value: {listing(failed)}. Mend those columns, or leave them out of exposures. The "
            f"table's column 'failure' says why. For {label!r}: {error}",
            code="exposures_failed",
            columns=failed,
            warning=True,
        )


def _gathered(
    fitted: Mapping[Hashable, Outcome], template: Template, pieces: Pieces
) -> Iterator[Note]:
    """Say once what the fits say, in the words of the first of which each kind is said."""
    kinds: dict[tuple[str, bool], list[tuple[Hashable, Note]]] = {}
    for label, one in fitted.items():
        for note in one.notes:
            kinds.setdefault((note.code, note.warning), []).append((label, note))
    for (code, warning), said in kinds.items():
        labels, notes = [label for label, _ in said], [note for _, note in said]
        own = [note for label, note in said if label == labels[0]]
        of_all = len(set(labels)) == len(fitted) and set(notes) == set(own)
        if warning and pieces.are_cut:  # a remedy must be one for the whole table
            again = template(Piece(labels[0], pieces.whole)).notes
            own = [note for note in again if (note.code, note.warning) == (code, warning)] or own
        if of_all:
            yield from own
        else:
            first = reworded(own[0], f"For {labels[0]!r}: {' '.join(own)}")
            yield likewise([first, *notes], labels)
