"""The verb that makes a table, and what it returns."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jointmi.errors import SpecificationError, listing
from jointmi.sampling.atomic import atomic_path
from jointmi.tables.blocks import Reading
from jointmi.tables.columns import read_columns
from jointmi.tables.estimates import of_estimates
from jointmi.tables.first_table import of_summaries
from jointmi.tables.layout import Layout
from jointmi.tables.writers import WRITERS, html, terminal
from jointmi.workbench.summarise import FirstTable


class Table:
    """A table for a paper, which shows itself in a terminal or a notebook. Made by `table`."""

    def __init__(self, layout: Layout, readings: Sequence[Reading] = ()) -> None:
        self._layout, self._readings = layout, list(readings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table and its notes to a file, atomically, in place of any that is there.

        Parameters
        ----------
        path : str or path
            Ends in ``.docx``, ``.xlsx``, ``.tex``, ``.html`` or ``.md``. The first three need
            the extra ``tables``.
        """
        if not isinstance(path, str | os.PathLike):
            raise SpecificationError(
                f"path must be the name of a file, not a {type(path).__name__}."
            )
        if (write := WRITERS.get(Path(path).suffix.lower())) is None:
            raise SpecificationError(
                f"The format of {Path(path).name!r} is not clear from its suffix. End it with one "
                f"of {listing(WRITERS)}."
            )
        content = write(self._layout)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content.encode() if isinstance(content, str) else content)

    def __repr__(self) -> str:
        return terminal.text(self._layout)

    def _repr_html_(self) -> str:
        return html.fragment(self._layout)


def readings_in(made: Table) -> list[Reading]:
    """Return the results that a table of estimates shows."""
    return made._readings


def table(
    results: Any,
    *,
    labels: Mapping[Any, str] | None = None,
    exponentiate: bool | None = None,
    terms: Any = None,
    title: str | None = None,
) -> Table:
    """Set results as a journal prints them, with footnotes on the imputation and every warning.

    A factor has a reference row, and its levels their counts. Quantile groups and ordered levels
    have a test of trend, for which the model is refitted; other factors have a joint test, and
    subgroups their test of heterogeneity.

    Parameters
    ----------
    results
        The result of `pool`, of `Pooled.by` or of `summarise`. A dict of them goes side by side,
        under its keys. A list of the first two kinds goes one under another, in one column.
    labels : dict, optional
        Text for columns, terms and levels, as in ``{"crp": "CRP", "log(crp)": "Log CRP", ("sex",
        "F"): "Women"}``. It adds to the variable labels that `read` found. Keys that the table
        does not use are ignored, so that one dict serves a whole paper.
    exponentiate : bool, optional
        Show odds, rate or hazard ratios. By default, wherever the model has them.
    terms : label or list of labels, optional
        The terms or columns to show; a footnote names the others. Default: all but intercepts
        and thresholds.
    title : str, optional

    Returns
    -------
    Table
        With ``save(path)``, for Word, Excel, LaTeX, HTML or Markdown.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], seed=1)
    >>> crude, adjusted = (jm.pool(jm.fit(imp, f, "logistic")) for f in ["d ~ ob", "d ~ ob + age"])
    >>> made = jm.table({"Crude": crude, "Adjusted": adjusted}, labels={"ob": "Obesity"})
    >>> "1 (reference)" in str(made)
    True
    """
    named = results if isinstance(results, Mapping) else {"": results}
    heading = "" if title is None else str(title)
    summaries = [isinstance(result, FirstTable) for result in named.values()]
    if any(summaries):
        if not all(summaries) or exponentiate:
            raise SpecificationError(
                "The result of jm.summarise makes a table of its own, with no ratios. Leave out "
                f"{'exponentiate' if all(summaries) else 'the other results'}."
            )
        return Table(of_summaries(named, labels, terms, heading))
    columns = read_columns(results, labels, exponentiate, terms)
    readings = [reading for column in columns for reading in column.readings]
    return Table(of_estimates(columns, labels, heading), readings)
