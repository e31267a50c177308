"""What each command does: read, call the library, write, and print."""

import errno
import os
import secrets
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from jointmi.analysis import fit
from jointmi.analysis.description import default_groups
from jointmi.analysis.preparing import family_for
from jointmi.cli import censored_and_applies, inputs
from jointmi.cli.console import Console
from jointmi.errors import SpecificationError, require_count
from jointmi.files import export
from jointmi.files.exporting import check_exportable, choose_writer, write_csv
from jointmi.formulas.reading import read_formula
from jointmi.imputing.dry_run import needs_compatible_model
from jointmi.imputing.pipeline import run_imputation
from jointmi.pooling import pool
from jointmi.report import report
from jointmi.report.writing import check_suffix
from jointmi.sampling import Imputations
from jointmi.sampling.atomic import atomic_path
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model
from jointmi.studies.compare import compare as compare_models
from jointmi.studies.validate import DEFAULT, MASKS, run_validation
from jointmi.studies.validation import Validation
from jointmi.workbench.describe import describe as describe_table

_FEWEST_BY_DEFAULT = 20  # imputations


def describe(options: Namespace, console: Console) -> None:
    """Count the missing values."""
    frame = inputs.open_table(options)
    design = inputs.design(options, frame)
    kept = frame.drop(columns=inputs.columns(options.exclude, frame))
    given = censored_and_applies.keywords(options, frame)
    console.show(
        describe_table(kept, design=design, subject=options.subject, time=options.time, **given)
    )


def impute(options: Namespace, console: Console) -> None:
    """Impute, and save or export."""
    native = options.output.suffix.lower() == ".nc"
    if not native:
        choose_writer(options.output)
    _check_outputs(options)
    frame = inputs.open_table(options)
    if not native:
        check_exportable(frame, options.m or _FEWEST_BY_DEFAULT, options.output)
    imputations = run_imputation(frame, *_model_and_run(options, frame), options.matching)
    _deliver(
        options,
        console,
        [imputations],
        imputations.save if native else lambda path: export(imputations, path),
        lambda path: report(imputations, path),
    )


def analyse(options: Namespace, console: Console) -> None:
    """Fit and pool, imputing first unless that has been done."""
    _check_analysis_outputs(options)
    found = inputs.open_table_or_imputations(options)
    if isinstance(found, Imputations):
        if options.validate:
            raise SpecificationError(
                f"{options.file.name} holds finished imputations, and --validate must impute "
                "again. Start from the original table."
            )
        imputations, validation = found, None
    else:
        _check_analysis(options, found)
        model, run = _model_and_run(options, found, only_if_needed=True)
        # First, so that a table with too few complete rows is refused before the longer wait.
        validation = _validate(options, found, model, run) if options.validate else None
        imputations = run_imputation(found, model, run, options.matching)
    groups, labels = options.set or options.cluster, imputations.data.columns
    groups = default_groups(options.formula, options.family, labels, groups)
    fitting = {"groups": groups, "penalty": options.penalty, "subset": options.subset}
    fits = fit(imputations, options.formula, options.family, **fitting)
    pooled = pool(fits)
    _deliver(
        options,
        console,
        [imputations, pooled.summary(options.exponentiate), *filter(None, [validation])],
        lambda path: _write_table(pooled.table, path),
        lambda path: report(imputations, path, pooled=pooled, validation=validation),
    )


def compare(options: Namespace, console: Console) -> None:
    """Run one analysis under several imputation models."""
    _check_analysis_outputs(options)
    frame = inputs.open_table(options)
    _check_analysis(options, frame)
    shared = inputs.run_options(options, frame) | {"subset": options.subset}
    names = [name for word in options.model or () for name in word.split(",")]
    if options.matching and not names:
        names = list(inputs.MODELS)
    models: Any = {name: inputs.model(name, options, frame) for name in names} or None
    comparison = compare_models(frame, options.formula, options.family, models=models, **shared)
    _deliver(
        options,
        console,
        [comparison.summary(options.exponentiate)],
        lambda path: _write_table(comparison.table, path),
        lambda path: report(comparison, path),
    )


def _model_and_run(
    options: Namespace, frame: pd.DataFrame, only_if_needed: bool = False
) -> tuple[Model | None, RunOptions]:
    """Read the flags. If `only_if_needed`, keep the analysis only if the default would not do."""
    model = inputs.model(options.model, options, frame)
    shared = inputs.run_options(options, frame)
    run = RunOptions(analysis=options.formula, family=options.family, **shared)
    if only_if_needed and (
        model is not None or not needs_compatible_model(frame, run, options.matching)
    ):
        run = run.without_analysis()
    return model, run


def _validate(
    options: Namespace, frame: pd.DataFrame, model: Model | None, run: RunOptions
) -> Validation:
    """Validate the model of a run. -m is for the real imputations, and not for each mask."""
    groups = options.set or options.cluster
    fitting = {
        "groups": default_groups(options.formula, options.family, frame.columns, groups),
        "penalty": options.penalty,
        "subset": options.subset,
    }
    each = replace(run, analysis=options.formula, family=options.family, m=None)
    models, compatible = {options.model or DEFAULT: model}, run.analysis is not None
    return run_validation(frame, models, MASKS, each, fitting, compatible, options.matching)


def _check_analysis(options: Namespace, frame: pd.DataFrame) -> None:
    """Refuse, before the wait for imputation, an analysis that cannot follow it."""
    formula = read_formula(options.formula, frame.columns)
    family_for(formula, options.family)
    if options.m is not None:
        require_count(options.m, "To pool, -m", 2)
    grouped = options.set or options.cluster or formula.groups or formula.strata
    grouped = grouped or (options.family == "mixed" and options.subject)
    if options.family in ("clogit", "mixed") and not grouped:
        needed = "--set COLUMN and --case COLUMN" if options.family == "clogit" else "--cluster"
        raise SpecificationError(f"--family {options.family} needs {needed}.")


def _check_analysis_outputs(options: Namespace) -> None:
    if options.output and options.output.suffix.lower() != ".csv":
        raise SpecificationError(
            f"Here -o writes the table of results, so {options.output.name} must end in .csv. "
            "To save imputations, use jointmi impute."
        )
    _check_outputs(options)


def _check_outputs(options: Namespace) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    if options.report:
        check_suffix(options.report)
    for path in filter(None, [options.output, options.report]):
        try:
            _try_writing(path.resolve())
        except OSError as error:
            absent = isinstance(error, FileNotFoundError) and not path.parent.is_dir()
            reason = f"there is no folder {path.parent}" if absent else str(error.strerror).lower()
            raise SpecificationError(f"Cannot write {path}: {reason}.") from None
        if path.exists() and options.file.exists() and path.samefile(options.file):
            raise SpecificationError(f"{path} is the file being read. Write to another.")
        if path.exists() and not options.overwrite:
            raise SpecificationError(f"{path} exists. Choose another name, or pass --overwrite.")


def _try_writing(path: Path) -> None:
    """Write a byte where a file will go, since permissions alone do not tell. Nothing is left."""
    if path.exists():
        if not path.is_file():
            raise OSError(errno.EISDIR, "it is a folder or a device")
        if os.name == "nt":  # where a file that a spreadsheet holds open cannot be replaced
            path.open("r+b").close()
        path = path.with_name(f".{secrets.token_hex(6)}")
    path.touch(exist_ok=False)
    try:
        path.write_bytes(b"0")
    finally:
        path.unlink()


def _deliver(
    options: Namespace,
    console: Console,
    results: list[Any],
    write_output: Callable[[Path], None],
    write_report: Callable[[Path], None],
) -> None:
    """Write the files, which a closed pipe must not prevent; then print, even if that failed."""
    try:
        for path, write in ((options.output, write_output), (options.report, write_report)):
            if path:
                write(path)
                console.tell(f"wrote {path}")
    finally:
        console.show(*results)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with atomic_path(path) as temporary:
        write_csv(table.reset_index(), temporary)
