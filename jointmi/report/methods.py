"""A methods paragraph that says what was run, and nothing that was not."""

from collections.abc import Iterable, Iterator, Sequence
from importlib import metadata
from typing import Any

import pandas as pd

from jointmi.analysis.compatibility.subtypes import differing
from jointmi.analysis.families import FAMILIES
from jointmi.data.designs import ADDED, Clustered, Matched, case_status, group_label
from jointmi.formulas.reading import try_formula
from jointmi.notes import UNKNOWN
from jointmi.pooling import Pooled
from jointmi.pooling.pooled import basis_of
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import (
    assumptions_of,
    filled_columns,
    missing_cells,
    shape_of,
    verdict,
)
from jointmi.studies.comparison import Comparison, own_runs, with_verdict
from jointmi.studies.procedure import COMPLETE_CASES
from jointmi.tables.labels import Labels, series
from jointmi.tables.model_names import (
    JOINT_MODELS,
    classes_of,
    method_name,
    model_name,
    with_method_names,
)

_SOURCES = {"SMCFCS": " (Bartlett et al. 2015)"}
_TESTS = {
    "D1": "the multivariate Wald test for multiple imputation (D1; Li, Raghunathan and Rubin 1991)",
    "D2": "pooling the Wald statistics (D2; Li, Meng, Raghunathan and Rubin 1991)",
    "D3": "the pooled likelihood-ratio test (D3; Meng and Rubin 1992)",
}
_BLANKS = ("censored", "applies", "skip_pattern", "by")
_OF_VISITS = ("planned", "change_from_baseline", "reference_based")


def version() -> str:
    """Return the installed release of jointmi."""
    try:
        return metadata.version("jointmi")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def modelled_columns(imputations: Imputations) -> pd.DataFrame:
    """Return the data without the columns that were only carried through."""
    assumed = assumptions_of(imputations)
    carried = {*assumed.excluded, *assumed.assigned} - {group_label(imputations.design)}
    return imputations.data[[label for label in imputations.data.columns if label not in carried]]


def of_imputations(
    imputations: Imputations,
    analyses: Sequence[Pooled],
    tests: Iterable[str] = (),
    given: Any = None,
) -> str:
    """Describe one run, its analyses, and the methods of any joint `tests`, with `given` labels."""
    labels = Labels(given, imputations.data)
    sentences = [_missing_values(imputations, labels)]
    if imputations.model is None:
        sentences.append(
            f"The {imputations.m} imputations were read from stacked data, which record neither "
            "how they were made nor whether they converged."
        )
    elif filled_columns(imputations):
        sentences += [
            f"We drew {imputations.m} imputations with {_software(imputations)}, using "
            f"{_model(imputations, labels)}.",
            _assumption([imputations]),
            *_variables(imputations, labels),
            _chains(imputations),
        ]
    sentences += [*_analyses(analyses, labels), *_tests(tests)]
    if imputations.model is not None and filled_columns(imputations):
        sentences.append(f"The model's specification was {imputations.model}.")
    return " ".join(sentences)


def of_comparison(comparison: Comparison, tests: Iterable[str] = (), given: Any = None) -> str:
    """Describe a comparison of models."""
    runs, own = comparison.imputations, own_runs(comparison)
    first = next(iter((own or runs).values()))
    labels = Labels(given, first.data)
    models = "; ".join(f"{_model(run, labels)} (“{label}”)" for label, run in own.items())
    unconverged, unknown = ([f"“{k}”" for k in with_verdict(comparison, v)] for v in (False, None))
    failed = [f"“{label}”" for label in comparison.failures]
    sentences = [
        _missing_values(first, labels),
        f"With {_software(first)} and the seed {comparison.seed}, we drew {first.m} imputations "
        f"using each of these models: {models}."
        if own
        else "",
        *(_given(label, run, labels) for label, run in runs.items() if label not in own),
        _assumption(list(runs.values())),
        f"The variables were {series(map(labels.column, _predictors(first)))}.",
        *(labels.within(note) for note in first.notes if note.code in ("transform", *_BLANKS)),
        f"Convergence was not assessed for {series(unknown)}." if unknown else "",
        f"The chains did not converge for {series(unconverged)}."
        if unconverged
        else f"All{' other' * bool(unknown)} chains converged "
        f"(largest R-hat {comparison.runs['r_hat'].max():.3f})."
        if comparison.runs["r_hat"].notna().any()
        else "",
        *_analyses(list(comparison.pooled.values())[:1], labels),
        *_tests(tests),
        "" if COMPLETE_CASES in comparison.failures else "Complete cases were also analysed.",
        f"No result was obtained for {series(failed)}." if failed else "",
    ]
    return " ".join(filter(None, sentences))


def _given(label: Any, run: Imputations, labels: Labels) -> str:
    """Describe an entry of a comparison that was a function, or was finished beforehand."""
    if run.model is None:
        return f"The {run.m} imputations of “{label}” were made outside jointmi."
    model = _model(run, labels)
    return f"The {run.m} imputations of “{label}” were drawn using {model} (seed {run.seed})."


def _missing_values(imputations: Imputations, labels: Labels) -> str:
    data, design = modelled_columns(imputations), imputations.design
    rows = f"{len(data):,} rows"
    if (subject := assumptions_of(imputations).subject) is not None:
        rows += f" of {imputations.data[subject].nunique():,} subjects"
    if design is not None:
        groups = "matched sets" if isinstance(design, Matched) else "clusters"
        rows += f" in {data[group_label(design)].nunique():,} {groups}"
    missing = missing_cells(imputations)[data.columns]
    if not (incomplete := int(missing.any(axis=1).sum())):
        return f"The {rows} had no missing values to impute."
    shares = missing.mean().sort_values(ascending=False, kind="stable")
    columns = series(f"{labels.column(k)} ({share:.1%})" for k, share in shares.items() if share)
    return (
        f"Of {rows}, {incomplete:,} ({incomplete / len(data):.1%}) were incomplete, with values "
        f"missing for {columns}."
    )


def _software(imputations: Imputations) -> str:
    """Name the release only if it is the one that ran: a saved file may come from another."""
    known = not isinstance(imputations.model, str) and version()[0].isdigit()
    return f"jointmi {version()}" if known else "jointmi"


def _model(imputations: Imputations, labels: Labels) -> str:
    description, design = str(imputations.model), imputations.design
    name = " or ".join(classes_of(imputations))
    model = model_name(imputations) + _SOURCES.get(name, "")
    if (assumed := assumptions_of(imputations)).factors:
        count = assumed.factors if assumed.by is None else "a few"
        model += f" with {count} common factor{'s' * (count != 1)}"
    if "backend='pymc'" in description:
        model += ", sampled by the No-U-Turn sampler (NUTS)"
    matching = assumptions_of(imputations).matching
    if design is None or matching == UNKNOWN:
        return model
    if isinstance(design, Matched) and matching != "set":
        on = series(map(labels.column, design.on))
        model += f", conditional on case status and the matching variables ({on})"
    if matching == "variables":
        return model
    group = "cluster" if isinstance(design, Clustered) else "matched set"
    if name in JOINT_MODELS or name == "Factored":
        return f"{model}, with random intercepts for each {group}"
    return f"{model}, allowing for membership of each {group}"


def _assumption(runs: list[Imputations]) -> str:
    if any(assumptions_of(run).at_random is None for run in runs if filled_columns(run)):
        return "Assumptions about why values are missing were those of each model as specified."
    if departing := [run.model for run in runs if assumptions_of(run).at_random is False]:
        where = f" in {series(departing)}" if len(runs) > 1 else ""
        return f"Departure from missing at random was specified{where}."
    but = ", other than censored ones," * any(assumptions_of(run).censored for run in runs)
    return f"Values{but} were assumed to be missing at random."


def _predictors(imputations: Imputations) -> list[Any]:
    group = group_label(imputations.design)
    return [label for label in modelled_columns(imputations).columns if label != group]


def _variables(imputations: Imputations, labels: Labels) -> list[str]:
    """Say which columns took part, and by which methods and on which scales."""
    given = series(map(labels.column, _predictors(imputations)))
    return [
        f"The variables given to the model were {given}.",
        *(
            labels.within(note)
            for note in imputations.notes
            if note.code in ("transform", "shift", "monotone", *_BLANKS, *_OF_VISITS)
        ),
        *_subjects(imputations, labels),
        *_substantive_model(imputations),
        *_subtypes(imputations, labels),
        *_methods(imputations, labels),
    ]


def _subjects(imputations: Imputations, labels: Labels) -> list[str]:
    """Say how a subject's rows were tied together."""
    assumed, data = assumptions_of(imputations), imputations.data
    shared = "A variable that never varied within a subject had one value for each."
    if assumed.time is None:
        return [shared] * (assumed.subject is not None)
    visits = (
        f"Each of the {data[assumed.time].nunique()} visits ({labels.column(assumed.time)}) had "
        "variables of its own, so that means and associations between visits were free."
    )
    added = f"Rows were added for the {data[ADDED].sum():,} visits that were missed."
    return [visits, *[added] * bool(data[ADDED].any()), shared]


def _subtypes(imputations: Imputations, labels: Labels) -> Iterator[str]:
    """Say that sets took their case's subtype, and whether effects could differ by it."""
    design, data, text = imputations.design, imputations.data, assumptions_of(imputations).formula
    if not isinstance(design, Matched) or design.subtype is None:
        return
    built_for = try_formula(text, data.columns, [design.set]) if isinstance(text, str) else None
    apart = differing(built_for, design, data) and (text is None or built_for is not None)
    effects = ", and odds ratios were allowed to differ between subtypes" if apart else ""
    yield f"Each set was given its case's subtype ({labels.column(design.subtype)}){effects}."
    if unknown := int(data[design.subtype][case_status(data[design.case])].isna().sum()):
        yield f"The subtype was imputed for {unknown:,} cases."


def _substantive_model(imputations: Imputations) -> Iterator[str]:
    """Name the analysis that the imputation model was built for, and say how closely."""
    assumed = assumptions_of(imputations)
    if assumed.formula is None or assumed.family not in FAMILIES:
        return
    formulas = assumed.formula if isinstance(assumed.formula, tuple) else [assumed.formula]
    causes = " for each competing event" * (len(formulas) > 1)
    kind = _in_a_sentence(FAMILIES[assumed.family].title)
    yield f"The substantive model was {kind}{causes} ({'; '.join(formulas)})."
    if "flexible=True" in str(imputations.model):
        yield (
            "So that the imputations would not rest on its being exactly right, they could allow, "
            "as far as the data supported, for non-linear relations among the covariates and for "
            "departures from that model in the observed rows."
        )


def _methods(imputations: Imputations, labels: Labels) -> list[str]:
    """Name each column's method under chained equations; an older file has only its note."""
    noted = [note for note in imputations.notes if note.code == "methods"]
    by_method: dict[str, list[str]] = {}
    for label in dict.fromkeys(label for note in noted for label in note.columns):
        name = method_name(assumptions_of(imputations).columns[label])
        by_method.setdefault(name, []).append(labels.column(label))
    uses = "; ".join(f"{series(columns)} by {name}" for name, columns in by_method.items())
    return [f"We imputed {uses}."] if uses else list(map(with_method_names, noted))


def _chains(imputations: Imputations) -> str:
    chains = shape_of(imputations)[0]
    run = "One chain" if chains == 1 else f"Each of {chains} chains"
    apart = (
        "at every iteration" if imputations.thin == 1 else f"{imputations.thin:,} iterations apart"
    )
    judged = verdict(
        imputations,
        yes="Sampling met the criteria for convergence",
        no="Sampling did not meet the criteria for convergence",
    )
    return (
        f"{run} had a warm-up of {imputations.warmup:,} iterations, and then gave imputations "
        f"{apart} (seed {imputations.seed}). {judged}"
    )


def _analyses(analyses: Sequence[Pooled], labels: Labels) -> Iterator[str]:
    """Describe the analyses, together where they were pooled alike."""
    by_pooling: dict[str, list[Pooled]] = {}
    for pooled in analyses:
        by_pooling.setdefault(_pooling(pooled), []).append(pooled)
    for pooling, own in by_pooling.items():
        formulas: dict[str, dict[str, None]] = {}
        for kind, _, formula in (basis_of(one).estimates.title.partition(": ") for one in own):
            if formula:
                formulas.setdefault(_in_a_sentence(kind), {})[formula] = None
        kinds = series(f"{kind} ({'; '.join(texts)})" for kind, texts in formulas.items())
        yield f"Each completed data set was analysed{f' by {kinds}' * bool(kinds)}, and {pooling}."
    said = [
        [labels.within(note) for note in pooled.notes if note.code not in ("sample", "subgroup")]
        for pooled in analyses
    ]
    for note in dict.fromkeys(note for own in said for note in own):
        count = sum(note in own for own in said)
        which = "one analysis" if count == 1 else f"{count} analyses"
        yield note if count == len(said) else f"In {which}: {note}"


def _pooling(pooled: Pooled) -> str:
    if "conf_low" not in pooled.table:
        return "the estimates were summarised by their median and quartiles"
    scale = f" on the {basis_of(pooled).transform} scale" if basis_of(pooled).transform else ""
    return (
        f"the results were combined{scale} by Rubin's rules, with the degrees of freedom of "
        "Barnard and Rubin (1999)"
    )


def _tests(methods: Iterable[str]) -> list[str]:
    used = set(methods)
    names = series(f"by {name}" for method, name in _TESTS.items() if method in used)
    trend = (
        "Trends were tested by scoring quantile groups by their medians, and levels by their order."
    )
    return [f"Joint hypotheses were tested {names}."] * bool(names) + [trend] * ("trend" in used)


def _in_a_sentence(title: str) -> str:
    return title if title.startswith(("Cox", "Poisson")) else title[0].lower() + title[1:]
