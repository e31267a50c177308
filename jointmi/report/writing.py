"""The verb that writes a report."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jointmi.errors import SpecificationError
from jointmi.pooling import Pooled
from jointmi.pooling.joint_tests import JointTest
from jointmi.pooling.pooled import basis_of
from jointmi.pooling.subgroups import EffectsBy
from jointmi.report.markup import page
from jointmi.report.results import Results, fit_behind
from jointmi.sampling import Imputations
from jointmi.sampling.atomic import atomic_path
from jointmi.studies.comparison import Comparison
from jointmi.studies.validation import Validation
from jointmi.tables.paper import Table, readings_in
from jointmi.workbench.check import Check


def report(
    result: Imputations | Comparison,
    path: str | os.PathLike[str],
    *,
    pooled: Pooled | EffectsBy | Sequence[Pooled | EffectsBy] = (),
    tables: Table | Sequence[Table] = (),
    tests: JointTest | Sequence[JointTest] | Mapping[Any, JointTest] = (),
    labels: Mapping[Any, str] | None = None,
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
        Analyses of those imputations, or results of their ``by``. Odds, rate and hazard ratios are
        shown as ratios.
    tables : the result of table, or a list of them, optional
        They may hold analyses of other imputations too, which their own footnotes describe.
    tests : the result of Pooled.test, or a list or dict of them, optional
        A dict's keys name the tests.
    labels : dict, optional
        As for `table`: for the forest plots and the methods paragraph.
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
    results = _read_results(result, pooled, tables, tests, labels)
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
            content = sections.of_comparison(result, results, validation)
        else:
            content = sections.of_imputations(result, results, check, validation)
        temporary.write_text(page(str(title or "Multiple imputation report"), *content), "utf-8")


def check_suffix(path: Path) -> None:
    """Refuse a name that a browser would not open as a page."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise SpecificationError(f"A report is a web page, so {path.name!r} must end in .html.")


def _read_results(
    result: Imputations | Comparison, pooled: Any, tables: Any, tests: Any, labels: Any
) -> Results:
    """Check what is to be shown, and refuse a fit that the methods paragraph would misdescribe."""
    analyses = _listed(pooled, Pooled | EffectsBy, "pooled", "jm.pool")
    made = _listed(tables, Table, "tables", "jm.table")
    given = list(tests.values()) if isinstance(tests, Mapping) else tests
    joint = _listed(given, JointTest, "tests", "pooled.test")
    names = list(map(str, tests)) if isinstance(tests, Mapping) else [""] * len(joint)
    fits = list(map(fit_behind, analyses))
    if isinstance(result, Comparison):
        if analyses:
            raise SpecificationError("A comparison holds its own results, so leave pooled out.")
    elif not all(_is_of(fit, result) for fit in fits):
        raise SpecificationError(
            "pooled comes from other imputations than those being reported. Fit and pool these."
        )
    else:
        fits += [r.pooled for one in made for r in readings_in(one) if _is_of(r.pooled, result)]
    named = list(zip(names, joint, strict=True))
    return Results(analyses, made, named, list(dict.fromkeys(fits)), labels)


def _listed(given: Any, kind: Any, option: str, verb: str) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple) else [given]
    for value in values:
        if not isinstance(value, kind):
            hint = " Pass it as tables=." * isinstance(value, Table)
            hint += " Pass it as tests=." * isinstance(value, JointTest)
            raise SpecificationError(
                f"{option} takes the result of {verb}, not a {type(value).__name__}.{hint}"
            )
    return values


def _is_of(analysis: Pooled, result: Imputations) -> bool:
    regression = basis_of(analysis).regression
    analysed = getattr(regression and regression.encoding.completed, "imputations", result)
    shared = [name for name in result.draws.data_vars if name in analysed.draws]  # but for `assign`
    ours, theirs = result.draws.variables, analysed.draws.variables
    same = bool(shared) == bool(result.draws) and all(ours[k].equals(theirs[k]) for k in shared)
    return analysis.m == result.m and same
