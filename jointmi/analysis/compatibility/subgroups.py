"""The check that a subset was not imputed with the associations of the other rows."""

from collections.abc import Iterator

from jointmi.analysis.compatibility.pair import Pair
from jointmi.errors import listing
from jointmi.notes import UNKNOWN, Note


def shared_associations(pair: Pair) -> Iterator[Note]:
    assumed = pair.assumed
    terms = pair.built_for.terms if pair.built_for else ()
    apart = {assumed.by, *pair.labels(k for t in terms if len(t.columns) > 1 for k in t.columns)}
    apart |= {
        question
        for k in pair.columns
        if k in assumed.applies
        for question in assumed.applies[k].gates
    }
    shared = [k for k in assumed.sources(pair.labels(pair.analysis.subset)) if k not in apart]
    if shared and any(how.reflects not in ("anything", UNKNOWN) for how in pair.imputed.values()):
        yield Note(
            f"The imputation model took associations to be the same whatever {listing(shared)}, "
            "which draws this subset's estimates towards the rest. If they may differ, impute with "
            "`by`, or with the interaction in `analysis`.",
            code="subgroup",
            columns=shared,
        )
