"""What a report says, section by section."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from jointmi import plot
from jointmi.data.designs import Matched, by_labels
from jointmi.errors import DataError, listing
from jointmi.notes import as_note
from jointmi.pooling import Pooled
from jointmi.pooling.joint_tests import JointTest
from jointmi.pooling.pooled import basis_of
from jointmi.pooling.subgroups import EffectsBy
from jointmi.report import markup, methods
from jointmi.report.results import Results, fit_behind
from jointmi.sampling import Imputations
from jointmi.sampling.assumptions import WIDE
from jointmi.sampling.diagnostics import MAX_R_HAT, MIN_ESS
from jointmi.sampling.imputations import (
    assumptions_of,
    filled_columns,
    missing_cells,
    overview,
    verdict,
    warnings_of,
)
from jointmi.sampling.narrowing import Narrower
from jointmi.studies.comparison import (
    Comparison,
    own_runs,
    warnings_by_method,
    with_verdict,
    without_intercepts,
)
from jointmi.studies.validation import Validation
from jointmi.tables.estimates import p_text
from jointmi.tables.labels import series
from jointmi.workbench.check import Check
from jointmi.workbench.describe import count_missing, headlines
from jointmi.workbench.summarise import summarise

Content = tuple[str, dict[str, list[str]]]  # the opening, and each section's pieces

_MOST_COLUMNS = 24  # in one figure
_MOST_TERMS = 12  # in a comparison's figure, where each is a panel
_MOST_QUANTITIES = 10
_MOST_GROUPS = 4  # side by side in the first table
_DIAGNOSTICS = {"r_hat": "R-hat", "ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS"}
_FORMATS = {"R-hat": "{:.3f}", "Bulk ESS": "{:,.0f}"}
_CRITERIA = (
    f"Chains have converged when every parameter, and every summary of the imputed values, has "
    f"R-hat of at most {MAX_R_HAT} and a bulk effective sample size (ESS) of at least {MIN_ESS}."
)


def of_imputations(
    imputations: Imputations,
    results: Results,
    check: Check | None,
    validation: Validation | None,
) -> Content:
    """Report one run, and any analyses of it."""
    analyses: list[Pooled | EffectsBy] = [*results.analyses, *results.fits]
    said = (note for one in analyses for note in map(as_note, one.notes) if note.warning)
    cautions = dict.fromkeys([*warnings_of(imputations), *said, *_doubts(validation)])
    lead = [
        markup.paragraph(f"{overview(imputations)[0]}."),
        _verdict(imputations, doubted=bool(cautions)),
        *(markup.paragraph(f"Warning: {text}", "caution") for text in cautions),
    ]
    described = methods.of_imputations(imputations, results.fits, results.methods, results.labels)
    sections = {
        "Results": list(_results(results)),
        "The data": list(_first_table(imputations)),
        "Missing values": list(_missing_values(imputations)),
        "Model": list(_model(imputations)),
        "Convergence": [markup.paragraph(_CRITERIA), *_convergence(imputations)],
        "Observed against imputed": list(_distributions(imputations)),
        "Check on hidden values": list(_checked(check)) if check else [],
        "Validation by masking": list(_validated(validation)) if validation else [],
        "Methods": [markup.paragraph(described, "methods")],
    }
    return "".join(lead), {name: pieces for name, pieces in sections.items() if pieces}


def of_comparison(
    comparison: Comparison, results: Results, validation: Validation | None
) -> Content:
    """Report several runs side by side, with each one's details folded under its label."""
    runs = comparison.imputations
    first = next(iter((own_runs(comparison) or runs).values()))

    def each(section: Callable[[Imputations], Iterator[str]]) -> list[str]:
        return [markup.folded(str(label), section(run)) for label, run in runs.items()]

    doubts = warnings_by_method(comparison)
    unconverged, unknown = ("; ".join(map(str, with_verdict(comparison, v))) for v in (False, None))
    sizes = sorted({run.m for run in runs.values()})
    each_has = overview(first)[0] if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]} imputations"
    lead = [markup.paragraph(f"Models compared: {len(runs)}, each with {each_has}.")]
    if unconverged:
        lead.append(markup.paragraph(f"NOT converged: {unconverged}.", "caution"))
    if unknown:
        lead.append(markup.paragraph(f"Convergence is unknown for {unknown}."))
    if not (unconverged or unknown):
        kind = "text" if doubts or _doubts(validation) else "good"
        lead.append(markup.paragraph("Every model converged.", kind))
    lead += [
        *(markup.paragraph(f"{k} failed: {v}", "caution") for k, v in comparison.failures.items()),
        *(
            markup.paragraph(f"Warning for {listing(k, 10)}: {n}", "caution")
            for n, k in doubts.items()
        ),
        *(markup.paragraph(f"Warning: {note}", "caution") for note in _doubts(validation)),
    ]
    table = comparison.runs[["r_hat", "ess_bulk", "warmup", "thin"]].rename(
        columns=_DIAGNOSTICS | {"warmup": "Warm-up", "thin": "Thin"}
    )
    described = methods.of_comparison(comparison, results.methods, results.labels)
    return "".join(lead), {
        "Results": [*_compared(comparison), *_results(results)],
        "Missing values": list(_missing_values(first)),
        "Models": [
            markup.folded(str(label), _model(run, comparison.pooled.get(label)))
            for label, run in runs.items()
        ],
        "Convergence": [
            markup.paragraph(f"{_CRITERIA} The table gives each model's worst."),
            markup.table(table, _FORMATS | dict.fromkeys(["Warm-up", "Thin"], "{:,.0f}")),
            *each(_convergence),
        ],
        "Observed against imputed": each(_distributions),
        **({"Validation by masking": list(_validated(validation))} if validation else {}),
        "Methods": [markup.paragraph(described, "methods")],
    }


def _verdict(imputations: Imputations, doubted: bool = False) -> str:
    """Set the verdict, in the colour of good news only if no warning stands beside it."""
    kind = "caution" if not imputations.converged else "text" if doubted else "good"
    return markup.paragraph(verdict(imputations), kind)


def _results(results: Results) -> Iterator[str]:
    yield from (markup.scrolling(table._repr_html_()) for table in results.tables)
    for analysis in results.analyses:
        yield from _pooled(analysis, results.labels)
    if results.tests:
        yield markup.heading("Joint tests")
        yield _tests(results.tests)


def _tests(tests: Sequence[tuple[str, JointTest]]) -> str:
    cells = [
        [test.method, test.statistic, f"{test.df_num}, {test.df_den:.5g}", p_text(test.p_value)]
        for _, test in tests
    ]
    hypotheses = [": ".join(filter(None, [name, test.hypothesis])) for name, test in tests]
    return markup.table(pd.DataFrame(cells, hypotheses, ["Test", "F", "df", "P"]), {"F": "{:.2f}"})


def _pooled(pooled: Pooled | EffectsBy, labels: Any) -> Iterator[str]:
    ratios = basis_of(fit_behind(pooled)).estimates.ratio is not None
    yield markup.scrolling(pooled.summary(ratios)._repr_html_())
    if "conf_low" in pooled.table:
        drawing = plot.forest(pooled, exponentiate=ratios, labels=labels)
        yield markup.figure(drawing, "Pooled estimates, with their confidence intervals.")


def _compared(comparison: Comparison) -> Iterator[str]:
    estimates = basis_of(next(iter(comparison.pooled.values()))).estimates
    ratios = estimates.ratio is not None
    yield markup.scrolling(comparison.summary(ratios)._repr_html_())
    terms = without_intercepts(comparison)
    yield markup.figure(
        plot.comparison(comparison, terms[:_MOST_TERMS], exponentiate=ratios),
        f"Each method's estimates, with 95% confidence intervals.{_cut(terms, _MOST_TERMS)}",
    )
    differing = comparison.differences[comparison.differences["differs"].astype(bool)]
    if len(differing):
        names = {"difference": "Difference", "mc_error": "MC error", "std_errors": "In SEs"}
        cells = differing[list(names)].rename(columns=names)
        yield markup.folded(
            "Differences between coefficients that exceed Monte Carlo error",
            [markup.table(cells, dict.fromkeys(cells, "{:.3g}"))],
        )


def _first_table(imputations: Imputations) -> Iterator[str]:
    design = imputations.design
    groups = by_labels(assumptions_of(imputations).by, imputations.data.columns)
    by = design.case if isinstance(design, Matched) else next(iter(groups), None)
    few = by is not None and imputations.data[by].nunique() <= _MOST_GROUPS
    limits = set(assumptions_of(imputations).only_limits)
    labels = [label for label in imputations.data.columns if label not in limits]
    if len(labels) > WIDE:
        yield markup.paragraph(
            f"These are the first {WIDE} of {len(labels):,} columns. jm.summarise gives them all."
        )
        imputations = Narrower(imputations)([*labels[:WIDE], *[by] * few])
    with suppress(DataError):  # no column can be summarised
        table = summarise(imputations, by=by if few else None)._repr_html_()
        yield markup.scrolling(table, "wide dense")


def _checked(check: Check) -> Iterator[str]:
    yield markup.paragraph(
        "Observed values were hidden, a fold at a time, and imputed. Lower scores are better."
    )
    yield markup.scrolling(check._repr_html_())
    yield from (markup.paragraph(f"Warning: {note}", "caution") for note in check.notes)
    labels = list(check.table.index)
    yield markup.figure(
        plot.check(check, labels[:_MOST_TERMS]),
        "Hidden values against their imputations. Points should lie on the diagonal, and ranks "
        f"mostly within the band.{_cut(labels, _MOST_TERMS)}",
    )


def _doubts(validation: Validation | None) -> list[str]:
    return [note for note in validation.notes if note.warning] if validation else []


def _validated(validation: Validation) -> Iterator[str]:
    yield markup.paragraph(
        "The complete rows were given the other rows' patterns of missing values, imputed and "
        "analysed again. A model that suits the data leaves their estimates where they were."
    )
    yield markup.scrolling(validation._repr_html_())
    table = validation.table.dropna()
    worst = (table["shift"].abs() / table["tolerance"]).sort_values(ascending=False)
    terms = list(worst.index.unique("term"))
    drawn = [term for term in table.index.unique("term") if term in terms[:_MOST_COLUMNS]]
    yield markup.figure(
        plot.validation(validation, drawn or None),
        "How far imputation moved each estimate. Points should lie within the grey bars."
        f"{_cut(terms, _MOST_COLUMNS)}",
    )


def _missing_values(imputations: Imputations) -> Iterator[str]:
    data = methods.modelled_columns(imputations)
    found = count_missing(data, imputations.design, missing_cells(imputations)[data.columns])
    scope = "These counts are over every column that took part, whether or not it is analysed."
    yield markup.paragraph(" ".join([*headlines(found), scope]))
    if left_out := imputations.data.columns.difference(found.table.index, sort=False).tolist():
        yield markup.paragraph(f"These took no part: {series(left_out)}.")
    counts = found.table[["missing", "share"]].set_axis(["Missing", "Share"], axis=1)
    if counts["Missing"].any():
        yield markup.table(counts[counts["Missing"] > 0], {"Missing": "{:,}", "Share": "{:.1%}"})
    if (counts["Missing"] > 0).sum() > 1:
        yield markup.figure(plot.patterns(found), "The commonest patterns of missing values.")


def _model(imputations: Imputations, pooled: Pooled | None = None) -> Iterator[str]:
    yield markup.facts({k: v for k, v in overview(imputations)[1].items() if k != "Verdict"})
    if notes := [*imputations.notes, *(pooled.notes if pooled else ())]:
        yield markup.heading("Notes")
        yield markup.bullets(notes)


def _convergence(imputations: Imputations) -> Iterator[str]:
    yield _verdict(imputations)
    if imputations.trace.sizes.get("draw", 0) < 4:  # too short to diagnose or to draw
        return
    table = imputations.convergence().dropna(how="all")
    if table.empty:
        return
    if len(table) > _MOST_QUANTITIES:
        yield markup.paragraph(f"The worst {_MOST_QUANTITIES} of {len(table):,} quantities:")
    worst = table[:_MOST_QUANTITIES].rename(columns=_DIAGNOSTICS)
    yield markup.table(worst, _FORMATS | {"Tail ESS": "{:,.0f}"})
    yield markup.figure(
        plot.trace(imputations, worst.index[:4].tolist()),
        "Traces of the quantities furthest from converging. Chains should overlap, with no trend.",
    )


def _distributions(imputations: Imputations) -> Iterator[str]:
    missing = missing_cells(imputations).any()
    filled = {label: one for label, one in filled_columns(imputations).items() if missing[label]}
    filled = {k: one for k, one in filled.items() if k not in assumptions_of(imputations).assigned}
    labels: list[Hashable] = sorted(filled, key=lambda label: -filled[label].rows.size)
    if labels:
        yield markup.paragraph(
            "Imputed values need not resemble observed ones, since incomplete rows may differ from "
            "the rest. But any difference should have an explanation."
        )
    if continuous := [label for label in labels if filled[label].levels is None]:
        yield markup.figure(
            plot.density(imputations, continuous[:_MOST_COLUMNS]),
            f"Densities of observed and imputed values.{_cut(continuous, _MOST_COLUMNS)}",
        )
    if categorical := [label for label in labels if filled[label].levels is not None]:
        yield markup.figure(
            plot.proportions(imputations, categorical[:_MOST_COLUMNS]),
            "Each level's share of observed and imputed values. Lines span the imputations' own "
            f"shares.{_cut(categorical, _MOST_COLUMNS)}",
        )


def _cut(items: list[Hashable], most: int) -> str:
    return f" Only {most} of {len(items)} are drawn." if len(items) > most else ""
