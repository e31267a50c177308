"""Telling the user of columns that are linear functions of others, and what can be done."""

from collections.abc import Collection, Hashable

import numpy as np

from jointmi.data.dependence import Relation, exact_dependencies
from jointmi.data.dtypes import is_missing
from jointmi.data.encoded import Encoded
from jointmi.data.relations import as_sum
from jointmi.errors import clauses, listing


def note_dependence(encoded: Encoded, named: Collection[Hashable]) -> None:
    """Warn of the groups that no derived column explains. Those that are `named` must stay.

    Only a column that tells nothing beyond the others of its group may be recomputed or left out.
    """
    drawn = [j for j, column in enumerate(encoded.columns) if column.label not in encoded.derived]
    values = encoded.values[drawn] if encoded.derived else encoded.values
    if not (groups := exact_dependencies([encoded.columns[j] for j in drawn], values)):
        return
    sums: dict[Hashable, Relation] = {}
    spare: list[Hashable] = []
    fixed = {c.label for c in encoded.columns if c.role != "covariate"} | {*encoded.limits}
    fixed |= {*encoded.skips, *encoded.evidence}
    for group in groups:
        used = {*sums, *spare, *(k for one in sums.values() for k in one.inputs)}
        labels = [k for k in _redundant(encoded, group) if k not in used and k not in fixed]
        if not labels or any(k in group for k in (*sums, *spare)):
            continue
        if total := _total(encoded, labels, group):
            sums[total.label] = total
        else:
            spare += [k for k in labels if k not in named][:1]
    said = clauses([listing(labels, 12) for labels in groups], 4, "groups")
    text = f"Columns {said} are exactly linearly dependent where observed. All are kept."
    if derived := {label: one.expression for label, one in sums.items()}:
        text += (
            f" To have the imputed values add up too, use jm.FCS(derived={derived!r}); Factored "
            "and SMCFCS take that option as well."
        )
    if spare:
        text += (
            f" The others give {listing(spare)}: if it is not analysed, name it in `exclude`, and "
            "it is carried through as it is."
        )
    if not derived and not spare:
        text += " Imputed values keep the relation only approximately."
    columns = dict.fromkeys(label for labels in groups for label in labels)
    encoded.note(text, code="dependent", columns=columns, warning=True)


def _redundant(encoded: Encoded, group: list[Hashable]) -> list[Hashable]:
    """List, from the last, the columns that are observed only where the whole group is."""
    missing = np.array([is_missing(encoded.frame[label]) for label in group])
    alike = (missing == missing.any(axis=0)).all(axis=1)
    return [k for k, own in zip(group, alike, strict=True) if own][::-1]


def _total(encoded: Encoded, labels: list[Hashable], group: list[Hashable]) -> Relation | None:
    """Write an incomplete column in terms of the rest of its group, by adding if one can be."""
    incomplete = [k for k in labels if is_missing(encoded.frame[k]).any()]
    ways = (as_sum(encoded.frame, k, [other for other in group if other != k]) for k in incomplete)
    return min(filter(None, ways), key=lambda one: one.expression.count("- "), default=None)
