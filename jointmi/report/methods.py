"""A methods paragraph that says what was run, and nothing that was not.

A loaded model is only its description, which gives its name. The rest is in its assumptions.
"""

from collections.abc import Iterable
from importlib import metadata
from typing import Any

import pandas as pd

from jointmi.data.designs import Clustered, Matched, group_label
from jointmi.errors import listing
from jointmi.notes import UNKNOWN
from jointmi.pooling import Pooled
from jointmi.pooling.pooled import basis_of
from jointmi.sampling import Imputations
from jointmi.sampling.assumptions import BY_ANALYSIS
from jointmi.sampling.imputations import (
    assumptions_of,
    filled_columns,
    missing_cells,
    shape_of,
    verdict,
)
from jointmi.studies.comparison import Comparison, own_runs, with_verdict
from jointmi.studies.procedure import COMPLETE_CASES

_JOINT_MODELS = {
    "GeneralLocation": "a restricted general location model",
    "LatentNormal": "a latent normal joint model",
    "Normal": "a multivariate normal model",
}
_OTHER_MODELS = {
    "FCS": "chained equations",
    "SMCFCS": "chained equations compatible with the analysis (Bartlett et al. 2015)",
    "Factored": "a joint model of regressions, one of which was the analysis",
    "PyMCModel": "a custom PyMC model",
}
_NO_METHOD = {"derived": "their functions", BY_ANALYSIS: "the analysis model"}
_BLANKS = ("censored", "applies", "skip_pattern", "by")
_MOST_NAMED = 15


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


def series(items: Iterable[Any]) -> str:
    """Join names as a sentence does."""
    names = [str(item) for item in items]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def of_imputations(imputations: Imputations, analyses: list[Pooled]) -> str:
    """Describe one run and its analyses."""
    sentences = [_missing_values(imputations)]
    if imputations.model is None:
        sentences.append(
            f"The {imputations.m} imputations were read from stacked data, which record neither "
            "how they were made nor whether they converged."
        )
    elif filled_columns(imputations):
        sentences += [
            f"We drew {imputations.m} imputations with {_software(imputations)}, using "
            f"{_model(imputations)}.",
            _assumption([imputations]),
            *_variables(imputations),
            _chains(imputations),
        ]
    sentences += [_analysis(analysis) for analysis in analyses]
    if imputations.model is not None and filled_columns(imputations):
        sentences.append(f"The model's specification was {imputations.model}.")
    return " ".join(sentences)


def of_comparison(comparison: Comparison) -> str:
    """Describe a comparison of models."""
    runs, own = comparison.imputations, own_runs(comparison)
    first = next(iter((own or runs).values()))
    models = "; ".join(f"{_model(run)} (“{label}”)" for label, run in own.items())
    unconverged, unknown = ([f"“{k}”" for k in with_verdict(comparison, v)] for v in (False, None))
    failed = [f"“{label}”" for label in comparison.failures]
    sentences = [
        _missing_values(first),
        f"With {_software(first)} and the seed {comparison.seed}, we drew {first.m} imputations "
        f"using each of these models: {models}."
        if own
        else "",
        *(_given(label, run) for label, run in runs.items() if label not in own),
        _assumption(list(runs.values())),
        f"The variables were {series(_predictors(first))}.",
        *(note for note in first.notes if note.code in ("transform", *_BLANKS)),
        f"Convergence was not assessed for {series(unknown)}." if unknown else "",
        f"The chains did not converge for {series(unconverged)}."
        if unconverged
        else f"All{' other' * bool(unknown)} chains converged "
        f"(largest R-hat {comparison.runs['r_hat'].max():.3f})."
        if comparison.runs["r_hat"].notna().any()
        else "",
        _analysis(next(iter(comparison.pooled.values()))),
        "" if COMPLETE_CASES in comparison.failures else "Complete cases were also analysed.",
        f"No result was obtained for {series(failed)}." if failed else "",
    ]
    return " ".join(filter(None, sentences))


def _given(label: Any, run: Imputations) -> str:
    """Describe an entry of a comparison that was a function, or was finished beforehand."""
    if run.model is None:
        return f"The {run.m} imputations of “{label}” were made outside jointmi."
    return f"The {run.m} imputations of “{label}” were drawn using {_model(run)} (seed {run.seed})."


def _missing_values(imputations: Imputations) -> str:
    data, design = modelled_columns(imputations), imputations.design
    rows = f"{len(data):,} rows"
    if design is not None:
        groups = "matched sets" if isinstance(design, Matched) else "clusters"
        rows += f" in {data[group_label(design)].nunique():,} {groups}"
    missing = missing_cells(imputations)[data.columns]
    if not (incomplete := int(missing.any(axis=1).sum())):
        return f"The {rows} had no missing values to impute."
    shares = missing.mean().sort_values(ascending=False, kind="stable")
    columns = series(f"{label} ({share:.1%})" for label, share in shares.items() if share)
    return (
        f"Of {rows}, {incomplete:,} ({incomplete / len(data):.1%}) were incomplete, with values "
        f"missing for {columns}."
    )


def _software(imputations: Imputations) -> str:
    """Name the release only if it is the one that ran: a saved file may come from another."""
    known = not isinstance(imputations.model, str) and version()[0].isdigit()
    return f"jointmi {version()}" if known else "jointmi"


def _model(imputations: Imputations) -> str:
    description, design = str(imputations.model), imputations.design
    several = assumptions_of(imputations).by is not None and not description.endswith(")")
    name = "" if several else description.partition("(")[0]
    model = (_JOINT_MODELS | _OTHER_MODELS).get(name, description)
    if "flexible=True" in description:
        model += ", in a flexible form that allows for departures from the analysis model"
    if "backend='pymc'" in description:
        model += " sampled by NUTS"
    matching = assumptions_of(imputations).matching
    if design is None or matching == UNKNOWN:
        return model
    if isinstance(design, Matched) and matching != "set":
        model += f", conditional on case status and the matching variables ({series(design.on)})"
    if matching == "variables":
        return model
    group = "cluster" if isinstance(design, Clustered) else "matched set"
    if name in _JOINT_MODELS or name == "Factored":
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


def _variables(imputations: Imputations) -> list[str]:
    """Say which columns took part, and by which methods and on which scales."""
    return [
        f"The variables given to the model were {series(_predictors(imputations))}.",
        *(
            note
            for note in imputations.notes
            if note.code in ("transform", "shift", "codes_as_levels", "monotone", *_BLANKS)
        ),
        *_methods(imputations),
    ]


def _methods(imputations: Imputations) -> list[str]:
    """Name each column's method under chained equations; an older file has only its note."""
    noted = [note for note in imputations.notes if note.code == "methods"]
    by_method: dict[str, list[Any]] = {}
    for label in dict.fromkeys(label for note in noted for label in note.columns):
        by_method.setdefault(assumptions_of(imputations).columns[label].method, []).append(label)
    uses = "; ".join(
        f"{listing(labels, 12)} by {_NO_METHOD.get(method, method)}"
        for method, labels in by_method.items()
    )
    return [f"We imputed {uses}."] if uses else list(noted)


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


def _analysis(pooled: Pooled) -> str:
    kind, _, formula = basis_of(pooled).estimates.title.partition(": ")
    fitted = "Each completed data set was analysed"
    if formula:
        kind = kind if kind.startswith(("Cox", "Poisson")) else kind[0].lower() + kind[1:]
        fitted += f" by {kind} ({formula})"
    if "conf_low" not in pooled.table:
        return f"{fitted}, and the estimates were summarised by their median and quartiles."
    scale = f" on the {basis_of(pooled).transform} scale" if basis_of(pooled).transform else ""
    return " ".join(
        [
            f"{fitted}, and the results were combined{scale} by Rubin's rules, with the degrees "
            "of freedom of Barnard and Rubin (1999).",
            *(note for note in pooled.notes if note.code not in ("sample", "subgroup")),
        ]
    )
