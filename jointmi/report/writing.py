"""The verb that writes a report."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jointmi.errors import SpecificationError
from jointmi.pooling import Pooled
from jointmi.pooling.pooled import basis_of
from jointmi.report.markup import page
from jointmi.sampling import Imputations
from jointmi.sampling.atomic import atomic_path
from jointmi.studies.comparison import Comparison
from jointmi.studies.validation import Validation
from jointmi.workbench.check import Check


def report(
    result: Imputations | Comparison,
    path: str | os.PathLike[str],
    *,
    pooled: Pooled | Sequence[Pooled] = (),
    check: Check | None = None,
    validation: Validation | None = None,
    title: str | None = None,
) -> None:
    """Write one web page that can be handed over as it is: it needs no other file and no network.

    It holds the pooled or compared results, a first table, the missing values, the model with
    every note, convergence, observed against imputed values, and a methods paragraph. The file is
    written atomically, and replaces any that is there.

    Parameters
    ----------
    result : Imputations or Comparison
    path : str or path
        Ends in ``.html``.
    pooled : Pooled or list of them, optional
        Analyses of those imputations. Odds, rate and hazard ratios are shown as ratios.
    check : the result of check, optional
        Of the model that made those imputations.
    validation : the result of validate, optional
        Of that model, or of those compared.
    title : str, optional

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], seed=1)
    >>> pooled = jm.pool(jm.fit(imp, "d ~ ob + age", "logistic"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.report(imp, pathlib.Path(folder, "report.html"), pooled=pooled)
    ...     "Odds ratio" in pathlib.Path(folder, "report.html").read_text("utf-8")
    True
    """
    if not isinstance(result, Imputations | Comparison):
        raise SpecificationError(
            f"report takes the result of jm.impute or jm.compare, not a {type(result).__name__}. "
            "A pooled analysis goes beside its imputations: report(imp, path, pooled=...)."
        )
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(f"path must be the name of a file, not a {type(path).__name__}.")
    check_suffix(Path(path))
    analyses: list[Any] = list(pooled) if isinstance(pooled, list | tuple) else [pooled]
    for analysis in analyses:
        _check_analysis(analysis, result)
    if check is not None and not (isinstance(check, Check) and isinstance(result, Imputations)):
        raise SpecificationError(
            "check takes the result of jm.check, beside one set of imputations."
        )
    if validation is not None and not isinstance(validation, Validation):
        raise SpecificationError(
            f"validation takes the result of jm.validate, not a {type(validation).__name__}."
        )
    from jointmi.report import sections  # it loads matplotlib

    with atomic_path(path) as temporary:
        if isinstance(result, Comparison):
            content = sections.of_comparison(result, validation)
        else:
            content = sections.of_imputations(result, analyses, check, validation)
        temporary.write_text(page(str(title or "Multiple imputation report"), *content), "utf-8")


def check_suffix(path: Path) -> None:
    """Refuse a name that a browser would not open as a page."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise SpecificationError(f"A report is a web page, so {path.name!r} must end in .html.")


def _check_analysis(analysis: Any, result: Imputations | Comparison) -> None:
    """Refuse an analysis that the methods paragraph would misdescribe."""
    if isinstance(result, Comparison):
        raise SpecificationError("A comparison holds its own results, so leave pooled out.")
    if not isinstance(analysis, Pooled):
        raise SpecificationError(
            f"pooled takes the result of jm.pool, not a {type(analysis).__name__}."
        )
    regression = basis_of(analysis).regression
    completed = regression and regression.encoding.completed
    analysed = getattr(completed, "imputations", result)
    shared = [name for name in result.draws.data_vars if name in analysed.draws]  # but for `assign`
    ours, theirs = result.draws.variables, analysed.draws.variables
    same = bool(shared) == bool(result.draws) and all(ours[k].equals(theirs[k]) for k in shared)
    if analysis.m != result.m or not same:
        raise SpecificationError(
            "pooled comes from other imputations than those being reported. Fit and pool these."
        )
