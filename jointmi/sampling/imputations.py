"""The result of imputation."""

import copy
import html
import math
import operator
import os
import textwrap
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Filled
from jointmi.data.designs import Design
from jointmi.data.dtypes import put
from jointmi.data.encoded import Encoded
from jointmi.data.long import read_long, stack_long
from jointmi.data.skip_patterns import missing_table
from jointmi.errors import ConvergenceWarning, SpecificationError
from jointmi.notes import Note, as_note, condensed, warn
from jointmi.sampling import assigning, diagnostics, file, joining
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.contents import Contents, collect_draws
from jointmi.sampling.driver import Run
from jointmi.sampling.extending import Continuation, cannot_extend
from jointmi.sampling.shifting.shift import shift

_STATEMENTS = ("shift", "nonignorable", "reference_based", "anchored_variance")


class Imputations(Contents):
    """Multiple imputations of one data set, made by `impute`, `load` or `from_long`.

    Only the imputed cells are stored. Iterating gives the `m` completed frames.

    Attributes
    ----------
    draws : xarray.Dataset
        One variable per incomplete column, over ``(chain, draw, <column>_row)``; the last
        coordinate is row position. Categories are codes into the attribute ``levels``. A cell
        that does not apply in some imputation is NaN there, or the code -1.
    trace : xarray.Dataset
        The parameters, and monitors of the imputed values, at every sweep after warm-up. A very
        long trace is thinned by its attribute ``sweeps_per_draw``.
    data, model, design, seed
        What was run. A loaded `model` is its description, and joined runs have several seeds.
    warmup, thin : int or None
        Sweeps before sampling (burn-in) and between imputations, whether given or chosen.
    notes : tuple of Note
        Every choice that was made for the user, and every warning.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], m=4, seed=1)
    >>> int(imp.complete(0)["ob"].isna().sum())
    0
    """

    _continuation: Continuation | None = None  # no field, so no result made from this one has it

    @property
    def m(self) -> int:
        """The number of imputations."""
        return math.prod(shape_of(self))

    def __len__(self) -> int:
        return self.m

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self.complete, range(self.m))

    def complete(self, i: int) -> pd.DataFrame:
        """Build completed data set `i`, counted from 0, chain by chain."""
        if not -self.m <= operator.index(i) < self.m:
            raise IndexError(f"There is no imputation {i}: they run from 0 to {self.m - 1}.")
        frame = _completed(self, i)
        frame.columns, frame.attrs = self.data.columns, copy.deepcopy(self.data.attrs)
        return assigning.in_own_dtypes(frame, self._assumptions)

    def assign(self, **functions: Any) -> "Imputations":
        """Return these imputations with new columns, computed in each completed frame.

        The design, the notes and what the model assumed are kept. The values are stored, so they
        are saved and exported like any others.

        Parameters
        ----------
        **functions : function or str
            Of the frame, which holds the new columns before it too; or an expression.

        Examples
        --------
        >>> import jointmi as jm
        >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], m=4, seed=1)
        >>> imp.assign(both="ob == 'Yes' and age >= 70").complete(0)["both"].dtype
        dtype('bool')
        """
        return assigning.assign(self, self, functions)

    def shift(self, deltas: Mapping[Hashable, Any]) -> "Imputations":
        """Return these imputations under a departure from missing at random (delta adjustment).

        Nothing is sampled again, so it suits any model, and one run serves a whole grid of shifts,
        with common random numbers. Other imputed columns do not respond, except that computed
        columns and skip patterns are kept true. Censored values are not shifted.

        Parameters
        ----------
        deltas : dict
            By column, a number added to each imputed value (on the scale of any transform), or to
            the log odds of each level against the one before (the first, if nominal). An expression
            such as ``"0.5 * d"`` gives each row its own. For a categorical column it may be a dict
            by level.

        Examples
        --------
        >>> import jointmi as jm
        >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], seed=1)
        >>> bool(imp.shift({"ob": "2 * d"}).draws["ob"].mean() > imp.draws["ob"].mean())
        True
        """
        shifted = shift(self, iter, deltas)  # type: ignore[arg-type]
        if "_diagnosis" in vars(self):  # the trace is the same
            shifted._diagnosis = self._diagnosis
        return shifted

    def extend(
        self,
        sweeps: int,
        *,
        n_jobs: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> "Imputations":
        """Run the same chains on, and return `m` imputations drawn evenly from the new sweeps.

        The trace is this one and its continuation, and convergence is judged on the whole. These
        imputations are unchanged, and either result can be extended again. A result that was
        loaded, unpickled, joined, shifted or assigned to cannot be.

        Parameters
        ----------
        sweeps : int
            How many more each chain runs.
        n_jobs, executor, progress
            As for `impute`. By default they are the first run's, but for its executor.

        Examples
        --------
        >>> import jointmi as jm
        >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], seed=1)
        >>> imp.extend(500).trace.sizes["draw"] - imp.trace.sizes["draw"]
        500
        """
        if self._continuation is None:
            raise cannot_extend(self)
        where = {"n_jobs": n_jobs, "executor": executor, "progress": progress}
        return self._continuation.extend(self, sweeps, **where)

    @classmethod
    def concat(cls, imputations: Iterable["Imputations"]) -> "Imputations":
        """Join runs of one model on the same data, with different seeds, as further chains.

        Convergence is judged afresh over all the chains.

        Examples
        --------
        >>> import jointmi as jm
        >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
        >>> jm.Imputations.concat([jm.impute(data, m=8, seed=seed) for seed in (1, 2)]).m
        16
        """
        runs = list(imputations) if isinstance(imputations, Iterable) else []
        if not runs or not all(isinstance(run, Imputations) for run in runs):
            raise SpecificationError("concat takes a list of results of jm.impute.")
        joined = joining.join(runs)
        if joined.converged is False:
            text = f"{verdict(joined, no='The chains have not converged')} See .convergence()."
            joined.notes += (Note(text, code="not_converged", warning=True),)
            warn(joined.notes[-1], ConvergenceWarning)
        return joined

    def long(self, include_original: bool = False) -> pd.DataFrame:
        """Stack the completed data sets, as mice does.

        ``.imp`` counts them from 1, with 0 for the original data. ``.id`` is the data's index,
        or the row number from 1 where that index is pandas' default or does not identify rows.
        """
        imputed = {
            label: (f.rows, imputed_values(self, label)) for label, f in self._filled.items()
        }
        stacked = stack_long(self.data, imputed, self.m, include_original)
        return assigning.in_own_dtypes(stacked, self._assumptions)

    @classmethod
    def from_long(cls, frame: pd.DataFrame, design: Design = None) -> "Imputations":
        """Read imputations stacked as by `long`, or by mice's ``complete(imp, "long")``.

        Without the original data (``.imp`` 0), the missing values are taken to be the cells that
        differ between imputations. The result is one chain, with no trace.
        """
        stacked = read_long(frame, design)
        filled, draws = collect_draws(stacked.data, stacked.columns, 1, stacked.m)
        return cls(
            data=stacked.data,
            draws=draws,
            _filled=filled,
            design=design,
            notes=stacked.notes,
            _assumptions=Assumptions(dict.fromkeys(filled, Imputed()), stacked.unfilled),
        )

    @cached_property
    def _diagnosis(self) -> pd.DataFrame:
        return diagnostics.diagnose(self.trace)

    @cached_property
    def _tail_ess(self) -> np.ndarray:
        return diagnostics.ess(diagnostics.flatten(self.trace)[1], "tail")

    def convergence(self) -> pd.DataFrame:
        """Tabulate ``r_hat``, ``ess_bulk`` and ``ess_tail`` for the trace, worst quantity first.

        A quantity that never moved, such as the share of a level never imputed, shows NaN.
        """
        table = self._diagnosis.assign(ess_tail=self._tail_ess)
        return table.iloc[np.argsort(-diagnostics.shortfall(table), kind="stable")]

    @property
    def converged(self) -> bool | None:
        """Whether every quantity has R-hat at most 1.05 and bulk ESS at least 100.

        One chain has no R-hat and is judged on ESS alone. None if the imputations came from
        `from_long`, which leaves nothing to judge.
        """
        return None if self.model is None else diagnostics.passes(self._diagnosis)

    def to_arviz(self) -> Any:
        """Return ArviZ's container: `trace` as ``posterior``, `draws` as ``imputations``."""
        return diagnostics.container(posterior=self.trace, imputations=self.draws)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file, atomically; `load` reads it back."""
        file.write(self, path)

    def __repr__(self) -> str:
        title, lines = overview(self)
        shown = [*lines.items(), *(("Warning", note) for note in warnings_of(self))]
        if self.notes:
            shown.append(("Notes", f"{len(self.notes)}, in .notes"))
        texts = [title]
        for key, text in shown:
            if key == "Warning":
                text = f"\n{'':11}".join(textwrap.wrap(text, 89, break_on_hyphens=False))
            texts.append(f"  {key:<8} {text}")
        return "\n".join(texts)

    def _repr_html_(self) -> str:
        title, lines = overview(self)
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{html.escape(text)}</td></tr>"
            for key, text in [*lines.items(), *labelled_notes(self)]
        )
        return f"<div><strong>{title}</strong><table>{rows}</table></div>"


def load(path: str | os.PathLike[str]) -> Imputations:
    """Read imputations written by `Imputations.save`.

    Nothing in the file can run code. Its formula is used only if it holds nothing but columns,
    constants, operators and pure functions.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], m=4, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     imp.save(pathlib.Path(folder, "imputations.nc"))
    ...     jm.load(pathlib.Path(folder, "imputations.nc")).m
    4
    """
    return Imputations(**vars(file.read(path)))


# What other packages may ask of imputations. These are functions so that the class, whose every
# name is public, stays small.


def from_run(
    encoded: Encoded, model: Any, seed: int, run: Run, assumptions: Assumptions, decoded: Any = None
) -> Imputations:
    """Decode a run's draws, unless they are `decoded` already."""
    columns = encoded.decode(run.cells) if decoded is None else decoded
    filled, draws = collect_draws(encoded.frame, columns, *run.cells.shape[:2])
    imputations = Imputations(
        data=encoded.frame,
        draws=draws,
        _filled=filled,
        trace=run.trace,
        model=model,
        design=encoded.design,
        seed=seed,
        warmup=run.warmup,
        thin=run.thin,
        notes=tuple(condensed(encoded.notes)),
        _assumptions=assumptions,
    )
    if run.diagnosis is not None:
        imputations._diagnosis = run.diagnosis
    return imputations


def keep_chains(imputations: Imputations, continuation: Continuation) -> None:
    """Let imputations be extended."""
    imputations._continuation = continuation


def shape_of(imputations: Imputations) -> tuple[int, int]:
    """Return the numbers of chains and of draws in each."""
    return imputations.draws.sizes["chain"], imputations.draws.sizes["draw"]


def filled_columns(imputations: Imputations) -> Mapping[Hashable, Filled]:
    """Return, by label, where each imputed column's cells are."""
    return imputations._filled


def imputed_values(imputations: Imputations, label: Hashable, i: int | None = None) -> pd.Series:
    """Return a column's imputed values in its own dtype: imputation `i`, or all in turn."""
    filled = imputations._filled[label]
    draws = imputations.draws.variables[filled.name].to_numpy().reshape(imputations.m, -1)
    return filled.restore(draws.ravel() if i is None else draws[i], imputations.data[label])


def _completed(imputations: Imputations, i: int) -> pd.DataFrame:
    """Fill in the data, under the columns' positions. Plain floats are filled as one array."""
    data, filled, variables = imputations.data, imputations._filled, imputations.draws.variables
    labels, where = data.columns.tolist(), divmod(i % imputations.m, shape_of(imputations)[1])
    coded = {label for label, one in filled.items() if one.levels is not None}
    plain, others = [], {}
    for j, (label, dtype) in enumerate(zip(labels, data.dtypes.tolist(), strict=True)):
        if isinstance(dtype, np.dtypes.Float64DType) and label not in coded:
            plain.append(j)
        elif label in filled:
            values = imputed_values(imputations, label, i)
            others[j] = put(data.iloc[:, j], filled[label].rows, values)
        else:
            others[j] = data.iloc[:, j]
    floats = data.take(plain, axis=1).to_numpy(float, copy=True)
    for own, j in zip(floats.T, plain, strict=True):
        if one := filled.get(labels[j]):
            own[one.rows] = variables[one.name].data[where]
    parts = pd.DataFrame(floats, data.index, plain, copy=False), pd.DataFrame(others, data.index)
    return pd.concat(parts, axis=1).take(np.argsort([*plain, *others]), axis=1)


def assumptions_of(imputations: Imputations) -> Assumptions:
    """Return the record of what the model assumed."""
    return imputations._assumptions


def missing_cells(imputations: Imputations) -> pd.DataFrame:
    """Mark the missing values. Skipped items, and blanks in a column of limits, do not count."""
    assumed = imputations._assumptions
    return missing_table(imputations.data, assumed.applies, assumed.only_limits)


def diagnosis_of(imputations: Imputations) -> pd.DataFrame:
    """Return ``r_hat`` and ``ess_bulk``, in the trace's order."""
    return imputations._diagnosis


def warnings_of(imputations: Imputations) -> list[Note]:
    """Return the notes that put the imputations in doubt."""
    return [note for note in map(as_note, imputations.notes) if note.warning]


def statements_of(imputations: Imputations) -> list[Note]:
    """Return what a result is misread without: any departure from MAR, or that all are copies."""
    if set(imputations._filled) <= set(imputations._assumptions.assigned):
        return [Note("Nothing was imputed: the data sets are copies of the data.", code="copies")]
    notes = map(as_note, imputations.notes)
    return [note for note in notes if note.code in _STATEMENTS and not note.warning]


def labelled_notes(imputations: Imputations) -> list[tuple[str, Note]]:
    """Return every note with its label, warnings first."""
    notes = sorted(map(as_note, imputations.notes), key=lambda note: not note.warning)
    return [("Warning" if note.warning else "Note", note) for note in notes]


def verdict(imputations: Imputations, yes: str = "Converged", no: str = "NOT converged") -> str:
    """Put the verdict on convergence in a sentence, which opens with `yes` or `no`."""
    if imputations.converged is None:
        return "Convergence is unknown: there is no trace."
    table = imputations._diagnosis
    if table["ess_bulk"].isna().all():
        return "Nothing varies, so there is nothing to converge."
    several, worst = shape_of(imputations)[0] > 1, table["r_hat"].max()
    agreement = f"largest R-hat {worst:.3f}" if several else "one chain has no R-hat"
    opening = yes if imputations.converged else no
    return f"{opening}: {agreement}, smallest bulk ESS {table['ess_bulk'].min():.0f}."


def overview(imputations: Imputations) -> tuple[str, dict[str, str]]:
    """Return a title, and the main facts by name."""
    assigned = imputations._assumptions.assigned
    sizes = {label: filled.rows.size for label, filled in imputations._filled.items()}
    if skippable := [label for label in imputations._assumptions.applies if label in sizes]:
        sizes |= missing_cells(imputations)[skippable].sum().to_dict()
    counts = [
        f"{label} ({size:,})" for label, size in sizes.items() if size and label not in assigned
    ]
    more = f" and {len(counts) - 8} more columns" if len(counts) > 8 else ""
    chains, draws = shape_of(imputations)
    lines = {"Imputed": ", ".join(counts[:8]) + more or "nothing: the data have no missing values"}
    if assigned:
        lines["Assigned"] = ", ".join(map(str, assigned))
    if imputations.model is not None:
        lines["Model"] = str(imputations.model)
    if imputations.design is not None:
        lines["Design"] = str(imputations.design)
    if imputations.thin is not None:
        lines["Run"] = (
            f"chains {chains}, draws per chain {draws}, warm-up {imputations.warmup:,}, "
            f"thin {imputations.thin:,}, seed {imputations.seed}"
        )
    lines["Verdict"] = verdict(imputations)
    rows, columns = imputations.data.shape
    return f"{imputations.m} imputations of {rows:,} rows and {columns} columns", lines
