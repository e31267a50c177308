"""Checks that an analysis is compatible (congenial) with what its imputations assumed.

Every such warning comes from here. A part of the record that is unknown gives no warning.
"""

from jointmi.analysis.compatibility import by_level, columns, groups, subgroups, survival, terms
from jointmi.analysis.compatibility.pair import Pair
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.description import Analysis
from jointmi.notes import Note

_OF_A_FORMULA = (
    columns.omitted_predictors,
    terms.other_analysis,
    terms.curves,
    terms.assigned_curves,
    terms.recomputed_curves,
    terms.random_slopes,
    by_level.analysed_by_level,
)


def mismatches(completed: ImputedFrames, analysis: Analysis) -> list[Note]:
    """Say each way in which some imputations could bias an analysis."""
    pair = Pair(completed, analysis)
    found = list(columns.baselines(pair))
    if pair.imputed or analysis.reads_imputed:
        found += columns.excluded(pair)
        found += columns.too_few_factors(pair)
    if pair.imputed:
        for check in (groups.ignored_groups, survival.cox, subgroups.shared_associations):
            found += check(pair)
    if pair.imputed and (formula := analysis.formula) is not None:
        for of_formula in _OF_A_FORMULA:
            found += of_formula(pair, formula)
    return found
